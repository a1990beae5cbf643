import numpy as np
import pytest

from sarstrata.algorithms.core.lookup import PixelIndex, by_label


@pytest.mark.parametrize("count", [0, 1, 500])
def test_a_window_holds_the_points_that_a_scan_finds(count):
    random = np.random.RandomState(count)
    pixels = random.randint(0, 20, (count, 2))
    index = PixelIndex(pixels)
    for _ in range(100):
        first, last = np.sort(random.randint(-2, 23, (2, 2)), axis=0)
        expected = np.flatnonzero(((pixels >= first) & (pixels < last)).all(axis=1))
        np.testing.assert_array_equal(index.within(tuple(map(slice, first, last))), expected)


@pytest.mark.parametrize("count", [0, 1, 500])
def test_each_label_has_its_own_indices(count):
    labels = np.random.RandomState(count).randint(-1, 30, count)
    found = [(label, members.tolist()) for label, members in by_label(labels).items()]
    assert found == [(n, np.flatnonzero(labels == n).tolist()) for n in np.unique(labels)]
