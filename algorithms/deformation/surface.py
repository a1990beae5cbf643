"""Smooth surfaces through the network's points, held on a coarse grid."""

from __future__ import annotations

import numpy as np
from scipy import spatial

from ..core.jit import kernel
from .epochs import soft_gain
from .grid import Grid
from .network import Mapper, Network
from .settings import Settings

_RIDGE = 0.02  # flattens a local plane that its points would only extrapolate
_CHUNK = 16_384  # nodes


class Smoother:
    """Moving least squares: at each node, a plane through the nearest points of its part."""

    def __init__(
        self,
        network: Network,
        settings: Settings,
        shape: tuple[int, int],
        count: int,
        mapper: Mapper = map,
    ) -> None:
        rows, columns = ((size - 1) // step + 3 for size, step in zip(shape, settings.cell))
        self.grid = Grid(settings.cell, np.zeros((rows, columns), np.int32))
        self._nodes = settings.metres(self.grid.node_pixels(np.arange(rows * columns)))
        self._points, self._pixels = settings.metres(network.pixels), network.pixels
        self._mapper, self._narrowest = mapper, settings.cell_metres
        self._chunks = [slice(at, at + _CHUNK) for at in range(0, rows * columns, _CHUNK)]
        tree, ranks = spatial.cKDTree(self._points), range(1, min(count, len(self._points)) + 1)
        self._nearest = np.empty((rows * columns, len(ranks)), np.int32)

        def find(chunk: slice) -> None:
            distances, nearest = tree.query(self._nodes[chunk], list(ranks))
            parts = network.parts[nearest[:, 0]] * (distances[:, 0] <= settings.longest_arc)
            self.grid.parts.ravel()[chunk] = parts
            self._nearest[chunk] = np.where(network.parts[nearest] == parts[:, None], nearest, -1)

        list(mapper(find, self._chunks))
        self.own = self.grid.parts_at(network.pixels) == network.parts
        """Whether each point lies in a cell of its own part."""

    def __call__(self, values: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """(node, layer) from (point, layer) `values` whose noise has (point,) `variance`."""
        return self._planes(values, variance)[0]

    def sharpened(self, values: np.ndarray, variance: np.ndarray, passes: int) -> np.ndarray:
        """Planes flatten a bowl, so what they miss is smoothed and added (Tukey's twicing).

        Here that is repeated, and done only where what they miss stands above its noise.
        """
        surface = self(values, variance)
        for _ in range(passes):
            missed, noise = self._planes(self.residual(values, surface), variance)
            power = np.einsum("nl,nl->n", missed, missed) / missed.shape[1]
            missed *= soft_gain(power, noise / 2)[:, None]
            surface += missed
        return surface

    def residual(self, values: np.ndarray, surface: np.ndarray) -> np.ndarray:
        result = np.empty_like(values)

        def subtract(chunk: slice) -> None:
            result[chunk] = values[chunk] - self.grid.sample(surface, self._pixels[chunk])

        list(
            self._mapper(subtract, [slice(at, at + _CHUNK) for at in range(0, len(values), _CHUNK)])
        )
        result[~self.own] = 0
        return result

    def _planes(self, values: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        surface = np.zeros((len(self._nodes), values.shape[1]), np.float32)
        noise = np.zeros(len(self._nodes), np.float32)
        known = self._points, np.ascontiguousarray(values, np.float32), variance.astype(float)

        def fit(chunk: slice) -> None:
            nodes = self._nodes[chunk], self._nearest[chunk]
            fit_planes(*nodes, *known, self._narrowest, surface[chunk], noise[chunk])

        list(self._mapper(fit, self._chunks))
        return surface, noise


@kernel
def fit_planes(
    nodes: np.ndarray,
    nearest: np.ndarray,
    points: np.ndarray,
    values: np.ndarray,
    variance: np.ndarray,
    narrowest: float,
    surface: np.ndarray,
    noise: np.ndarray,
) -> None:
    """Add each node's plane value to `surface`, and its variance to `noise`. −1 is no point."""
    count = nearest.shape[1]
    y, x, weights = np.empty(count), np.empty(count), np.empty(count)
    for node in range(len(nodes)):
        if nearest[node, 0] < 0:
            continue
        furthest = 0.0
        for rank in range(count):
            point = nearest[node, rank] if nearest[node, rank] >= 0 else nearest[node, 0]
            y[rank], x[rank] = points[point, 0] - nodes[node, 0], points[point, 1] - nodes[node, 1]
            furthest = max(furthest, y[rank] ** 2 + x[rank] ** 2)
        scale = 1 / max(np.sqrt(furthest) / 2, narrowest)
        total = mean_y = mean_x = yy = xx = xy = 0.0
        for rank in range(count):
            point, a, b = nearest[node, rank], y[rank] * scale, x[rank] * scale
            weight = np.exp(-0.5 * (a * a + b * b)) / variance[point] if point >= 0 else 0.0
            y[rank], x[rank], weights[rank] = a, b, weight
            total, mean_y, mean_x = total + weight, mean_y + weight * a, mean_x + weight * b
            yy, xx, xy = yy + weight * a * a, xx + weight * b * b, xy + weight * a * b
        mean_y, mean_x = mean_y / total, mean_x / total
        yy, xx = yy / total - mean_y**2 + _RIDGE, xx / total - mean_x**2 + _RIDGE
        xy = xy / total - mean_y * mean_x
        down = (xx * mean_y - xy * mean_x) / (yy * xx - xy * xy)
        across = (yy * mean_x - xy * mean_y) / (yy * xx - xy * xy)
        for rank in range(count):
            point = nearest[node, rank]
            if point >= 0:
                lever = 1 - down * (y[rank] - mean_y) - across * (x[rank] - mean_x)
                share = np.float32(weights[rank] / total * lever)
                noise[node] += share**2 * variance[point]
                for layer in range(values.shape[1]):
                    surface[node, layer] += share * values[point, layer]
