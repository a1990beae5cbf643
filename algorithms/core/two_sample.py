"""The kernels that compare the amplitude series of two pixels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .jit import kernel
from .simd import LANES, any_lane, load, maximum, splat

KOLMOGOROV_SMIRNOV, ANDERSON_DARLING, LIKELIHOOD_RATIO = range(3)
_ABSENT = np.float32(3e38)


class AmplitudeHistories(NamedTuple):
    """A block's amplitudes, pixel by pixel. Missing samples hold a value above all others."""

    dated: np.ndarray  # float32 (pixel, image)
    ranked: np.ndarray  # float32 (pixel, image + LANES), ascending; empty unless ranks are used
    counts: np.ndarray  # int32 (row, column): the samples present
    patterns: np.ndarray  # int32 (pixel,): equal where the same images are present
    powers: np.ndarray  # float64 (pixel,): summed intensity


def summarise(amplitudes: np.ndarray, valid: np.ndarray | None, ranked: bool) -> AmplitudeHistories:
    images = len(amplitudes)
    valid = np.broadcast_to(True if valid is None else valid, amplitudes.shape)
    dated, counts, powers = _by_pixel(
        np.require(amplitudes, np.float32, ["C", "W"]), np.require(valid, bool, ["C", "W"])
    )
    ascending = np.full((len(dated) if ranked else 0, images + LANES), _ABSENT)
    if ranked:
        ascending[:, :images] = dated
        ascending[:, :images].sort(axis=1)
    patterns = np.zeros(len(dated), np.int32)
    partial = np.flatnonzero((counts > 0) & (counts < images))
    if partial.size:
        bits = np.packbits(dated[partial] < _ABSENT, axis=1)
        keys = bits.view(f"V{bits.shape[1]}").ravel()
        patterns[partial] = 1 + np.unique(keys, return_inverse=True)[1]
    return AmplitudeHistories(dated, ascending, counts, patterns, powers)


@kernel(exact=True)
def _by_pixel(
    amplitudes: np.ndarray, valid: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `dated`, `counts` and `powers` of `AmplitudeHistories`."""
    images, rows, columns = amplitudes.shape
    dated, line = np.empty((rows, columns, images), np.float32), np.empty(columns, np.float32)
    counts, powers = np.zeros((rows, columns), np.int32), np.zeros((rows, columns))
    for row in range(rows):
        for image in range(images):
            for x in range(columns):
                value = amplitudes[image, row, x]
                present = valid[image, row, x] & (abs(value) < _ABSENT)
                line[x] = value if present else _ABSENT
                counts[row, x] += present
                powers[row, x] += np.float64(value) ** 2 if present else 0.0
            for x in range(columns):
                dated[row, x, image] = line[x]
    return dated.reshape(rows * columns, images), counts, powers.ravel()


@kernel(exact=True)
def compare_windows(
    series: AmplitudeHistories,
    test: int,
    limits: np.ndarray,
    centres: tuple[np.ndarray, np.ndarray],
    neighbours: np.ndarray,
) -> None:
    """Set `neighbours` where the test accepts a pixel of a centre's window."""
    dated, ranked, counts, patterns, powers = series
    height, width = counts.shape
    up, left = neighbours.shape[1] // 2, neighbours.shape[2] // 2
    pair = np.empty((2, dated.shape[1] + LANES), np.float32)
    for k in range(len(neighbours)):
        row, column = centres[0][k], centres[1][k]
        p, n = row * width + column, np.int64(counts[row, column])
        if n == 0:
            continue
        for y in range(max(row - up, 0), min(row + up + 1, height)):
            for x in range(max(column - left, 0), min(column + left + 1, width)):
                q = y * width + x
                if counts[y, x] == 0:
                    alike = False
                elif patterns[p] != patterns[q]:
                    alike = _alike_where_shared(dated, ranked, p, q, test, limits, pair)
                elif test == LIKELIHOOD_RATIO:
                    alike = max(powers[p], powers[q]) <= limits[n] * min(powers[p], powers[q])
                elif test == KOLMOGOROV_SMIRNOV:
                    alike = _stay_within_gap(ranked, p, q, n, np.int64(limits[n]))  # type: ignore[arg-type]
                else:
                    alike = _anderson_darling(ranked, p, q, n) <= limits[n]  # type: ignore[arg-type]
                neighbours[k, y - row + up, x - column + left] = alike


@kernel(exact=True)
def _stay_within_gap(ranked: np.ndarray, p: int, q: int, n: int, gap: int) -> bool:
    """Whether two cumulative counts never differ by `gap`.

    They do exactly when some value of one series lies below the value `gap` − 1 ranks earlier in
    the other. That needs no merge, so it runs on whole vectors.
    """
    lead = splat(0.0)
    for i in range(0, n - gap + 1, LANES):
        lead = maximum(lead, load(ranked, (p, i)) - load(ranked, (q, i + gap - 1)))
        lead = maximum(lead, load(ranked, (q, i)) - load(ranked, (p, i + gap - 1)))
    return not any_lane(lead > 0.0)


@kernel(exact=True)
def _anderson_darling(ranked: np.ndarray, p: int, q: int, n: int) -> float:
    """The two-sample A², with equal values stepping together."""
    i = j = 0
    statistic = 0.0
    while True:
        a, b = ranked[p, i], ranked[q, j]
        before = i + j
        i += a <= b
        j += b <= a
        if i + j >= 2 * n:
            return statistic
        statistic += (i + j - before) * (i - j) ** 2 / ((i + j) * (2 * n - i - j))


@kernel(exact=True)
def _alike_where_shared(
    dated: np.ndarray,
    ranked: np.ndarray,
    p: int,
    q: int,
    test: int,
    limits: np.ndarray,
    pair: np.ndarray,
) -> bool:
    """The test between two pixels that lack different images."""
    n, first, second = 0, 0.0, 0.0
    for image in range(dated.shape[1]):
        a, b = np.float64(dated[p, image]), np.float64(dated[q, image])
        if a < _ABSENT and b < _ABSENT:
            n, first, second = n + 1, first + a * a, second + b * b  # type: ignore[assignment]
    if n == 0:
        return False
    if test == LIKELIHOOD_RATIO:
        return max(first, second) <= limits[n] * min(first, second)
    top, bottom = np.int64(0), np.int64(1)
    _rank_shared(dated, ranked, p, q, pair[top])
    _rank_shared(dated, ranked, q, p, pair[bottom])
    if test == KOLMOGOROV_SMIRNOV:
        return _stay_within_gap(pair, top, bottom, n, np.int64(limits[n]))  # type: ignore[arg-type]
    return _anderson_darling(pair, top, bottom, n) <= limits[n]  # type: ignore[arg-type]


@kernel(exact=True)
def _rank_shared(dated: np.ndarray, ranked: np.ndarray, p: int, q: int, shared: np.ndarray) -> None:
    """Copy the ranked samples of pixel p, less those of the images that q lacks."""
    for i in range(len(shared)):
        shared[i] = ranked[p, i]
    for image in range(dated.shape[1]):
        if dated[q, image] == _ABSENT and dated[p, image] < _ABSENT:
            for i in range(dated.shape[1]):
                shared[i] = shared[i] if shared[i] < dated[p, image] else shared[i + 1]
