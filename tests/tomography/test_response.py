import numpy as np
import pytest

from sarstrata.algorithms.tomography.response import (
    ambiguity_height,
    peak_sidelobe,
    steering_vectors,
    vertical_resolution,
)


def test_a_raised_scatterer_advances_the_phase():
    assert np.angle(steering_vectors([0.0, 0.1], [5.0])[0]) == pytest.approx([0, 0.5])


@pytest.mark.parametrize("sign", [1, -1])
def test_even_tracks(sign):
    kz = sign * np.linspace(-0.2, 0.25, 10)
    assert vertical_resolution(kz) == pytest.approx(2 * np.pi / 0.45)
    assert ambiguity_height(kz) == pytest.approx(2 * np.pi / 0.05, rel=0.01)
    assert peak_sidelobe(kz) == pytest.approx(-13.0, abs=0.1)


def test_a_missing_track_keeps_the_ambiguity_and_raises_the_sidelobes():
    kz = 0.05 * np.array([0, 1, 2, 4, 5, 6, 7])
    assert ambiguity_height(kz) == pytest.approx(2 * np.pi / 0.05, rel=0.01)
    assert peak_sidelobe(kz) > -11
