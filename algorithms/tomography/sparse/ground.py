"""The ground among the scatterers: the lowest dense layer that neighbouring cells agree on.

Heights are metres above the reference surface, and positions are fractional cells of a grid.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

_FEWEST_POINTS = 4
_SHARE_OF_DENSEST = 0.25  # a thinner layer under the densest is taken for sidelobes
# Tolerances by which a cell may differ from the median around it. Shrubs only ever raise it.
_MOST_BELOW, _MOST_ABOVE = 3, 1.5
_AROUND, _FEWEST_CELLS = 5, 3
_CLEARANCE = 3  # layers


class LayerCounter:
    """Counts points by cell and by height, in layers `tolerance` thick.

    `span` holds the lowest and highest heights that the ground may have.
    """

    def __init__(self, shape: tuple[int, int], span: tuple[float, float], tolerance: float) -> None:
        self._lowest, self._tolerance = span[0], tolerance
        self._counts = np.zeros((*shape, self.layers(span, tolerance)), np.uint32)

    @staticmethod
    def layers(span: tuple[float, float], tolerance: float) -> int:
        return max(math.ceil((span[1] - span[0]) / tolerance), 2) + _CLEARANCE

    def add(self, rows: np.ndarray, columns: np.ndarray, heights: np.ndarray) -> None:
        """Points off the grid have NaN positions."""
        layer = (heights - self._lowest) / self._tolerance
        keep = np.isfinite(rows) & (layer >= 0) & (layer < self._counts.shape[2])
        np.add.at(self._counts, (*cells(rows[keep], columns[keep]), layer[keep].astype(int)), 1)

    def ground(self) -> np.ndarray:
        """The ground's height in each cell; NaN where it was not seen."""
        heights = np.array([self._lowest_layer(row) for row in self._counts])
        if np.isnan(heights).all():
            return heights
        # On a slope, the median of a symmetric neighbourhood is still the cell's own height.
        usual = ndimage.median_filter(filled(heights), _AROUND, mode="nearest")
        rise = (heights - usual) / self._tolerance
        agreed = (rise >= -_MOST_BELOW) & (rise <= _MOST_ABOVE)
        company = ndimage.correlate(agreed.astype(int), np.ones((_AROUND,) * 2), mode="constant")
        return np.where(agreed & (company >= min(_FEWEST_CELLS, heights.size)), heights, np.nan)

    def _lowest_layer(self, counts: np.ndarray) -> np.ndarray:
        # Layers are taken in pairs, because the ground may lie on the boundary of two.
        pairs = counts[:, :-1] + counts[:, 1:]
        pairs, higher = pairs[:, :-_CLEARANCE], pairs[:, _CLEARANCE:]
        least = np.maximum(_FEWEST_POINTS, _SHARE_OF_DENSEST * pairs.max(axis=1))
        # The ground is a sheet. The lower fringe of an understory has as many points above it.
        dense = (pairs >= least[:, None]) & (pairs >= higher + 2 * np.sqrt(pairs + higher))
        above = np.arange(counts.shape[1]) - dense.argmax(axis=1)[:, None]
        weights = counts * ((above >= 0) & (above <= 2))
        layer = weights @ (np.arange(counts.shape[1]) + 0.5) / np.maximum(weights.sum(axis=1), 1)
        return np.where(dense.any(axis=1), self._lowest + self._tolerance * layer, np.nan)


def cells(rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.floor(rows + 0.5).astype(int), np.floor(columns + 0.5).astype(int)


def filled(values: np.ndarray, reach: float = math.inf) -> np.ndarray:
    """`values` with NaN replaced, up to `reach` cells from a value, by a smooth continuation."""
    gaps = np.isnan(values)
    if gaps.all():
        return values
    distance, nearest = ndimage.distance_transform_edt(gaps, return_indices=True)
    result = values[tuple(nearest)]
    for _ in range(12):  # relaxing towards a membrane removes the steps between nearest values
        result = np.where(gaps, ndimage.uniform_filter(result, 3, mode="nearest"), result)
    return np.where(distance <= reach, result, np.nan)


def interpolate(surface: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Bilinear values of a complete `surface`, continued straight to the grid's outer edge."""
    extended = np.pad(surface, 1, "reflect", reflect_type="odd")
    positions = np.nan_to_num([rows + 1, columns + 1])
    return np.where(np.isnan(rows), np.nan, ndimage.map_coordinates(extended, positions, order=1))
