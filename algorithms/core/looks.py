"""Covariance over chosen neighbours: gather each centre's looks into lanes, then sum products.

Lane l of look k holds the k-th neighbour of the batch's l-th centre, or zero once that centre has
no more. Zeros add nothing, so a result does not depend on the other centres of its batch.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from . import batches
from .centres import Centres
from .jit import kernel
from .simd import LANES, gather_rows, load, make_complex, multiply_add, store

# Looks summed at a time, so that two channels of them stay in the first-level cache.
_LOOKS_PER_PASS = 48
_CHANNELS_PER_GATHER = LANES // 2


class Pixels(NamedTuple):
    """A block with each pixel's channels side by side, followed by one pixel of zeros."""

    values: np.ndarray  # flat float32, real and imaginary parts interleaved
    usable: np.ndarray  # bool (row, column)
    channels: int


def interleave(samples: np.ndarray, usable: np.ndarray) -> Pixels:
    channels = len(samples)
    values = np.zeros(samples.size + channels + LANES, np.complex64)
    values[: samples.size].reshape(*usable.shape, channels)[...] = np.moveaxis(samples, 0, -1)
    return Pixels(values.view(np.float32), usable, channels)


def make_room(channels: int, window: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Room for where each look starts (look, LANES), and for samples (channel, look, 2, LANES)."""
    size = window[0] * window[1]
    return np.empty((size, LANES), np.int64), batches.zeros(
        channels + _CHANNELS_PER_GATHER, size, 2
    )


def check_neighbours(neighbours: np.ndarray, centres: Centres, window: tuple[int, int]) -> None:
    if neighbours.shape != (centres.size, *window):
        raise ValueError(f"neighbours are {neighbours.shape}, not {(centres.size, *window)}")


@kernel
def list_looks(
    pixels: Pixels,
    rows: np.ndarray,
    columns: np.ndarray,
    neighbours: np.ndarray,
    starts: np.ndarray,
    looks: np.ndarray,
) -> int:
    """Fill `starts` and `looks` for up to `LANES` centres; return the most looks that one has.

    A centre that is its own neighbour is its first look.
    """
    usable, stride = pixels.usable, 2 * pixels.channels
    height, width = usable.shape
    up, left = neighbours.shape[1] // 2, neighbours.shape[2] // 2
    most = 0
    for lane in range(LANES):
        count = 0
        if lane < len(rows):
            row, column = rows[lane], columns[lane]
            own = 0
            first, stop = max(column - left, 0), min(column + left + 1, width)
            for y in range(max(row - up, 0), min(row + up + 1, height)):
                before = count
                # Unsigned indices spare the inner loop the test for counting from the end.
                for x in range(np.uint64(first), np.uint64(stop)):
                    across = x + np.uint64(left) - np.uint64(column)
                    starts[np.uint64(count), lane] = (y * width + np.int64(x)) * stride
                    count += neighbours[lane, y - row + up, across] & usable[y, x]
                for k in range(before, count if y == row else before):
                    own = k if starts[k, lane] == (y * width + column) * stride else own
            starts[0, lane], starts[own, lane] = starts[own, lane], starts[0, lane]
        for k in range(count, len(starts)):
            starts[k, lane] = usable.size * stride
        looks[lane] = count
        most = max(most, count)
    return most


@kernel
def gather_looks(
    pixels: Pixels, starts: np.ndarray, channels: tuple[int, int], staged: np.ndarray, place: int
) -> None:
    """Copy a range of channels to `staged[place:]`. A few rows after them are overwritten too."""
    first, stop = channels
    values = pixels.values
    for channel in range(first, stop, _CHANNELS_PER_GATHER):
        for k in range(len(starts)):
            gather_rows(values, starts[k], 2 * channel, staged, (place + channel - first, k))


@kernel(inline=True)
def _add_product(total: Any, a: Any, b: Any) -> Any:
    real = multiply_add(a.imag, b.imag, multiply_add(a.real, b.real, total.real))
    imaginary = multiply_add(-a.real, b.imag, multiply_add(a.imag, b.real, total.imag))
    return make_complex(real, imaginary)


@kernel(exact=True)
def sum_products(staged: np.ndarray, n: int, looks: int, matrix: np.ndarray) -> None:
    """Write `Σ s_i·conj(s_j)` over the looks to the lower triangle of `matrix`."""
    for i in range(n):
        for j in range(min(i + 2, n)):
            store(matrix, (i, j), 0.0)
    for first in range(0, looks, _LOOKS_PER_PASS):
        # Two rows by two columns at a time halves the loads; an odd last row is done twice.
        for i in range(0, n, 2):
            below = min(i + 1, n - 1)
            for j in range(0, i + 1, 2):
                beside = min(j + 1, n - 1)
                a, b = load(matrix, (i, j)), load(matrix, (i, beside))
                c, d = load(matrix, (below, j)), load(matrix, (below, beside))
                for k in range(first, min(first + _LOOKS_PER_PASS, looks)):
                    upper, lower = load(staged, (i, k)), load(staged, (below, k))
                    left, right = load(staged, (j, k)), load(staged, (beside, k))
                    a, b = _add_product(a, upper, left), _add_product(b, upper, right)
                    c, d = _add_product(c, lower, left), _add_product(d, lower, right)
                store(matrix, (i, j), a)
                store(matrix, (i, beside), b)
                store(matrix, (below, j), c)
                store(matrix, (below, beside), d)
