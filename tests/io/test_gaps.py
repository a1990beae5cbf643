import numpy as np
import pytest
from scipy import ndimage

from sarstrata.algorithms.io.rasters.gaps import GAP_RUN, find_gaps


def long_runs(blank):
    lines = [np.ones((min(GAP_RUN, max(count, 4)), 1)) for count in blank.shape]
    return ndimage.binary_opening(blank, lines[0]) | ndimage.binary_opening(blank, lines[1].T)


@pytest.mark.parametrize("shape", [(50, 60), (7, 40), (30, 3), (1, 30)])
@pytest.mark.parametrize("share", [0.1, 0.8, 0.95])
def test_every_window_has_the_gaps_of_the_whole_image(shape, share):
    random = np.random.RandomState(0)
    blank = random.rand(*shape) < share
    blank[shape[0] // 3 : shape[0] // 2 + 1, 10:25] = True
    expected = long_runs(blank)
    for _ in range(150):
        window = tuple(slice(*sorted(random.choice(n + 1, 2, replace=False))) for n in shape)
        found = find_gaps(blank[window], window, shape, blank.__getitem__)
        np.testing.assert_array_equal(found, expected[window])


def test_only_the_surroundings_of_a_doubtful_run_are_read():
    blank, asked = np.zeros((300, 300), bool), []
    blank[:, :120] = blank[100, 170] = blank[150, 150] = True
    window = slice(100, 200), slice(100, 200)

    def read(part):
        asked.append(blank[part].size)
        return blank[part]

    found = find_gaps(blank[window], window, blank.shape, read)
    np.testing.assert_array_equal(found, long_runs(blank)[window])
    assert asked == [3 * GAP_RUN * (2 * GAP_RUN + 1)]
