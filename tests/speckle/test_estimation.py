import numpy as np
import pytest

from sarstrata.algorithms.simulation.speckle import simulate_speckle
from sarstrata.algorithms.speckle import estimation, scales


def tiles_of(image):
    return estimation.cut_tiles(image, np.ones(image.shape, bool))


def paired_rows(random):
    """Each row shares half of its signal with the next: a coherence of 1/2."""
    white = random.randn(257, 256) + 1j * random.randn(257, 256)
    return white[1:] + white[:-1]


@pytest.mark.parametrize(("looks", "oversampling"), [(1, 1.0), (4, 1.0), (4, 1.6), (10, 1.0)])
def test_looks_are_measured_among_fields_and_texture(looks, oversampling):
    image = simulate_speckle((384, 384), looks, oversampling, seed=looks).intensity()
    measured, _ = estimation.intensity_statistics(estimation.evenest(tiles_of(image)))
    assert measured == pytest.approx(looks, rel=0.15)


def test_correlation_is_measured_along_each_axis():
    slc = paired_rows(np.random.RandomState(0))
    from_phase = estimation.complex_correlation(estimation.evenest(tiles_of(slc)))
    _, from_power = estimation.intensity_statistics(estimation.evenest(tiles_of(abs(slc) ** 2)))
    for correlation in (from_phase, from_power):
        assert correlation.rows == pytest.approx((0.25,), abs=0.04)
        assert correlation.columns == ()


@pytest.mark.parametrize("looks", [1, 4])
def test_the_scale_shows_in_the_speckle(looks):
    image = 1e4 * np.random.RandomState(1).gamma(looks, 1 / looks, (192, 192))
    forms = {"intensity": image, "amplitude": np.sqrt(image), "decibels": 10 * np.log10(image)}
    for scale, values in forms.items():
        assert scales.scale_of_speckle(tiles_of(values)) == scale


@pytest.mark.parametrize("looks", [1, 3, 12])
@pytest.mark.parametrize("texture", [0.2, 0.5])
def test_rough_texture_may_leave_doubt_but_never_gives_the_wrong_scale(looks, texture):
    random = np.random.RandomState(2)
    rough = np.kron(random.lognormal(0, texture, (64, 64)), np.ones((3, 3)))
    image = rough * random.gamma(looks, 1 / looks, rough.shape)
    assert scales.scale_of_speckle(tiles_of(image)) in ("intensity", None)
    assert scales.scale_of_speckle(tiles_of(np.sqrt(image))) in ("amplitude", None)


@pytest.mark.parametrize(
    ("text", "scale"),
    [
        ("Sigma0_VV", "intensity"),
        ("Sigma0_VV_db", "decibels"),
        ("Amplitude_VH", "amplitude"),
        ("hampshire_dbase", None),
        ("amplitude_to_intensity", None),
    ],
)
def test_the_scale_is_read_from_whole_words(text, scale):
    assert scales.scale_in_words(text) == scale
