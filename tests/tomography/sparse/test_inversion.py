import numpy as np
import pytest
from scipy import optimize
from support.speckle_samples import complex_noise

from sarstrata.algorithms.tomography.response import steering_vectors
from sarstrata.algorithms.tomography.sparse.fitting import phasor
from sarstrata.algorithms.tomography.sparse.inversion import Search, find_scatterers

OFF_GRID = ["least_squares", "matching_pursuit", "beamforming"]
METHODS = [*OFF_GRID, "hard_thresholding"]
# Ninety X-band passes 2 m apart: a resolution of 0.5 m and an ambiguity height of 45 m.
X_BAND = 4 * np.pi * 2.0 * np.arange(90) / (0.03 * 6000)


def observe(kz, heights, amplitudes, noise, pixels=60):
    """Each pixel has its own kz and phases, and lies its own `offset` off the search grid."""
    random = np.random.RandomState(1)
    kz = kz[:, None] * random.uniform(0.98, 1.0, pixels)
    offset = random.uniform(-0.2, 0.2, pixels)
    samples = noise * complex_noise(*kz.shape).astype(complex)
    for height, amplitude in zip(heights, amplitudes):
        samples += amplitude * np.exp(1j * (kz * (height + offset) + random.uniform(0, 7, pixels)))
    return samples, kz, offset


def check_found(method, kz, heights, amplitudes, noise, tolerance, span=(-5, 39)):
    samples, kz, offset = observe(kz, heights, amplitudes, noise)
    found = find_scatterers(samples, kz, Search(*span, 2 * np.pi / np.ptp(kz), method))
    assert len(found.pixel) <= len(heights) * len(offset) + 1
    for height, amplitude in zip(heights, amplitudes):
        near = abs(found.height - offset[found.pixel] - height) < tolerance
        assert found.pixel[near].tolist() == list(range(len(offset)))
        assert np.median(found.power[near]) == pytest.approx(amplitude**2, rel=0.05)
    return found


@pytest.mark.parametrize("method", METHODS)
def test_equal_targets_one_metre_apart_are_separated(method):
    check_found(method, X_BAND, [5, 6], [1, 1], 0.3, 0.05)


@pytest.mark.parametrize("method", OFF_GRID)
@pytest.mark.parametrize("noise", [0, 0.5])
def test_targets_at_2_and_15_metres_are_found_at_32_decibels_of_contrast(method, noise):
    found = check_found(method, X_BAND, [2, 15], [1, 10 ** (32 / 20)], noise, 0.06)
    assert (found.height[found.rank == 1] > 14).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_three_targets_on_uneven_tracks(sign):
    kz = sign * np.sort(np.random.RandomState(3).uniform(-2, 2, 24))
    check_found("least_squares", kz, [0, 9, 20], [1, 2, 1], 0.1, 0.1)


def test_seven_tracks_separate_two_equal_targets_though_neither_alone_is_significant():
    kz = 2 * np.pi / 80 * np.arange(7)
    check_found("least_squares", kz, [0, 25], [1, 1], 0.03, 1.0, (-12, 66))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tracks", [4, 7, 30])
def test_noise_seldom_passes(method, tracks):
    samples, kz, _ = observe(np.arange(tracks) * 2 * np.pi / 45, [], [], 1, pixels=4000)
    found = find_scatterers(samples, kz, Search(-5, 39, 45 / (tracks - 1), method))
    assert len(set(found.pixel)) < 0.004 * 4000


def test_a_lower_penalty_lets_more_noise_pass():
    samples, kz, _ = observe(X_BAND[:30], [], [], 1, pixels=1000)
    assert 10 < len(find_scatterers(samples, kz, Search(-5, 39, 1.5, penalty=8)).pixel) < 100


def test_heights_reach_the_cramer_rao_bound():
    samples, kz, offset = observe(X_BAND[:30], [7], [1], 0.3, pixels=500)
    found = find_scatterers(samples, kz, Search(-5, 39, 1.5, most=1))
    bound = 0.3 / (np.sqrt(2 * 30) * kz[:, 0].std())
    assert np.std(found.height - offset) == pytest.approx(bound, rel=0.12)


def test_the_kernels_match_plain_least_squares():
    samples, kz, offset = observe(X_BAND[:20], [3, 6], [2, 1], 0.1, pixels=4)
    found = find_scatterers(samples, kz, Search(-5, 39, 2.3))
    for pixel, vector in enumerate(samples.T):

        def solve(heights, pixel=pixel, vector=vector):
            steering = steering_vectors(kz[:, pixel], heights).T.astype(complex)
            return np.linalg.lstsq(steering, vector, rcond=None)

        start = offset[pixel] + np.array([3, 6])
        best = optimize.minimize(lambda z: solve(z)[1][0], start, method="Nelder-Mead")
        own = found.pixel == pixel
        np.testing.assert_allclose(found.height[own], best.x, atol=2e-3)
        np.testing.assert_allclose(found.power[own], abs(solve(best.x)[0]) ** 2, rtol=2e-3)
        assert found.explained[own][0] == pytest.approx(1 - best.fun / sum(abs(vector) ** 2), 1e-4)


def test_the_series_for_phasors_is_accurate():
    angles = np.linspace(-900, 900, 1001)
    assert abs(np.array([phasor(angle) for angle in angles]) - np.exp(1j * angles)).max() < 2e-7


@pytest.mark.parametrize("method", METHODS)
def test_empty_pixels_and_an_ambiguous_range_stay_finite(method):
    samples, kz, _ = observe(X_BAND[:12], [3], [1], 0, pixels=5)
    samples[:, 2] = 0
    found = find_scatterers(samples, kz, Search(-60, 60, 4.0, method))
    assert found.pixel.tolist() == [0, 1, 3, 4]
    np.testing.assert_allclose(found.power, 1, rtol=1e-3)
    assert not find_scatterers(samples[:, :0], kz[:, :0], Search(-5, 39, 4.0, method)).pixel.size
