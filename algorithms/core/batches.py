"""The layout that the vector kernels work on: `LANES` pixels side by side on the last axis.

Pixel p is lane `p % LANES` of batch `p // LANES`. Complex values have an axis of two before the
lanes, real part first: matrices are float32 (batch, n, n, 2, LANES), vectors (batch, n, 2, LANES).
"""

from __future__ import annotations

import math

import numpy as np

from .lanes import LANES

_CACHE_LINE = 64


def count(pixels: int) -> int:
    """The number of batches that hold `pixels`."""
    return -(-pixels // LANES)


def empty(*shape: int) -> np.ndarray:
    """A float32 array of `shape` + (LANES,) in which no vector straddles two cache lines."""
    size = math.prod(shape) * LANES
    buffer = np.empty(size + _CACHE_LINE // 4, np.float32)
    start = -buffer.__array_interface__["data"][0] % _CACHE_LINE // 4
    return buffer[start : start + size].reshape(*shape, LANES)


def zeros(*shape: int) -> np.ndarray:
    """As `empty`, cleared."""
    array = empty(*shape)
    array.fill(0)
    return array


def pack(values: np.ndarray) -> np.ndarray:
    """Pack (pixel, ...) values, real or complex. Spare lanes hold zero."""
    if np.iscomplexobj(values):
        values = np.stack([values.real, values.imag], axis=-1)
    pixels, *shape = values.shape
    packed = zeros(count(pixels), *shape)
    if not shape:
        packed.ravel()[:pixels] = values
        return packed
    by_pixel = np.moveaxis(packed, -1, 1)
    whole, rest = divmod(pixels, LANES)
    by_pixel[:whole] = values[: whole * LANES].reshape(whole, LANES, *shape)
    by_pixel[whole:, :rest] = values[whole * LANES :]
    return packed


def unpack_real(packed: np.ndarray, pixels: int) -> np.ndarray:
    """(batch, ..., LANES) as float32 (pixel, ...)."""
    by_pixel = np.ascontiguousarray(np.moveaxis(packed, -1, 1))
    return by_pixel.reshape(len(packed) * LANES, *packed.shape[1:-1])[:pixels]


def unpack_complex(packed: np.ndarray, pixels: int) -> np.ndarray:
    """(batch, ..., 2, LANES) as complex64 (pixel, ...)."""
    return unpack_real(packed, pixels).view(np.complex64)[..., 0]
