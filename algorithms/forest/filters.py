"""Small spatial filters that skip nodata and give the same bits wherever a block starts."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..core.jit import kernel


def box_sum(values: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """Sums over odd windows on the first two axes, with zeros beyond the edge."""
    for axis, count in enumerate(size):
        values = ndimage.correlate1d(values, np.ones(count), axis, mode="constant")
    return values


def box_mean(
    values: np.ndarray, size: tuple[int, int], weights: np.ndarray | float = 1.0
) -> np.ndarray:
    """The weighted mean of the finite values in each window; NaN where there are none."""
    known = np.isfinite(values)
    weights = np.where(known, weights, 0).astype(np.float32)
    total = box_sum(weights, size)
    return box_sum(np.where(known, values, 0) * weights, size) / np.where(total > 0, total, np.nan)


def median(values: np.ndarray) -> np.ndarray:
    """The 3 × 3 median of a plane's finite values. NaN stays NaN."""
    smooth = np.empty(values.shape, np.float32)
    _median(np.ascontiguousarray(values, np.float32), smooth)
    return smooth


def spread(values: np.ndarray) -> np.ndarray:
    """The standard deviation in 3 × 3 windows."""
    mean = box_mean(values, (3, 3))
    return np.sqrt(np.maximum(box_mean(values**2, (3, 3)) - mean**2, 0))


@kernel(exact=True)
def _median(values: np.ndarray, smooth: np.ndarray) -> None:
    rows, columns = values.shape
    ranked = np.empty(9, np.float32)
    for row in range(rows):
        for column in range(columns):
            smooth[row, column] = np.nan
            if math.isnan(values[row, column]):
                continue
            count = 0
            for y in range(max(row - 1, 0), min(row + 2, rows)):
                for x in range(max(column - 1, 0), min(column + 2, columns)):
                    value, place = values[y, x], count
                    if math.isnan(value):
                        continue
                    while place and ranked[place - 1] > value:
                        ranked[place] = ranked[place - 1]
                        place -= 1
                    ranked[place] = value
                    count += 1
            smooth[row, column] = (ranked[(count - 1) // 2] + ranked[count // 2]) / 2
