from dataclasses import replace

import numpy as np
import pytest

from sarstrata.algorithms.simulation import (
    AIRBORNE_C,
    AIRBORNE_P,
    SENSORS,
    ForestSimulator,
    Landscape,
    PhaseErrors,
    Scattering,
    Stand,
    generate_stand,
    simulate_forest,
    stand_under,
)

QUIET = replace(AIRBORNE_P, polarisations=("HH",), noise_db=-90.0, revisit=0.0)
FOLIAGE_ONLY = Scattering(ground_db=-99, bounce_db=-99, understory_density=0)


def coherence(first, second):
    scale = np.sqrt(np.mean(abs(first) ** 2) * np.mean(abs(second) ** 2))
    return np.mean(second * first.conj()) / scale


def ground_return(scene):
    """The share of the power that focuses at the terrain."""
    return np.mean(abs(scene.slc.mean(axis=0)) ** 2) / np.mean(abs(scene.slc) ** 2)


@pytest.mark.parametrize("kz", [0.1, -0.1])
@pytest.mark.parametrize("extinction", [0.0, 0.1])
def test_an_even_canopy_has_the_coherence_and_backscatter_of_a_water_cloud(kz, extinction):
    scattering = replace(FOLIAGE_ONLY, extinction=extinction)
    scene = simulate_forest((200, 60), QUIET.with_kz([0, kz]), Landscape.uniform(40), scattering)
    z = np.linspace(20, 40, 400)
    profile = np.exp(-2 * extinction * (40 - z) / np.cos(np.radians(40)))
    expected = np.sum(profile * np.exp(1j * kz * z)) / profile.sum()
    assert abs(coherence(*scene.images) - expected) < 0.02
    assert 10 * np.log10(np.mean(abs(scene.slc) ** 2)) == pytest.approx(-8, abs=0.2)


def test_the_speckled_sum_matches_the_plain_sum_of_its_scatterers():
    land = stand_under(Stand(), QUIET, (8, 50))
    intensity, interferogram = ForestSimulator(land, QUIET, (8, 50)).expected_pair(3)
    draws = np.array([simulate_forest((8, 50), QUIET, land, seed=s).images for s in range(60)])
    measured = np.mean(draws[:, 3] * draws[:, 0].conj(), axis=0)
    error = (measured - interferogram) / intensity
    assert abs(error.mean()) < 0.02
    assert error.std() < 1.2 / np.sqrt(60)


@pytest.mark.parametrize(("heading", "side"), [(0, "right"), (117, "right"), (250, "left")])
def test_a_tree_lays_over_towards_the_track_and_shades_the_ground_behind(heading, side):
    across = np.hypot(*(np.mgrid[:200, :200] - 99.5))
    canopy = np.where(across < 5, 30, 0).astype(np.float32)
    land = Landscape(canopy, canopy * 0, crown_base=canopy * 0.8)
    sensor = replace(QUIET, heading=heading, look_side=side, incidence=45.0)
    simulator = ForestSimulator(land, sensor, (31, 61), Scattering(extinction=0.5, bounce_db=-99))
    scene, (intensity, _) = simulator.render(), simulator.expected_pair()
    look = np.radians(heading + (90 if side == "right" else -90))
    beyond = (scene.east - 500_100) * np.sin(look) + (scene.north - 4_999_900) * np.cos(look)
    assert -35 < beyond[15, intensity[15].argmax()] < -27
    shadow = beyond[15, intensity[15] < 0.1 * intensity[0, 30]]
    assert np.any(abs(shadow - 27) < 2)
    assert shadow.min() > -5
    assert shadow.max() < 36
    assert scene.canopy[15, 30] == 30


def test_a_wrong_dem_leaves_the_ground_at_its_error():
    level = np.zeros((4, 4), np.float32)
    land = Landscape(level, level + 100, dem=level + 93, periodic=True)
    scene = simulate_forest((30, 30), QUIET, land)
    assert np.allclose(scene.ground, 7)
    assert np.allclose(
        np.angle(scene.images[1] * scene.images[0].conj()), 7 * scene.kz[1], atol=0.02
    )


def test_a_slope_facing_the_radar_is_brighter_and_a_steep_back_slope_is_dark():
    def brightness(slope, incidence=40.0):
        bare = Stand(clearings=1, relief=0, slope=slope)
        scene = simulate_forest((20, 40), replace(QUIET, incidence=incidence), bare)
        return np.mean(abs(scene.slc[..., 15:25]) ** 2)

    assert brightness(15) > 1.5 * brightness(0) > 2.25 * brightness(-15)
    assert brightness(-30, incidence=70.0) < 1e-6


def test_strips_equal_the_whole():
    sensor = replace(AIRBORNE_C, heading=40.0, polarisations=("HH", "HV"))
    errors = PhaseErrors(screen=1, position=0.01, offset=1)
    simulator = ForestSimulator(
        stand_under(Stand(), sensor, (40, 30)), sensor, (40, 30), None, errors
    )
    strips = [simulator.render(rows).slc for rows in (slice(0, 13), slice(13, 40))]
    assert np.allclose(np.concatenate(strips, axis=2), simulator.render().slc, atol=1e-5)


