"""Arcs: pairs of nearby points, between which most of the atmosphere cancels."""

from __future__ import annotations

import numpy as np
from scipy import sparse, spatial

from ..core.jit import kernel
from .periodogram import Trials, chance_coherence

_HEIGHT_STEP = 0.3  # RMS radians between trial heights, which are not refined


class ArcTest:
    """The coherence of arcs at their best height difference (Ferretti, Prati and Rocca 2001).

    `pattern` is the phase of one metre. Given the changes from date to date in place of the dates,
    the test assumes no shape of motion, and gives the square of a date's coherence.
    """

    def __init__(self, pattern: np.ndarray, largest_height: float) -> None:
        self._heights = Trials(pattern, largest_height, _HEIGHT_STEP)
        self._count = len(pattern)

    def chance_level(self, probability: float) -> float:
        return chance_coherence(self._count, self._heights.extent, 0.0, probability)

    def __call__(
        self, first: np.ndarray, second: np.ndarray, arcs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Coherence, and height of the second end over the first, from (point, date) phasors.

        Missing dates are 0. They lower the coherence so that its chance level stays the same.
        """
        coherence, best = _best_heights(
            first, second, np.ascontiguousarray(arcs), self._heights.phasors
        )
        return coherence, self._heights.values[best]


def increments(phasors: np.ndarray) -> np.ndarray:
    return phasors[:, 1:] * phasors[:, :-1].conj()


def nearest_arcs(positions: np.ndarray, count: int, longest: float) -> np.ndarray:
    """(arc, 2) indices that join each point to its `count` nearest, each pair once."""
    distances, nearest = spatial.cKDTree(positions).query(
        positions, list(range(2, count + 2)), distance_upper_bound=longest
    )
    found = np.isfinite(distances)
    low, high = np.sort([np.nonzero(found)[0], nearest[found]], axis=0).astype(np.int64)
    keys = np.unique((low * len(positions) + high)[low != high])
    return np.stack(np.divmod(keys, len(positions)), axis=1)


def adjacency(arcs: np.ndarray, count: int) -> sparse.csr_matrix:
    one_way = sparse.csr_matrix((np.ones(len(arcs), np.float32), tuple(arcs.T)), (count, count))
    return one_way + one_way.T


def in_triangle(arcs: np.ndarray, count: int) -> np.ndarray:
    """Whether each arc is the side of a triangle, and so is checked by two others."""
    links = adjacency(arcs, count)
    return np.asarray(links[arcs[:, 0]].multiply(links[arcs[:, 1]]).sum(axis=1)).ravel() > 0


@kernel
def second_best(arcs: np.ndarray, quality: np.ndarray, count: int) -> np.ndarray:
    """For each point, the quality of its second-best arc; 0 if it has no two."""
    best, second = np.zeros(count, np.float32), np.zeros(count, np.float32)
    for arc in range(len(arcs)):
        for end in range(2):
            point = arcs[arc, end]
            second[point] = max(second[point], min(best[point], quality[arc]))
            best[point] = max(best[point], quality[arc])
    return second


@kernel
def _best_heights(
    first: np.ndarray, second: np.ndarray, arcs: np.ndarray, waves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    dates = first.shape[1]
    coherence, best = np.zeros(len(arcs), np.float32), np.zeros(len(arcs), np.int32)
    real, imaginary = np.empty(dates, np.float32), np.empty(dates, np.float32)
    for arc in range(len(arcs)):
        start, end = first[arcs[arc, 0]], second[arcs[arc, 1]]
        shared = np.float32(1e-6)
        for date in range(dates):
            product = end[date] * start[date].conjugate()
            real[date], imaginary[date] = product.real, product.imag
            shared += product.real**2 + product.imag**2
        peak = np.float32(0)
        for trial in range(waves.shape[1]):
            x = y = np.float32(0)
            for date in range(dates):
                c, s = waves[0, trial, date], waves[1, trial, date]
                x += real[date] * c - imaginary[date] * s
                y += real[date] * s + imaginary[date] * c
            if x * x + y * y > peak:
                peak, best[arc] = x * x + y * y, trial
        coherence[arc] = np.sqrt(peak / (shared * dates))
    return coherence, best
