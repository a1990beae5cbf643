import numpy as np
import pytest
from support.motion import noise

from sarstrata.algorithms.deformation.grid import Grid

GRID = Grid((4, 7), np.ones((9, 10), np.int32))
PIXELS = np.argwhere(np.ones((17, 36))) + np.array([3, 5])


def keys_weights(pixels, nodes, size):
    away = np.abs(pixels[:, None] - ((np.arange(nodes) - 1) * size + size // 2)) / size
    near, far = 1.5 * away**3 - 2.5 * away**2 + 1, -0.5 * away**3 + 2.5 * away**2 - 4 * away + 2
    return np.select([away <= 1, away < 2], [near, far])


def test_interpolation_is_exact_for_a_bowl_and_stops_at_another_part():
    parts = np.ones((8, 12), np.int32)
    parts[:, 8:] = 2
    nodes = 5 * np.argwhere(parts) - 3
    values = np.where(parts.ravel() == 1, (nodes**2).sum(axis=1), -7).astype(np.float32)[:, None]
    grid, inner = Grid((5, 5), parts), np.argwhere(np.ones((20, 20))) + 3
    np.testing.assert_allclose(grid.sample(values, inner)[:, 0], (inner**2).sum(axis=1), rtol=1e-5)
    beside = grid.sample(values, np.array([(12, 34), (12, 35)]))[:, 0]
    np.testing.assert_allclose(beside, [12**2 + 32**2, -7], rtol=1e-5)


@pytest.mark.parametrize("layers", [1, 3, 16, 37])
def test_interpolation_is_cubic_convolution_in_any_order_of_pixels(layers):
    random = np.random.RandomState(layers)
    values = random.normal(size=(90, layers)).astype(np.float32)
    weights = map(keys_weights, PIXELS.T, GRID.parts.shape, GRID.cell)
    plain = np.einsum("pr,pc,rck->pk", *weights, values.reshape(9, 10, -1))
    found, order = GRID.sample(values, PIXELS), random.permutation(len(PIXELS))
    np.testing.assert_allclose(found, plain, atol=1e-5)
    np.testing.assert_array_equal(GRID.sample(values, PIXELS[order]), found[order])


def test_demodulation_takes_the_interpolated_screen_out():
    samples = noise((21, 17, 36))
    phase = np.random.RandomState(0).uniform(-30, 30, (90, 21)).astype(np.float32)
    plain = samples.reshape(21, -1).T * np.exp(-1j * GRID.sample(phase, PIXELS))
    found = GRID.demodulate(samples, (3, 5), phase)
    np.testing.assert_allclose(found.reshape(-1, 21), plain, atol=1e-4)


def test_the_nodes_under_an_image_are_those_of_its_pixels():
    np.testing.assert_array_equal(GRID.nodes_under((3, 5), (17, 36)).ravel(), GRID.nodes_at(PIXELS))
