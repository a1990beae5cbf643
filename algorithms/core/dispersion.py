"""The amplitude dispersion index of Ferretti, Prati and Rocca (2001)."""

from __future__ import annotations

import numpy as np

from .jit import kernel

_PIXELS_AT_ONCE = 1024


def amplitude_dispersion(amplitudes: np.ndarray, valid: np.ndarray | None = None) -> np.ndarray:
    """The SD of `amplitudes` (image, ...) over their mean: float32 (...).

    It is 0.52 for speckle, and near the SD of the phase, in radians, for a bright point. The
    variance divides by N − 1, so that a threshold means much the same for few images as for
    many. Only `valid` samples count. With fewer than two, or no echo, the result is infinite.
    """
    valid = None if valid is None else np.broadcast_to(valid, amplitudes.shape)
    count = len(amplitudes) if valid is None else valid.sum(axis=0)
    present = amplitudes if valid is None else np.where(valid, amplitudes, 0)
    flat = np.ascontiguousarray(present, np.float32).reshape(len(present), present[0].size)
    total, squares = _moments(flat).reshape(2, *amplitudes.shape[1:])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (count * squares / (total * total) - 1) * count / (count - 1)
    known = (total > 0) & (count > 1)
    return np.where(known, np.sqrt(np.maximum(ratio, 0)), np.inf).astype(np.float32)


@kernel(exact=True)
def _moments(amplitudes: np.ndarray) -> np.ndarray:
    """Image by image, so that a pixel's bits do not depend on the shape of its block."""
    sums = np.zeros((2, amplitudes.shape[1]))
    for first in range(0, amplitudes.shape[1], _PIXELS_AT_ONCE):
        part = slice(first, first + _PIXELS_AT_ONCE)
        total, squares = sums[0][part], sums[1][part]
        for image in amplitudes:
            values = image[part]
            for pixel in range(len(values)):
                total[pixel] += values[pixel]
                squares[pixel] += np.float64(values[pixel]) ** 2
    return sums
