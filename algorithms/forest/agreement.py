"""How well estimates agree with a reference, over square cells."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

_LEAST_COVER = 0.5


class Agreement(NamedTuple):
    """NaN where there are too few pairs to tell."""

    pairs: int
    rmse: float
    bias: float  # estimate less reference
    r2: float  # 1 − squared error / the reference's variance, so a bias lowers it
    relative_rmse: float  # per cent of the mean reference

    @classmethod
    def of(cls, estimate: np.ndarray, reference: np.ndarray) -> Agreement:
        if not estimate.size:
            return cls(0, *[math.nan] * 4)
        error = np.asarray(estimate, float) - reference
        squared, variance, mean = np.mean(error**2), np.var(reference), np.mean(reference)
        return cls(
            estimate.size,
            math.sqrt(squared),
            float(error.mean()),
            float(1 - squared / variance) if variance > 1e-10 else math.nan,
            100 * math.sqrt(squared) / mean if mean > 0 else math.nan,
        )


class CellGrid(NamedTuple):
    """Cells of `size` metres with their edges on its multiples."""

    size: float
    first: tuple[int, int]  # the multiples at the least x and y
    shape: tuple[int, int]  # cells along x and y

    @classmethod
    def around(cls, x: np.ndarray, y: np.ndarray, size: float) -> CellGrid:
        """With a spare cell on each side."""
        low, high = (
            [math.floor(extreme(axis) / size) for axis in (x, y)]
            for extreme in (np.nanmin, np.nanmax)
        )
        return cls(size, (low[0] - 1, low[1] - 1), (high[0] - low[0] + 3, high[1] - low[1] + 3))

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    def sums(self, x: np.ndarray, y: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Rows of cell number, pixel count and the sum of each row of `values` (kind, pixel)."""
        places = [np.floor(axis / self.size).astype(int) - n for axis, n in zip((x, y), self.first)]
        numbers = np.ravel_multi_index(places, self.shape, mode="clip")
        used, index, counts = np.unique(numbers, return_inverse=True, return_counts=True)
        return np.array([used, counts, *(np.bincount(index, row, len(used)) for row in values)])


class CellMeans:
    """Gathers an estimate and its reference, over the same pixels, from `CellGrid.sums`."""

    def __init__(self, grid: CellGrid, pixel_area: float) -> None:
        self._least_pixels = max(_LEAST_COVER * grid.size**2 / pixel_area, 1)
        self._sums = np.zeros((3, grid.cells))

    def add(self, sums: np.ndarray) -> None:
        self._sums[:, sums[0].astype(int)] += sums[1:]

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The means in the cells that are at least half covered."""
        count, estimate, reference = self._sums[:, self._sums[0] >= self._least_pixels]
        return estimate / count, reference / count
