import numpy as np
import pytest

from sarstrata.algorithms.forest.structure import profile_peaks, scaled_indices, structure

HEIGHTS = np.arange(50.0)


def test_faint_peaks_do_not_count():
    power = np.zeros((1, 1, 50), np.float32)
    power[..., [10, 20, 30]] = 0.2, 0.3, 1
    assert HEIGHTS[profile_peaks(power, 6)[0, 0]].tolist() == [20, 30]


def test_the_indices_follow_their_definitions():
    peaks = np.zeros((3, 3, 50), bool)
    peaks[0, :, 40] = peaks[1, 0, 24] = peaks[1, 1, 23] = peaks[2, 0, 4] = True
    found = structure(peaks, HEIGHTS, np.ones((3, 3), bool), (3, 3), cell_area=100)
    assert found.density[1, 1] == pytest.approx(4 / 0.09)
    assert found.layering[1, 1] == pytest.approx(3 * np.var([40, 24, 23]))
    greatest = 4 * found.density[1, 1], 2 * found.layering[1, 1]
    assert scaled_indices(found, greatest)[:, 1, 1] == pytest.approx([0.75, 0.5])
