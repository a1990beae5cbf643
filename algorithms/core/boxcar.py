"""Covariance over whole rectangular windows, as sums down the columns and then along the row.

Every sum starts afresh and runs in one order. Running sums would carry rounding errors from
wherever the block began, and from every bright target on the way.
"""

from __future__ import annotations

import numpy as np

from . import batches
from .centres import Centres
from .hermitian import mirror_batch
from .jit import kernel
from .simd import LANES, load, make_complex, maximum, multiply_add, splat, store

# The columns summed at a time: few enough that their samples stay in cache.
_SPAN = 128


def split_planes(samples: np.ndarray, usable: np.ndarray, window: tuple[int, int]) -> np.ndarray:
    """Float32 (channel + 1, 2, row, column), padded by half a window. The last counts looks."""
    channels, rows, columns = samples.shape
    top, left = window[0] // 2, window[1] // 2
    # Rows start on whole vectors. Odd sizes keep the planes from competing for the same cache sets.
    shape = channels + 1, 2, (rows + 2 * top) | 1
    planes = batches.zeros(*shape, (batches.count(columns + 2 * left) + 1) | 1).reshape(*shape, -1)
    _split(np.ascontiguousarray(samples, np.complex64), usable, top, left, planes)
    return planes


@kernel(exact=True)
def _split(
    samples: np.ndarray, usable: np.ndarray, top: int, left: int, planes: np.ndarray
) -> None:
    for y in range(len(usable)):
        kept = usable[y]
        for x in range(len(kept)):
            planes[-1, 0, top + y, left + x] = kept[x]
        for channel in range(len(samples)):
            line, parts = samples[channel, y], planes[channel]
            real, imaginary = parts[0, top + y][left:], parts[1, top + y][left:]
            for x in range(len(kept)):
                real[x] = line[x].real if kept[x] else np.float32(0)
                imaginary[x] = line[x].imag if kept[x] else np.float32(0)


def boxcar_covariance(
    planes: np.ndarray, window: tuple[int, int], centres: Centres
) -> tuple[np.ndarray, np.ndarray]:
    """The packed matrices and the looks (batch, LANES) at `centres`."""
    channels, count = len(planes) - 1, batches.count(centres.size)
    matrices, looks = batches.empty(count, channels, channels, 2), batches.zeros(count)
    matrices[-1:] = 0
    pairs, vectors = channels * (channels + 1) // 2, (batches.count(_SPAN + window[1]) + 3) | 1
    sums = batches.zeros(pairs + 1, 2, vectors).reshape(pairs + 1, 2, -1)
    _estimate(planes, window, centres.rows, centres.columns, sums, matrices, looks)
    return matrices, looks


@kernel(exact=True)
def _estimate(
    planes: np.ndarray,
    window: tuple[int, int],
    rows: np.ndarray,
    columns: np.ndarray,
    sums: np.ndarray,
    matrices: np.ndarray,
    looks: np.ndarray,
) -> None:
    start = finished = 0
    while start < len(rows):
        stop = _end_of_run(rows, columns, start, window[1])
        left = columns[start] // LANES * LANES
        box = (np.int64(rows[start]), left, columns[stop - 1] - left + 1)
        _sum_down(planes, window, box, sums)  # type: ignore[arg-type]
        _sum_across(window[1], box[2], sums)
        for p in range(start, stop):
            looks[p // LANES, p % LANES] = sums[-1, 0, columns[p] - left]
        _pick_centres(sums, columns, (start, stop, left), matrices)
        start = stop
        while (finished + 1) * LANES <= stop or (stop == len(rows) and finished < len(looks)):
            average_batch(matrices[finished], looks[finished])
            finished += 1


@kernel(exact=True)
def average_batch(matrix: np.ndarray, looks: np.ndarray) -> None:
    """Turn sums in the lower triangle into the whole matrix of means."""
    scale = 1.0 / maximum(load(looks, 0), 1.0)
    for i in range(len(matrix)):
        for j in range(i + 1):
            store(matrix, (i, j), load(matrix, (i, j)) * scale)
    mirror_batch(matrix, len(matrix))


@kernel(inline=True)
def _end_of_run(rows: np.ndarray, columns: np.ndarray, start: int, width: int) -> int:
    """The end of the centres from `start` on that are close enough along a row to share sums."""
    stop = start + 1
    while (
        stop < len(rows)
        and rows[stop] == rows[start]
        and 0 < columns[stop] - columns[stop - 1] <= width + LANES
        and columns[stop] - columns[start] < _SPAN
    ):
        stop += 1
    return stop


@kernel(exact=True)
def _sum_down(
    planes: np.ndarray, window: tuple[int, int], box: tuple[int, int, int], sums: np.ndarray
) -> None:
    """Column sums of `s_i·conj(s_j)` for j ≤ i, then of the looks, into (pair, 2, column).

    `box` is the centres' row, first column and length. One vector of columns stays in the
    first-level cache for all the pairs.
    """
    n = len(planes) - 1
    top, left, length = box
    for x in range(0, length + window[1] - 1, LANES):
        pair, at = 0, left + x
        for i in range(n + 1):
            for j in range(0 if i < n else n, i + 1):
                ac = bd = bc = ad = splat(0.0)
                for y in range(top, top + window[0]):
                    a, b = load(planes, (i, 0, y, at)), load(planes, (i, 1, y, at))
                    c, d = load(planes, (j, 0, y, at)), load(planes, (j, 1, y, at))
                    ac, bd = multiply_add(a, c, ac), multiply_add(b, d, bd)
                    bc, ad = multiply_add(b, c, bc), multiply_add(a, d, ad)
                store(sums, (pair, 0, x), ac + bd)
                store(sums, (pair, 1, x), bc - ad)
                pair += 1


@kernel(exact=True)
def _sum_across(width: int, length: int, sums: np.ndarray) -> None:
    for pair in range(len(sums)):
        for x in range(0, length, LANES):
            real, imaginary = splat(0.0), splat(0.0)
            for k in range(x, x + width):
                real += load(sums, (pair, 0, k))
                imaginary += load(sums, (pair, 1, k))
            store(sums, (pair, 0, x), real)
            store(sums, (pair, 1, x), imaginary)


@kernel(exact=True)
def _pick_centres(
    sums: np.ndarray, columns: np.ndarray, run: tuple[int, int, int], matrices: np.ndarray
) -> None:
    p, stop, left = run
    while p < stop:
        x, pair = columns[p] - left, 0
        batch, lane = p // LANES, p % LANES
        whole = lane == 0 and p + LANES <= stop and columns[p + LANES - 1] - columns[p] == LANES - 1
        for i in range(matrices.shape[1]):
            for j in range(i + 1):
                if whole:
                    value = make_complex(load(sums, (pair, 0, x)), load(sums, (pair, 1, x)))
                    store(matrices, (batch, i, j), value)
                else:
                    matrices[batch, i, j, 0, lane] = sums[pair, 0, x]
                    matrices[batch, i, j, 1, lane] = sums[pair, 1, x]
                pair += 1
        p += LANES if whole else 1
