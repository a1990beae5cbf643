import numpy as np
import pytest
from scipy import ndimage, stats
from support.speckle_samples import complex_noise

from sarstrata.algorithms.core.centres import Centres
from sarstrata.algorithms.core.neighbours import NeighbourSelector, NeighbourTest

every_test = pytest.mark.parametrize("test", ["ks", "ad", "lr"])


def rejected_share(amplitudes, test, valid=None):
    """Over independent pairs: each row of `amplitudes` (image, row, 2) is one."""
    centres = Centres.grid(range(amplitudes.shape[1]), range(1))
    return 1 - NeighbourSelector(amplitudes, (1, 3), test, valid).at(centres)[:, 0, 2].mean()


def plainly_alike(a, b, test):
    n = len(a)
    if n == 0:
        return False
    if test.test == "lr":
        tail = stats.f.cdf(np.sum(a**2) / np.sum(b**2), 2 * n, 2 * n)
        return 2 * min(tail, 1 - tail) >= test.significance
    if test.test == "ks":
        return stats.ks_2samp(a, b, method="exact").pvalue > test.significance
    steps = np.where(np.argsort(np.concatenate([a, b])) < n, 1, -1)
    rank = np.arange(1, 2 * n)
    return np.sum(steps.cumsum()[:-1] ** 2 / (rank * (2 * n - rank))) <= test.limits(n)[n]


@every_test
@pytest.mark.parametrize("images", [3, 9, 40])
@pytest.mark.filterwarnings("ignore:ks_2samp")
def test_matches_plain_tests_on_the_images_both_pixels_have(test, images):
    random = np.random.RandomState(0)
    amplitudes = abs(complex_noise(images, 6, 9)) * random.uniform(1, 2, (6, 9)).astype("f4")
    valid = random.rand(*amplitudes.shape) > 0.5 / images
    valid[: images // 2, :, 6:] = False
    valid[:, 2, 2] = False
    amplitudes[0, 1, 1] = np.nan
    test, centres = NeighbourTest(test, 0.15), Centres.grid(range(0, 6, 2), range(0, 9, 2))
    found = NeighbourSelector(amplitudes, (3, 5), test, valid).at(centres)
    valid &= np.isfinite(amplitudes)
    expected = np.zeros_like(found)
    for index, down, across in np.ndindex(found.shape):
        row, column = centres.rows[index], centres.columns[index]
        y, x = row + down - 1, column + across - 2
        if 0 <= y < 6 and 0 <= x < 9:
            shared = valid[:, row, column] & valid[:, y, x]
            pair = amplitudes[shared, row, column], amplitudes[shared, y, x]
            expected[index, down, across] = plainly_alike(*pair, test)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("significance", [0.05, 0.01])
@pytest.mark.parametrize(
    ("test", "images"),
    [("lr", 3), ("lr", 30), ("ad", 8), ("ad", 9), ("ad", 16), ("ad", 30), ("ad", 300)],
)
def test_alike_pixels_are_rejected_at_the_significance(test, images, significance):
    pairs = 10_000 if images > 100 else 40_000
    found = rejected_share(abs(complex_noise(images, pairs, 2)), NeighbourTest(test, significance))
    assert found == pytest.approx(significance, abs=3.5 * np.sqrt(significance / pairs))


@pytest.mark.parametrize("images", [4, 10, 30, 300])
def test_kolmogorov_smirnov_rejects_at_the_nearest_level_below_the_significance(images):
    series = np.arange(float(images))
    levels = [
        stats.ks_2samp(series, series + gap - 0.5).pvalue for gap in range(3, min(images, 45) + 1)
    ]
    level = max(each for each in levels if each <= 0.05)
    found = rejected_share(abs(complex_noise(images, 10_000, 2)), NeighbourTest("ks", 0.05))
    assert found == pytest.approx(level, abs=3.5 * np.sqrt(level / 10_000))


def test_the_likelihood_ratio_allows_for_multilooked_images():
    amplitudes = np.sqrt(np.mean(abs(complex_noise(4, 3, 20_000, 2)) ** 2, axis=0))
    assert rejected_share(amplitudes, NeighbourTest("lr", looks=4)) == pytest.approx(
        0.05, abs=0.005
    )


@pytest.mark.parametrize("test", ["ad", "lr"])
def test_missing_images_leave_the_significance_as_it_is(test):
    amplitudes = abs(complex_noise(30, 20_000, 2)) * np.linspace(1, 1.1, 30)[:, None, None]
    valid = np.random.RandomState(1).rand(*amplitudes.shape) > 0.2
    assert rejected_share(amplitudes, NeighbourTest(test), valid) == pytest.approx(0.05, abs=0.006)


@every_test
def test_an_edge_of_six_decibels_is_kept(test):
    assert rejected_share(abs(complex_noise(40, 2000, 2)) * [1, 2], NeighbourTest(test)) > 0.97


@every_test
def test_equal_values_are_no_difference(test):
    assert rejected_share(np.ones((20, 1, 2)), NeighbourTest(test)) == 0
    assert rejected_share(np.zeros((20, 1, 2)), NeighbourTest(test)) == 0
    assert rejected_share(np.round(2 * abs(complex_noise(20, 5000, 2))), NeighbourTest(test)) < 0.07


@every_test
@pytest.mark.parametrize("images", [3, 4, 6, 7, 12])
@pytest.mark.parametrize("significance", [0.05, 0.001])
def test_a_test_knows_when_it_is_blind(test, images, significance):
    test = NeighbourTest(test, significance)
    apart = np.linspace(1, 2, images)[:, None, None] * [1, 100]
    assert rejected_share(apart, test) == test.can_reject(images)


def test_connected_neighbours_are_those_joined_to_the_centre():
    amplitudes = abs(complex_noise(30, 15, 15)) * np.random.RandomState(0).choice([1, 5], (15, 15))
    centres = Centres.grid(range(15), range(15))
    loose = NeighbourSelector(amplitudes, (7, 9)).at(centres)
    joined = NeighbourSelector(amplitudes, (7, 9), NeighbourTest(connected=True)).at(centres)
    assert joined.sum() < loose.sum()
    for every, kept in zip(loose, joined):
        labels, _ = ndimage.label(every, np.ones((3, 3)))
        np.testing.assert_array_equal(kept, labels == labels[3, 4])
