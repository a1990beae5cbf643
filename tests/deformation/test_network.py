from dataclasses import replace

import numpy as np
import pytest
from support.motion import WAVELENGTH, noise, rms, schedule

from sarstrata.algorithms.core.lookup import PixelIndex
from sarstrata.algorithms.deformation.arcs import in_triangle, second_best
from sarstrata.algorithms.deformation.candidates import Candidates
from sarstrata.algorithms.deformation.ds_nodes import Nodes
from sarstrata.algorithms.deformation.epochs import Epochs, wrap
from sarstrata.algorithms.deformation.network import Members, Tile, select_tile, unwrap_tile
from sarstrata.algorithms.deformation.settings import Settings, choose_cell, choose_window
from sarstrata.algorithms.deformation.sidelobes import find_echoes
from sarstrata.algorithms.deformation.spatial_unwrapping import close_pairs
from sarstrata.algorithms.deformation.ties import tie_tiles
from sarstrata.algorithms.engine.blocks import Tiling, plan_blocks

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


def network_of(phase, pixels=PIXELS, tile=30, overlap=6, settings=SETTINGS):
    found = Candidates(pixels, wrap(phase).astype(np.float32), np.zeros(len(pixels)))
    intervals = np.zeros((0, phase.shape[1] - 1))
    nodes = Nodes(pixels[:0], found.phase[:0], intervals, intervals[..., None], *np.zeros((6, 0)))
    cells = tuple(pixels.max(axis=0, initial=0) // 2 + 1)
    blocks = plan_blocks(Tiling(cells, 1, (overlap, overlap), size=(tile, tile)), 1e9)

    def tiles(points):
        indexes = PixelIndex(points.pixels), PixelIndex(nodes.pixels)
        return [Tile.of(each.core, each.window, *indexes, settings) for each in blocks]

    chosen = [select_tile(found, nodes, settings, each) for each in tiles(found)]
    members = Members(*map(np.concatenate, zip(*chosen)))
    members = members.take(np.lexsort(members.pixels.T[::-1]))
    pieces = [unwrap_tile(members, nodes, settings, each) for each in tiles(members)]
    return tie_tiles(members, pieces, settings)


def test_second_best_arc_matches_sorting():
    random = np.random.RandomState(3)
    arcs = np.array([random.choice(60, 2, replace=False) for _ in range(90)])
    quality = random.randint(1, 9, len(arcs)).astype(np.float32) / 8  # with ties
    expected = [sorted([0, 0, *quality[(arcs == point).any(axis=1)]])[-2] for point in range(60)]
    assert 0 in expected
    np.testing.assert_array_equal(second_best(arcs, quality, 60), expected)


@pytest.mark.parametrize("overlap", [6, 0], ids=["by shared points", "by long arcs"])
def test_tiles_are_tied_into_the_network_of_one_tile(overlap):
    network = network_of(ramp(), tile=10, overlap=overlap)
    np.testing.assert_array_equal(network.pixels, PIXELS)
    assert network.parts.max() == 1
    assert rms(off_by(network.phase, ramp())) < 1e-3


def test_dates_of_noise_lose_no_cycles():
    truth, spoilt = ramp(), np.isin(np.arange(30), [7, 19])
    phase = truth + spoilt * np.random.RandomState(1).uniform(0, 7, truth.shape)
    error = off_by(network_of(phase).phase[:, ~spoilt], truth[:, ~spoilt])
    assert np.mean(np.abs(error).max(axis=1) < 0.01) > 0.95


def test_a_gap_of_years_is_crossed_by_the_rates_beside_it():
    years = schedule(30, 12)[1] + 3.0 * (np.arange(30) >= 15)
    truth = np.outer(PIXELS[:, 1] / 2, years)  # a whole cycle from point to point across the gap
    settings = replace(SETTINGS, epochs=Epochs(years, WAVELENGTH))
    assert rms(off_by(network_of(truth, settings=settings).phase, truth)) < 1e-3


def test_missing_dates_do_not_part_the_network():
    phase = ramp()
    phase[PIXELS[:, 0] > 30, 10:15] = np.nan
    network, seen = network_of(phase, tile=10), np.isfinite(phase).all(axis=0)
    np.testing.assert_array_equal(network.complete, PIXELS[:, 0] <= 30)
    assert network.parts.max() == 1
    assert rms(off_by(network.phase[:, seen], ramp()[:, seen])) < 1e-3


def test_pairs_outvote_a_wrong_one_and_record_it():
    random = np.random.RandomState(4)
    truth = random.randint(-3, 4, (12, 50))
    pairs = np.array([truth - np.roll(truth, lag, axis=0) for lag in (1, 2, 3)], np.int16)
    pairs[1:] += random.randint(-5, 6, (2, 12, 1)).astype(np.int16)
    pairs[0, 6, :10] += 1
    cycles, dissent = close_pairs(pairs, np.zeros(50, np.int32))
    np.testing.assert_array_equal(cycles, (truth - truth[0]).T)
    np.testing.assert_allclose(dissent, np.outer(np.arange(50) < 10, np.arange(11) == 5) / 6)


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


def test_sizes_follow_the_ground():
    assert choose_window((14.0, 3.7)) == (7, 25)
    assert choose_window((100.0, 100.0)) == (3, 3)
    assert choose_cell((7, 25)) == (4, 13)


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
