"""Lee's quick filters: a local mean over chosen pixels, drawn back towards the centre pixel.

Both choose pixels on the sum of the channels, and treat every plane alike.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from ..core.jit import kernel
from .model import TINY, Filtered, Speckled
from .smoothing import box_mean

SIGMA_PROBABILITY = 0.9
_NORMALS = ((0, 1), (1, 0), (1, 1), (1, -1))  # across the four kinds of edge


class _Choice(NamedTuple):
    """A neighbour counts if it is in the pixel's part of the window and within its bounds."""

    members: np.ndarray  # int32 (window, window): a bit for each part that holds the position
    parts: np.ndarray  # int32 (row, column): the bit of each pixel's part
    low: np.ndarray  # float32 (row, column)
    high: np.ndarray


def refined_lee(image: Speckled, window: int = 7) -> Filtered:
    """Lee (1981): statistics from the half of the window on the pixel's side of the edge."""
    span = _span(image)
    step = window // 3
    means = box_mean(span, image.valid, window - 2 * step)
    parts = np.empty(span.shape, np.int32)
    _choose_sides(np.pad(means, step), step, parts)
    y, x = np.mgrid[:window, :window] - window // 2
    members = np.zeros((window, window), np.int32)
    for edge, (down, across) in enumerate(_NORMALS):
        members += (y * down + x * across >= 0) << 2 * edge
        members += (y * down + x * across <= 0) << 2 * edge + 1
    bounds = np.zeros_like(span), np.full_like(span, np.finfo(np.float32).max)
    return _lee(image, span, _Choice(members, parts, *bounds), 1 / image.looks)


def lee_sigma(image: Speckled, window: int = 7) -> Filtered:
    """The improved sigma filter of Lee, Wen, Ainsworth, Chen and Chen (2009).

    Statistics come from the pixels within the sigma range of a 3 × 3 Lee estimate.
    """
    span = _span(image)
    mean, square = box_mean(np.stack([span, span * span]), image.valid, 3)
    prior = mean + _centre_share(mean, square, 1 / image.looks) * (span - mean)
    low, high, variance = sigma_range(float(image.looks))
    everywhere = np.ones((window, window), np.int32), np.ones(span.shape, np.int32)
    return _lee(image, span, _Choice(*everywhere, prior * low, prior * high), variance)


@lru_cache(maxsize=16)
def sigma_range(looks: float) -> tuple[float, float, float]:
    """Bounds that hold 90% of unit-mean speckle and keep its mean, and the variance within."""

    def within(order: int, low: float, high: float) -> float:
        return special.gammainc(looks + order, looks * high) - special.gammainc(
            looks + order, looks * low
        )

    def bounds(below: float) -> tuple[float, float]:
        low, high = special.gammaincinv(looks, [below, below + SIGMA_PROBABILITY]) / looks
        return float(low), float(high)

    below = optimize.brentq(
        lambda share: within(1, *bounds(share)) - SIGMA_PROBABILITY, 0, 1 - SIGMA_PROBABILITY - 1e-9
    )
    square = (1 + 1 / looks) * within(2, *bounds(below)) / SIGMA_PROBABILITY
    return (*bounds(below), float(square - 1))


def _span(image: Speckled) -> np.ndarray:
    return image.intensities.sum(axis=0)


def _centre_share(mean: np.ndarray, square: np.ndarray, noise: Any) -> np.ndarray:
    """The weight on the pixel itself that minimises the mean square error."""
    variance = np.maximum(square - mean * mean, TINY)
    return np.maximum(variance - mean * mean * noise, 0) / (variance * (1 + noise))


def _lee(image: Speckled, span: np.ndarray, choice: _Choice, noise: float) -> Filtered:
    half = len(choice.members) // 2
    values = np.pad([*image.planes, span, span * span], ((0, 0), (half, half), (half, half)))
    judged = np.pad(np.where(image.valid, span, np.float32(-1)), half, constant_values=-1)
    sums = np.zeros((len(values) + 1, *span.shape), np.float32)
    _sum_chosen(values, judged, tuple(choice), sums)
    count = np.maximum(sums[-1], 1)
    means = sums[:-1] / count
    share = np.where(sums[-1] > 0, _centre_share(means[-2], means[-1], noise), np.float32(1))
    pixels = 1 / (share * share + (1 - share * share) / count)
    return Filtered(
        means[:-2] + share * (image.planes - means[:-2]),
        image.looks * image.correlation.independent(pixels),
    )


@kernel(exact=True)
def _choose_sides(means: np.ndarray, step: int, parts: np.ndarray) -> None:
    """Find the strongest edge among 3 × 3 local means, and the side most like the middle."""
    for row in range(parts.shape[0]):
        for column in range(parts.shape[1]):
            middle = means[row + step, column + step]
            nw, n, ne = _three(means, row, column, step, middle)
            w, _, e = _three(means, row + step, column, step, middle)
            sw, s, se = _three(means, row + 2 * step, column, step, middle)
            best = (abs(ne + e + se - nw - w - sw), 1, e, w)
            best = _stronger(best, (abs(sw + s + se - nw - n - ne), 4, s, n))
            best = _stronger(best, (abs(e + se + s - n - nw - w), 16, se, nw))
            best = _stronger(best, (abs(w + sw + s - n - ne - e), 64, sw, ne))
            _, bit, ahead, behind = best
            # Speckle is multiplicative: judging by differences would favour the darker side.
            nearer = abs(ahead - middle) * (behind + middle) <= abs(behind - middle) * (
                ahead + middle
            )
            parts[row, column] = bit if nearer else 2 * bit


@kernel(inline=True)
def _three(means: np.ndarray, row: int, column: int, step: int, middle: float) -> tuple:
    """Local means along a row. The middle one stands in where there are no pixels."""
    a, b, c = means[row, column], means[row, column + step], means[row, column + 2 * step]
    return a if a > 0 else middle, b if b > 0 else middle, c if c > 0 else middle


@kernel(inline=True)
def _stronger(first: tuple, second: tuple) -> tuple:
    return second if second[0] > first[0] else first


@kernel
def _sum_chosen(values: np.ndarray, judged: np.ndarray, choice: tuple, sums: np.ndarray) -> None:
    members, parts, low, high = choice
    rows, columns = parts.shape
    chosen = np.empty(columns, np.float32)
    for row in range(rows):
        part, least, most, count = parts[row], low[row], high[row], sums[-1, row]
        for y in range(len(members)):
            for x in range(len(members)):
                member, level = members[y, x], judged[row + y, x:]
                for i in range(columns):
                    inside = (level[i] >= least[i]) & (level[i] <= most[i])
                    chosen[i] = np.float32(inside & (part[i] & member != 0))
                    count[i] += chosen[i]
                for plane in range(len(values)):
                    given, total = values[plane, row + y, x:], sums[plane, row]
                    for i in range(columns):
                        total[i] += chosen[i] * given[i]