def test_the_images_carry_exactly_the_true_screens():
    clean = simulate_forest((20, 30))
    scene = simulate_forest((20, 30), errors=PhaseErrors(screen=1, position=0.1))
    assert not scene.screens[0].any()
    assert scene.screens[1:].std() > 0.5
    assert np.allclose(scene.images, clean.images * np.exp(1j * scene.screens), atol=1e-5)


def test_ground_and_volume_have_their_polarimetric_signatures():
    sensor = replace(QUIET, polarisations=("HH", "HV", "VH", "VV"))
    hh, hv, vh, vv = simulate_forest((80, 80), sensor, Landscape.uniform(30), FOLIAGE_ONLY).slc[0]
    assert np.mean(abs(hv) ** 2) / np.mean(abs(hh) ** 2) == pytest.approx(1 / 3, rel=0.1)
    assert abs(coherence(hv, vh)) > 0.999
    trunks = Scattering(canopy_db=-99, ground_db=-99)
    hh, _, _, vv = simulate_forest((80, 80), sensor, Landscape.uniform(30), trunks).slc[0]
    assert coherence(hh, vv).real == pytest.approx(-0.8, abs=0.03)


def test_the_impulse_response_correlates_neighbours_and_keeps_the_power():
    sharp, blurred = (
        simulate_forest((100, 100), replace(QUIET, oversampling=o), Landscape.uniform(30)).images[0]
        for o in (1.0, 2.0)
    )
    assert abs(coherence(sharp[1:], sharp[:-1])) < 0.03
    assert abs(coherence(blurred[1:], blurred[:-1])) == pytest.approx(np.sinc(0.5), abs=0.06)
    assert np.mean(abs(blurred) ** 2) == pytest.approx(np.mean(abs(sharp) ** 2), rel=0.08)


@pytest.mark.parametrize("name", SENSORS)
@pytest.mark.parametrize("kind", ["tropical", "conical", "ellipsoidal"])
def test_every_preset_images_every_stand(name, kind):
    scene = simulate_forest((12, 16), SENSORS[name], Stand(kind, 20, water=0.1))
    assert -25 < 10 * np.log10(np.mean(abs(scene.slc) ** 2)) < -3
    assert scene.kz[-1, 0, 0] > SENSORS[name].kz[-1] > scene.kz[-1, 0, -1]


def test_a_stand_has_the_cover_and_the_height_asked_for():
    land = generate_stand(Stand("conical", 20, 0.0, cover=0.6, clearings=0), (300, 300))
    assert np.mean(land.canopy > 0) == pytest.approx(0.6, abs=0.04)
    assert np.median(land.trees[:, 2]) == pytest.approx(20, abs=0.5)
    under_stems = land.sample(land.trees[:, 0], land.trees[:, 1]).canopy
    assert np.all(under_stems > 0.85 * land.trees[:, 2])


def test_the_second_intensity_moment_rises_with_extinction():
    moments = []
    for extinction in (0.075, 0.15, 0.3):
        scattering = replace(Scattering.at_wavelength(0.056), extinction=extinction)
        stand = Stand(clearings=0, relief=0)
        image = simulate_forest((400, 100), AIRBORNE_C, stand, scattering).images[0]
        intensity = (abs(image) ** 2).reshape(100, 4, 100).mean(axis=1)
        moments.append(np.mean(intensity**2) / intensity.mean() ** 2)
    assert 1.25 < moments[0] < moments[1] - 0.05 < moments[2] - 0.1


def test_p_band_keeps_more_coherence_than_l_band_at_every_lag():
    one_centimetre_a_pass = replace(FOLIAGE_ONLY, canopy_motion=0.01 / np.sqrt(46))
    found = {}
    for wavelength, published in ((0.74, 0.9857), (0.23, 0.8613)):
        sensor = replace(QUIET, wavelength=wavelength, revisit=46.0, baselines=(0.0,) * 6)
        images = simulate_forest(
            (80, 80), sensor, Landscape.uniform(30), one_centimetre_a_pass
        ).images
        found[wavelength] = np.array([abs(coherence(images[0], image)) for image in images[1:]])
        assert np.allclose(found[wavelength], published ** np.arange(1, 6), atol=0.025)
    assert np.all(found[0.74] > found[0.23])


def test_a_bright_understory_or_a_denser_stand_hides_the_ground():
    sensor = replace(QUIET, wavelength=0.03, range_spacing=0.8).with_tracks(23, 45.0)
    bare_floor = replace(Scattering.at_wavelength(0.03), understory_density=0)

    def seen(cover, scattering=bare_floor):
        stand = Stand("ellipsoidal", 24, 0.05, cover=cover, clearings=0, relief=0)
        return ground_return(simulate_forest((40, 80), sensor, stand, scattering))

    sparse = seen(0.3)
    assert sparse > 2 * seen(0.8)
    shrubs = replace(bare_floor, understory_height=8, understory_density=1)
    assert sparse > 1.3 * seen(0.3, shrubs)
    tall_shrubs_everywhere = simulate_forest((40, 80), sensor, Landscape.uniform(24), shrubs)
    assert ground_return(tall_shrubs_everywhere) < 0.01
