import numpy as np
import pytest
from support.motion import WAVELENGTH, noise, rms, schedule

from sarstrata.algorithms.deformation.arcs import in_triangle, redundant_arcs, second_best
from sarstrata.algorithms.deformation.candidates import Candidates
from sarstrata.algorithms.deformation.epochs import Epochs, wrap
from sarstrata.algorithms.deformation.integration import integrate
from sarstrata.algorithms.deformation.network import build_network
from sarstrata.algorithms.deformation.settings import Settings, choose_cell, choose_window
from sarstrata.algorithms.deformation.sidelobes import find_echoes
from sarstrata.algorithms.deformation.surface import Grid
from sarstrata.algorithms.deformation.tracking import Tracks

EPOCHS = Epochs(schedule(30)[1], WAVELENGTH)
SETTINGS = Settings(EPOCHS, (15.0, 15.0), (3, 3), (2, 2))
PIXELS = 4 * np.argwhere(np.ones((15, 15)))


def ramp():
    """Many cycles across the scene, under an atmosphere that is random from date to date."""
    tilts = np.random.RandomState(0).normal(0, 0.05, (2, EPOCHS.count))
    return np.outer(PIXELS[:, 1] / 3, EPOCHS.time) + PIXELS @ tilts


def off_by(phase, truth):
    error = phase - truth
    error -= error.mean(axis=1, keepdims=True)
    return error - np.median(error, axis=0)


def network_of(phase, pixels=PIXELS):
    count = len(pixels)
    found = Candidates(
        pixels, wrap(phase).astype(np.float32), np.zeros(count), np.zeros(count, bool)
    )
    return build_network(found, SETTINGS)


def test_second_best_arc_matches_sorting():
    random = np.random.RandomState(3)
    arcs = np.array([random.choice(60, 2, replace=False) for _ in range(90)])
    quality = random.randint(1, 9, len(arcs)).astype(np.float32) / 8  # with ties
    expected = [sorted([0, 0, *quality[(arcs == point).any(axis=1)]])[-2] for point in range(60)]
    assert 0 in expected
    np.testing.assert_array_equal(second_best(arcs, quality, 60), expected)


def test_wrongly_unwrapped_arcs_are_removed():
    truth, arcs = ramp(), redundant_arcs(PIXELS * 15.0, 2000)
    differences = truth[arcs[:, 1]] - truth[arcs[:, 0]]
    wrong = np.random.RandomState(1).uniform(size=len(arcs)) < 0.06
    differences[wrong, 18:] += 2 * np.pi
    differences -= differences.mean(axis=1, keepdims=True)
    tracks = Tracks(differences.astype(np.float32), np.full(len(arcs), 0.9))
    result = integrate(wrap(truth).astype(np.float32), arcs, tracks)
    assert rms(off_by(result.phase, truth)) < 1e-3
    assert not result.kept[wrong].any()
    assert result.kept[~wrong].mean() > 0.97


def test_good_points_are_found_among_many_bad_ones():
    random, truth = np.random.RandomState(2), ramp()
    good = random.uniform(size=len(truth)) < 0.3
    network = network_of(np.where(good[:, None], truth, random.uniform(0, 7, truth.shape)))
    np.testing.assert_array_equal(network.pixels, PIXELS[good])
    assert rms(off_by(network.phase, truth[good])) < 1e-3


def test_points_along_a_road_form_a_network():
    assert len(network_of(ramp()[:15], PIXELS[:15]).pixels) == 15


@pytest.mark.parametrize("count", [0, 1, 2, 225])
def test_noise_forms_none(count):
    assert network_of(np.angle(noise((count, EPOCHS.count))), PIXELS[:count]) is None


def test_a_lone_bridge_is_in_no_triangle():
    arcs = np.array([(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5), (3, 5)])
    assert in_triangle(arcs, 6).tolist() == [True, True, True, False, True, True, True]


def test_interpolation_is_exact_for_a_bowl_and_stops_at_another_part():
    parts = np.ones((8, 12), np.int32)
    parts[:, 8:] = 2
    nodes = 5 * np.argwhere(parts)
    values = np.where(parts.ravel() == 1, (nodes**2).sum(axis=1), -7).astype(np.float32)[:, None]
    grid, inner = Grid((5, 5), parts), np.argwhere(np.ones((20, 20))) + 6
    np.testing.assert_allclose(grid.sample(values, inner)[:, 0], (inner**2).sum(axis=1), rtol=1e-5)
    beside = grid.sample(values, np.array([(10, 37), (10, 38)]))[:, 0]
    np.testing.assert_allclose(beside, [10**2 + 35**2, -7], rtol=1e-5)


def test_sizes_follow_the_ground():
    assert choose_window((14.0, 3.7)) == (7, 25)
    assert choose_window((100.0, 100.0)) == (3, 3)
    assert np.prod(np.divide((20_000, 60_000), choose_cell((20_000, 60_000), (7, 25)))) < 90_000


def test_sidelobes_are_echoes_but_dim_neighbours_are_not():
    samples, stable = noise((40, 60, 60)), np.zeros((60, 60), bool)
    random = np.random.RandomState(3)
    source = 40 * np.exp(1j * random.uniform(0, 7, (40, 1, 1)))
    samples[:, 2::6, 2::6] += source
    samples[:, 2::6, 4::6] -= 0.2 * source
    samples[:, 3::6, 2::6] += 0.3 * source * np.exp(1j * random.uniform(0, 7, (10, 10)))
    stable[2::6, 2::6] = stable[2::6, 4::6] = stable[3::6, 2::6] = True
    echoes = find_echoes(samples, np.abs(samples).mean(axis=0), stable)
    assert echoes[2::6, 4::6].mean() >= 0.9
    assert echoes[3::6, 2::6].mean() <= 0.05
    assert not echoes[2::6, 2::6].any()
