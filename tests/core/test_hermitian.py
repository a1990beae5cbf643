import numpy as np
import pytest
from support.speckle_samples import complex_noise, sample_matrices

from sarstrata.algorithms.core import eigen, hermitian
from sarstrata.algorithms.core.batches import pack, unpack_complex, unpack_real

PIXELS = 37
sizes = pytest.mark.parametrize("size", [1, 2, 3, 7, 21, 40])
scales = pytest.mark.parametrize("scale", [1e-12, 1, 1e12])


def assert_close(found, expected, tolerance=2e-5):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@sizes
@scales
def test_factor_inverse_and_solution_match_numpy(size, scale):
    matrices = scale * sample_matrices(PIXELS, size, 2 * size + 4)
    vectors = complex_noise(PIXELS, size)
    packed = pack(matrices)
    assert_close(unpack_complex(hermitian.cholesky(packed), PIXELS), np.linalg.cholesky(matrices))
    assert_close(unpack_complex(hermitian.inverse(packed), PIXELS), np.linalg.inv(matrices))
    solutions = unpack_complex(hermitian.solve(packed, pack(vectors)), PIXELS)
    assert_close(solutions, np.linalg.solve(matrices, vectors[..., None])[..., 0])


@pytest.mark.parametrize(("size", "looks"), [(7, 1), (20, 9), (40, 3), (40, 39)])
def test_singular_matrices_give_finite_results(size, looks):
    matrices = sample_matrices(500, size, looks)
    matrices[0] = 0
    packed = pack(matrices)
    assert np.isfinite(hermitian.inverse(packed)).all()
    factors = unpack_complex(hermitian.cholesky(packed), 500)
    assert_close(factors @ factors.conj().swapaxes(1, 2), matrices, 1e-2)


def test_normalising_gives_coherence_and_power():
    matrices = 5 * sample_matrices(PIXELS, 4, 9)
    packed = pack(matrices)
    powers = unpack_real(hermitian.normalise(packed), PIXELS)
    assert_close(powers, np.einsum("pii->pi", matrices).real)
    assert_close(
        unpack_complex(packed, PIXELS), matrices / np.sqrt(powers[:, None] * powers[..., None])
    )


@pytest.mark.parametrize("fraction", [0.1, np.linspace(0, 1, PIXELS)])
def test_loading_adds_a_share_of_the_mean_power(fraction):
    matrices = sample_matrices(PIXELS, 5, 9)
    packed = pack(matrices)
    hermitian.load_diagonal(packed, pack(fraction) if np.ndim(fraction) else fraction)
    added = fraction * np.einsum("pii->p", matrices) / 5
    assert_close(unpack_complex(packed, PIXELS), matrices + added[:, None, None] * np.eye(5))


def awkward_matrices(size):
    """Full rank, rank one, indefinite, nearly repeated values, diagonal and a multiple of I."""
    full = sample_matrices(8, size, 2 * size)
    diagonals = np.array([np.diag(np.arange(size) - 1.0), np.eye(size)])
    rank_one = sample_matrices(8, size, 1) / size
    return np.concatenate(
        [full, rank_one, full - np.eye(size), np.eye(size) + 1e-3 * full, diagonals]
    )


@sizes
@scales
def test_the_decomposition_rebuilds_the_matrix(size, scale):
    matrices = scale * awkward_matrices(size)
    values, vectors = eigen.decompose(pack(matrices))
    values, vectors = unpack_real(values, len(matrices)), unpack_complex(vectors, len(matrices))
    assert_close(values, np.linalg.eigvalsh(matrices)[:, ::-1])
    assert_close(np.einsum("pki,pk,pkj->pij", vectors, values, vectors.conj()), matrices)
    assert_close(vectors @ vectors.conj().swapaxes(1, 2) - np.eye(size) + 1, 1)


@sizes
@scales
@pytest.mark.parametrize(("function", "place"), [(eigen.smallest, 0), (eigen.largest, -1)])
def test_extreme_eigenpairs_match_numpy(size, scale, function, place):
    matrices = scale * awkward_matrices(size)
    value, vector = function(pack(matrices))
    value, vector = unpack_real(value, len(matrices)), unpack_complex(vector, len(matrices))
    np.testing.assert_allclose(value, np.linalg.eigvalsh(matrices)[:, place], atol=2e-5 * scale)
    residual = np.einsum("pij,pj->pi", matrices, vector) - value[:, None] * vector
    assert np.abs(residual).max() < 2e-5 * scale
    assert_close(np.linalg.norm(vector, axis=1), 1)


@pytest.mark.parametrize("function", [eigen.decompose, eigen.smallest, eigen.largest])
def test_a_result_does_not_depend_on_the_rest_of_its_batch(function):
    matrices = np.concatenate([awkward_matrices(6), np.zeros((1, 6, 6))])
    together = [unpack_real(part, len(matrices)) for part in function(pack(matrices))]
    for index, matrix in enumerate(matrices):
        for alone, shared in zip(function(pack(matrix[None])), together):
            assert np.isfinite(alone).all()
            np.testing.assert_array_equal(unpack_real(alone, 1)[0], shared[index])


@sizes
def test_the_mean_of_the_diagonal(size):
    matrices = sample_matrices(PIXELS, size, 9)
    found = unpack_real(hermitian.mean_diagonal(pack(matrices)), PIXELS)
    assert_close(found, np.einsum("pii->p", matrices).real / size)
