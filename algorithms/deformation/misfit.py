"""What a fitted model leaves of each series, summed in one pass."""

from __future__ import annotations

import numpy as np

from ..core.jit import kernel


def misfit_sums(
    series: np.ndarray, terms: np.ndarray, basis: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Float32 (2, point): the sums of r² and of r times the next r, over the dates.

    The residual r is ``(series - terms @ basis) * scale``.
    """
    return _sums(*(np.ascontiguousarray(a, np.float32) for a in (series, terms, basis, scale)))


@kernel
def _sums(
    series: np.ndarray, terms: np.ndarray, basis: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    points, dates = series.shape
    sums, rest = np.empty((2, points), np.float32), np.zeros(dates + 1, np.float32)
    for point in range(points):
        for date in range(dates):
            rest[date] = series[point, date]
        for term in range(len(basis)):
            size = terms[point, term]
            for date in range(dates):
                rest[date] -= size * basis[term, date]
        for date in range(dates):
            rest[date] *= scale[date]
        power = lagged = np.float32(0)
        for date in range(dates):
            power += rest[date] ** 2
            lagged += rest[date] * rest[date + 1]
        sums[0, point], sums[1, point] = power, lagged
    return sums
