"""Getting enough independent looks from a small window."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..core.jit import kernel

_LAGS = 3
_RUN = 1024  # samples mixed at a time, in the first-level cache
# A combination of polarisations with less than this share of their power holds only noise.
_LEAST_EIGENVALUE = 0.02


def pixel_correlation(patches: Sequence[np.ndarray]) -> np.ndarray:
    """Squared correlation (axis, lag) of pixels 1 to 3 apart, in patches (..., row, column)."""
    found = np.zeros((len(patches), 2, _LAGS))
    for index, patch in enumerate(patches):
        # Phases alone, so that a bright target does not speak for the whole patch.
        magnitude = np.abs(patch)
        unit = patch / np.where(magnitude > 0, magnitude, 1)
        for axis in (0, 1):
            along = np.moveaxis(unit, axis - 2, -1)
            for lag in range(1, min(_LAGS + 1, along.shape[-1])):
                products = along[..., lag:] * along[..., :-lag].conj()
                sums = np.abs(products.sum(axis=(-2, -1))).sum()
                phase_correlation = sums / max(np.count_nonzero(products), 1)
                # For Gaussian speckle the phases correlate by about π/4 of the samples.
                found[index, axis, lag - 1] = min(phase_correlation * 4 / np.pi, 1) ** 2
    return np.median(found, axis=0)


def independent_looks(window: tuple[int, int], correlation: np.ndarray) -> float:
    """The looks that one image gives over `window`."""
    looks = 1.0
    for size, squared in zip(window, correlation):
        overlap = np.clip(1 - np.arange(1, len(squared) + 1) / size, 0, 1)
        looks *= size / (1 + 2 * float(overlap @ squared))
    return looks


def smallest_window(
    looks: float, spacing: tuple[float, float], correlation: np.ndarray
) -> tuple[int, int]:
    """The odd window, about square on the ground, that first gives one image's `looks`."""
    rows = columns = 1
    while independent_looks((rows, columns), correlation) < looks:
        if (rows + 1) * spacing[0] <= (columns + 1) * spacing[1]:
            rows += 2
        else:
            columns += 2
    return rows, columns


def balancing_matrix(patches: Sequence[np.ndarray], channels: int) -> np.ndarray:
    """Complex64 (channel, polarisation): mixes polarisations into uncorrelated, equal channels.

    Each then adds a full look, and cross-polar power, which comes mostly from the canopy, counts
    as much as the brighter rest. `patches` are (polarisation, ...). At most `channels` are kept.
    """
    flat = np.concatenate([patch.reshape(len(patch), -1) for patch in patches], axis=1)
    flat = flat.astype(np.complex128)
    span = (np.abs(flat) ** 2).sum(axis=0)
    flat = flat[:, span <= np.quantile(span, 0.99)]
    covariance = flat @ flat.conj().T / flat.shape[1]
    scale = 1 / np.sqrt(np.maximum(covariance.diagonal().real, math.ulp(1.0) * span.mean()))
    values, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))
    kept = np.flatnonzero(values > _LEAST_EIGENVALUE)[::-1][:channels]
    return ((vectors[:, kept] / np.sqrt(values[kept])).conj().T * scale).astype(np.complex64)


def mix_polarisations(samples: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`matrix` (channel, polarisation) applied to `samples` (polarisation, track, row, column)."""
    mixed = np.empty((len(matrix), *samples.shape[1:]), np.complex64)
    _mix(
        np.ascontiguousarray(samples).reshape(len(samples), -1),
        matrix,
        mixed.reshape(len(matrix), -1),
    )
    return mixed


@kernel(exact=True)
def _mix(samples: np.ndarray, matrix: np.ndarray, mixed: np.ndarray) -> None:
    for start in range(0, samples.shape[1], _RUN):
        for channel in range(len(matrix)):
            target = mixed[channel, start : start + _RUN]
            target[:] = 0
            for polarisation in range(len(samples)):
                source = samples[polarisation, start : start + _RUN]
                weight = matrix[channel, polarisation]
                for index in range(len(target)):
                    target[index] += weight * source[index]
