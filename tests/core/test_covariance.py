import numpy as np
import pytest
from support.speckle_samples import complex_noise

from sarstrata.algorithms.core.batches import unpack_complex
from sarstrata.algorithms.core.centres import Centres
from sarstrata.algorithms.core.covariance import CovarianceEstimator

CENTRES = {
    "every pixel": Centres.grid(range(9), range(41)),
    "strided": Centres.grid(range(1, 9, 3), range(2, 41, 4)),
    "unordered": Centres.points([8, 0, 0, 4, 4, 4], [40, 39, 0, 7, 7, 6]),
    "none": Centres.points([], []),
}


def plain_covariance(samples, usable, centres, neighbours):
    up, left = (size // 2 for size in neighbours.shape[1:])
    matrices = np.zeros((centres.size, len(samples), len(samples)), complex)
    looks = np.zeros(centres.size)
    for index, (row, column) in enumerate(zip(centres.rows, centres.columns)):
        y, x = (np.argwhere(neighbours[index]) + np.array([row - up, column - left])).T
        inside = (y >= 0) & (y < usable.shape[0]) & (x >= 0) & (x < usable.shape[1])
        y, x = y[inside], x[inside]
        chosen = samples[:, y, x][:, usable[y, x]].astype(complex)
        looks[index] = chosen.shape[1]
        matrices[index] = chosen @ chosen.conj().T / max(looks[index], 1)
    return matrices, looks


def random_neighbours(centres, window):
    return np.random.RandomState(2).rand(centres.size, *window) < 0.7


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("where", CENTRES)
@pytest.mark.parametrize(
    ("channels", "window"), [(1, (1, 1)), (2, (3, 21)), (7, (11, 5)), (40, (7, 9))]
)
def test_matches_plain_numpy_with_missing_samples(channels, window, where, adaptive):
    centres, samples = CENTRES[where], complex_noise(channels, 9, 41)
    valid = np.random.RandomState(1).rand(*samples.shape) > 0.1 / channels
    valid[0, :, 30:] = False
    samples[-1, 3, 3] = np.nan
    neighbours = random_neighbours(centres, window) | (not adaptive)
    found = CovarianceEstimator(samples, window, valid).at(
        centres, neighbours if adaptive else None
    )
    usable = (valid & np.isfinite(samples)).all(axis=0)
    matrices, looks = plain_covariance(samples, usable, centres, neighbours)
    np.testing.assert_array_equal(found.looks, looks)
    np.testing.assert_allclose(unpack_complex(found.matrices, centres.size), matrices, atol=1e-5)


@pytest.mark.parametrize("adaptive", [False, True])
def test_results_do_not_depend_on_where_a_block_starts(adaptive):
    samples, window = complex_noise(5, 12, 600), (5, 9)
    samples[:, 1, 20] *= 1e5
    centres = Centres.grid(range(2, 10), range(4, 596))
    neighbours = random_neighbours(centres, window).reshape(*centres.shape, *window)

    def estimate(block, centres, neighbours):
        chosen = neighbours.reshape(-1, *window) if adaptive else None
        matrices = CovarianceEstimator(block, window).at(centres, chosen).matrices
        return unpack_complex(matrices, centres.size).reshape(*centres.shape, 5, 5)

    whole = estimate(samples, centres, neighbours)
    strided = Centres.grid(range(2, 7), range(4, 583, 3))
    part = estimate(samples[:, 3:, 13:], strided, neighbours[3:, 13::3])
    np.testing.assert_array_equal(part, whole[3:, 13::3])


def test_what_would_read_outside_the_block_is_refused():
    samples = complex_noise(2, 5, 5)
    with pytest.raises(ValueError, match="odd"):
        CovarianceEstimator(samples, (4, 3))
    estimator = CovarianceEstimator(samples, (3, 3))
    with pytest.raises(ValueError, match="outside"):
        estimator.at(Centres.points([2], [5]))
    with pytest.raises(ValueError, match="neighbours"):
        estimator.at(Centres.points([2], [2]), np.ones((1, 5, 5), bool))
