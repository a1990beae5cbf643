import numpy as np
import pytest

from sarstrata.algorithms.speckle.lee import lee_sigma, refined_lee, sigma_range
from sarstrata.algorithms.speckle.model import Speckled


def least_squares(pixels, centre, noise):
    signal = max(pixels.var() - pixels.mean() ** 2 * noise, 0) / (1 + noise)
    return pixels.mean() + signal / max(pixels.var(), 1e-20) * (centre - pixels.mean())


def plain_refined_lee(window):
    y, x = np.mgrid[-3:4, -3:4]
    means = np.array([[window[a : a + 3, b : b + 3].mean() for b in (0, 2, 4)] for a in (0, 2, 4)])
    normals = [(0, 1), (1, 0), (1, 1), (1, -1)]
    strengths = [abs((np.sign(y * a + x * b)[1::2, 1::2] * means).sum()) for a, b in normals]
    a, b = normals[np.argmax(strengths)]
    side = min((1, -1), key=lambda s: abs(means[1 + s * a, 1 + s * b] - means[1, 1]))
    return least_squares(window[side * (y * a + x * b) >= 0], window[3, 3], 1 / 2)


def plain_lee_sigma(window):
    low, high, noise = sigma_range(2.0)
    prior = least_squares(window[2:5, 2:5], window[3, 3], 1 / 2)
    chosen = window[(window >= low * prior) & (window <= high * prior)]
    return least_squares(chosen, window[3, 3], noise)


@pytest.mark.parametrize(
    ("fast", "plain"), [(refined_lee, plain_refined_lee), (lee_sigma, plain_lee_sigma)]
)
def test_the_kernels_match_plain_numpy(fast, plain):
    image = np.random.RandomState(0).gamma(2, 0.5, (9, 560)).astype(np.float32)
    image[:, ::40] *= 6
    windows = np.lib.stride_tricks.sliding_window_view(image, (7, 7))
    result = fast(Speckled(image[None], image > 0, 2.0)).planes[0, 3:-3, 3:-3]
    np.testing.assert_allclose(result, [[plain(w) for w in row] for row in windows], rtol=1e-3)


@pytest.mark.parametrize("looks", [1.0, 4.4, 30.0])
def test_the_sigma_range_holds_nine_tenths_of_speckle_and_keeps_its_mean(looks):
    speckle = np.random.RandomState(0).gamma(looks, 1 / looks, 200_000)
    low, high, variance = sigma_range(looks)
    inside = speckle[(speckle > low) & (speckle < high)]
    assert len(inside) / len(speckle) == pytest.approx(0.9, abs=0.003)
    assert inside.mean() == pytest.approx(1, abs=0.006)
    assert inside.var() == pytest.approx(variance, rel=0.02)


@pytest.mark.parametrize("window", [7, 9, 11])
def test_refined_lee_keeps_a_clean_step(window):
    step = np.where(np.arange(30) < 15, 1, 10).astype(np.float32) * np.ones((1, 30, 1), np.float32)
    result = refined_lee(Speckled(step, step[0] > 0, 100.0), window).planes
    np.testing.assert_allclose(result, step, rtol=0.03)
