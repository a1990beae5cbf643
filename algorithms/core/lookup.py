"""Finding the points of one window or one label, at a cost that ignores all the others."""

from __future__ import annotations

import numpy as np


class PixelIndex:
    """Over (point, 2) rows and columns, in any order."""

    def __init__(self, pixels: np.ndarray) -> None:
        self.pixels = pixels
        self._order = np.argsort(pixels[:, 0], kind="stable")
        self._rows, self._columns = (axis[self._order].astype(np.int64) for axis in pixels.T)

    def within(self, window: tuple[slice, slice]) -> np.ndarray:
        """The ascending indices of the points in these rows and columns."""
        rows, columns = window
        band = slice(*np.searchsorted(self._rows, [rows.start, rows.stop]))
        across = self._columns[band]
        return np.sort(self._order[band][(across >= columns.start) & (across < columns.stop)])


def by_label(labels: np.ndarray) -> dict[int, np.ndarray]:
    """The ascending indices at which each whole number stands, smallest number first."""
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return {int(labels[group[0]]): group for group in groups if len(group)}
