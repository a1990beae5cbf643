import numpy as np
import pytest

from sarstrata.algorithms.simulation import (
    Acquisitions,
    Cover,
    Deformation,
    simulate_speckle,
    simulate_time_series,
)


def test_persistent_scatterers_follow_the_phase_convention():
    plan = Acquisitions(count=20)
    scene = simulate_time_series((60, 60), plan, Deformation(seasonal=5, acceleration=8, step=6))
    topography = (
        scene.baselines[:, None, None] * scene.height_error / (850e3 * np.sin(np.radians(39)))
    )
    path = (scene.displacement + scene.atmosphere) / 1000 + topography
    residual = (scene.slc * np.exp(-4j * np.pi / plan.wavelength * path))[
        :, scene.cover == Cover.PS
    ]
    assert np.all(abs(np.mean(residual / abs(residual), axis=0)) > 0.85)
    assert scene.velocity.min() == pytest.approx(-25, abs=0.3)


def test_the_coherence_of_fields_decays_to_its_lasting_part():
    plan = Acquisitions(count=25, gaps=0, atmosphere=0, baseline_sd=0)
    scene = simulate_time_series((150, 150), plan, Deformation(0, town=0, fields=1, decay_days=40))
    samples = scene.slc[:, scene.cover == Cover.DS]
    measured = abs(samples[1:] @ samples[0].conj()) / np.sum(abs(samples[0]) ** 2)
    assert np.allclose(measured, 0.2 + 0.5 * np.exp(-12 * np.arange(1, 25) / 40), atol=0.04)


def test_strips_of_a_time_series_equal_the_whole():
    plan = Acquisitions(count=8, short_rows=3)
    whole = simulate_time_series((30, 20), plan)
    strip = simulate_time_series((30, 20), plan, rows=slice(11, 30))
    assert np.allclose(strip.slc, whole.slc[:, 11:], atol=1e-5)
    assert np.array_equal(strip.cover, whole.cover[11:])
    assert not whole.slc[4, 27:].any()


@pytest.mark.parametrize("oversampling", [1.0, 1.6])
def test_speckle_is_exponential_about_the_reflectivity(oversampling):
    scene = simulate_speckle((200, 200), images=2, oversampling=oversampling, change=0.5)
    ratio = abs(scene.slc) ** 2 / scene.reflectivity
    assert ratio.mean() == pytest.approx(1, abs=0.02)
    assert ratio.std() == pytest.approx(1, abs=0.04)
    assert np.allclose(ratio[0][tuple(scene.targets.T)], 1, atol=1e-4)
    assert 0.2 < np.mean(scene.reflectivity[0] != scene.reflectivity[1]) < 0.8
