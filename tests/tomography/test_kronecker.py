import numpy as np
import pytest

from sarstrata.algorithms.core import batches
from sarstrata.algorithms.tomography.kronecker import separate
from sarstrata.algorithms.tomography.response import steering_vectors

KZ = np.linspace(0, 0.45, 7)
GROUND = np.array([[1, 0, -0.5], [0, 0.05, 0], [-0.5, 0, 0.6]])
VOLUME = np.array([[1, 0, 1 / 3], [0, 1 / 3, 0], [1 / 3, 0, 1]])


def layer(heights):
    steering = steering_vectors(KZ, heights)
    return steering.T @ steering.conj() / len(heights)


def forest(channels):
    keep = np.ix_(channels, channels)
    joint = np.kron(GROUND[keep], layer([0.0])) + np.kron(VOLUME[keep], layer(np.arange(12, 36.0)))
    return joint + 1e-3 * np.eye(len(joint))


def split(joint, *arguments):
    parts = separate(batches.pack(np.asarray(joint, np.complex64)), *arguments)
    return [batches.unpack_complex(part, len(joint)) for part in parts]


def likeness(a, b):
    return np.vdot(a, b).real / np.linalg.norm(a) / np.linalg.norm(b)


@pytest.mark.parametrize(
    ("channels", "cross_polar"), [([0, 1, 2], 1), ([0, 1], 1), ([0, 2], -1), ([0, 1, 1, 2], 1)]
)
@pytest.mark.parametrize("scale", [1e-8, 1, 1e9])
def test_ground_and_canopy_are_recovered(channels, cross_polar, scale):
    joint = forest(channels) * scale
    (ground,), (volume,), _ = split([joint], len(channels), cross_polar)
    assert likeness(ground / scale, layer([0.0])) > 0.99
    assert likeness(volume / scale, layer(np.arange(12, 36.0))) > 0.98
    assert np.trace(ground + volume).real == pytest.approx(np.trace(joint).real, rel=0.01)
    true_share = GROUND[channels, channels].sum() / (GROUND + VOLUME)[channels, channels].sum()
    assert np.trace(ground).real / np.trace(joint).real == pytest.approx(true_share, abs=0.07)


def test_the_line_is_that_of_the_singular_value_decomposition():
    joint = forest([0, 1, 2]).reshape(3, 7, 3, 7)
    whiten = np.linalg.inv(np.linalg.cholesky(np.einsum("pnqn->pq", joint)))
    rearranged = np.einsum("ap,pmqn,bq->abmn", whiten, joint, whiten.conj()).reshape(9, 49)
    plane = np.vstack([np.linalg.svd(rearranged)[2][:2], np.eye(7).ravel()]).T
    for (part,) in split([joint.reshape(21, 21)], 3, 1):
        residual = np.linalg.lstsq(plane, part.ravel(), rcond=None)[1]
        assert residual < 1e-4 * np.linalg.norm(part) ** 2


def test_few_looks_and_empty_pixels_stay_finite():
    random = np.random.RandomState(0)
    samples = random.randn(40, 21, 2) + 1j * random.randn(40, 21, 2)
    samples[:20, :, 1] = 0
    samples[0] = 0
    samples[1] = 1
    for part in split(samples @ samples.conj().swapaxes(1, 2), 3, 1):
        assert np.isfinite(part).all()
        assert not part[0].any()
        assert np.linalg.eigvalsh(part[1:]).min() > 0
