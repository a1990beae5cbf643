"""Smooth surfaces through the network's points, held on a coarse grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse, spatial

from ..core.jit import kernel
from .network import Network
from .settings import Settings

_RIDGE = 0.02  # flattens a local plane that its points would only extrapolate


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes on every `cell`-th pixel, each belonging to the part of the nearest network point."""

    cell: tuple[int, int]
    parts: np.ndarray  # int32 (row, column); 0 where no point is within reach

    @classmethod
    def around(cls, network: Network, settings: Settings, shape: tuple[int, int]) -> Grid:
        size = [(count - 1) // step + 2 for count, step in zip(shape, settings.cell)]
        nodes = np.argwhere(np.ones(size, bool)) * settings.cell
        tree = spatial.cKDTree(settings.metres(network.pixels))
        _, nearest = tree.query(settings.metres(nodes), distance_upper_bound=settings.longest_arc)
        return cls(
            settings.cell, np.append(network.parts, 0)[nearest].reshape(size).astype(np.int32)
        )

    def nodes_at(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Row and column of the node nearest to each of (point, 2) pixels."""
        rows, columns = ((pixels + np.floor_divide(self.cell, 2)) // self.cell).T
        return rows, columns

    def parts_at(self, pixels: np.ndarray) -> np.ndarray:
        return self.parts[self.nodes_at(pixels)]

    def sample(self, values: np.ndarray, pixels: np.ndarray) -> np.ndarray:
        """Interpolate float32 (node, layer) values at (point, 2) pixels, never across parts."""
        positions = np.ascontiguousarray(pixels / self.cell)
        layers = values.reshape(*self.parts.shape, -1)
        return _interpolate(layers, self.parts, positions, self.parts_at(pixels))

    def smoother(
        self, network: Network, settings: Settings, weights: np.ndarray, count: int
    ) -> sparse.csr_matrix:
        """(node, point) weights of a plane through the `count` nearest points of its part."""
        points, entries = settings.metres(network.pixels), []
        for part in np.unique(self.parts[self.parts > 0]):
            members = np.flatnonzero(network.parts == part)
            nodes = settings.metres(np.argwhere(self.parts == part) * self.cell)
            ranks = list(range(1, min(count, len(members)) + 1))
            nearest = members[spatial.cKDTree(points[members]).query(nodes, ranks)[1]]
            shares = _plane_shares(points[nearest] - nodes[:, None], weights[nearest], settings)
            rows = np.repeat(np.flatnonzero(self.parts == part), len(ranks))
            entries.append((shares.ravel(), rows, nearest.ravel()))
        shares, rows, columns = map(np.concatenate, zip(*entries))
        return sparse.csr_matrix((shares, (rows, columns)), (self.parts.size, len(points)), "f4")


def _plane_shares(offsets: np.ndarray, weights: np.ndarray, settings: Settings) -> np.ndarray:
    """Moving least squares: each neighbour's share in the fitted plane's value at offset zero."""
    distances = np.hypot(offsets[..., 0], offsets[..., 1])
    width = np.maximum(distances[:, -1:] / 2, settings.cell_metres)
    weights = weights * np.exp(-0.5 * (distances / width) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    design = np.concatenate([np.ones_like(offsets[..., :1]), offsets / width[..., None]], axis=2)
    normal = (design * weights[..., None]).transpose(0, 2, 1) @ design + np.diag(
        [0, _RIDGE, _RIDGE]
    )
    return weights * np.einsum("nkj,nj->nk", design, np.linalg.inv(normal)[:, 0])


@kernel
def _interpolate(
    values: np.ndarray, parts: np.ndarray, positions: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """Cubic where all sixteen nodes belong to the wanted part, and linear at its edge."""
    layers = values.shape[2]
    result = np.zeros((len(positions), layers), np.float32)
    for point in range(len(positions)):
        y, x = positions[point, 0], positions[point, 1]
        top, left = int(y), int(x)
        cubic = 0 < top < parts.shape[0] - 2 and 0 < left < parts.shape[1] - 2
        if cubic:
            for row in range(top - 1, top + 3):
                for column in range(left - 1, left + 3):
                    cubic &= parts[row, column] == wanted[point]
        total = np.float32(0)
        for row in range(top - cubic, top + 2 + cubic):
            for column in range(left - cubic, left + 2 + cubic):
                if parts[row, column] == wanted[point]:
                    weight = np.float32(_tap(abs(y - row), cubic) * _tap(abs(x - column), cubic))
                    total += weight
                    for layer in range(layers):
                        result[point, layer] += weight * values[row, column, layer]
        for layer in range(layers):
            result[point, layer] /= total
    return result


@kernel
def _tap(distance: float, cubic: bool) -> float:
    if not cubic:
        return 1 - distance
    if distance <= 1:
        return (1.5 * distance - 2.5) * distance**2 + 1
    return ((2.5 - 0.5 * distance) * distance - 4) * distance + 2
