"""Choosing the network's points by their phase.

Seeds are candidates with two coherent arcs. The network then grows outwards: a candidate is tested
against the mean of the nearest points already chosen, as in StaMPS (Hooper, Segall and Zebker
2007). That mean is nearly free of noise, so far weaker points can be told than by an arc.
The points of a finished map need no such proof, and are only pruned.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import spatial

from ..core.jit import kernel
from .arcs import ArcTest, adjacency, increments, nearest_arcs, second_best
from .candidates import rank_in_cell
from .epochs import phasors_of
from .settings import Settings

_FALSE_ARCS_PER_CELL = 0.016
_FALSE_POINT = 1e-4  # in each round of growth
_LOST_POINT = 0.05  # that noise stays in the place of a proven point, in each round of pruning
_PRUNING_ROUNDS = 2
_SEED_AGREEMENT = 0.5  # of increments; the square of the usual arc coherence of 0.7
_CELLS_IN_REACH = 2  # a seed is tried against as many others as these hold
_NEIGHBOURS = 16
_MOST_ROUNDS = 6
_SETTLED = 0.01  # growth stops with a round that adds less than this share
_SMOOTH = 0.7  # agreement of increments from which on a series is taken to be motion, not noise
_CLEAN = 0.15  # rad²: an arc between two such points wraps once in 20,000 pairs
_TURBULENCE = 0.3  # rad² between points 2 km apart, growing with the 2/3 power (Hanssen 2001)


class Selected(NamedTuple):
    index: np.ndarray  # type: ignore[assignment]  # into the candidates
    guide: np.ndarray  # (point, date) wrapped phase, with a weak point's noise averaged down
    variance: np.ndarray  # rad² of the point's own phase against its surroundings


def select_points(
    pixels: np.ndarray, phase: np.ndarray, is_ds: np.ndarray, settings: Settings
) -> Selected:
    """Among candidates with wrapped (point, date) `phase`: the DS, and the best PS of each cell."""
    growth = _Growth(pixels, phase, settings)
    if settings.proven:
        growth.prune()
    else:
        growth.seed(is_ds)
    if np.count_nonzero(growth.chosen) < 3:
        return Selected(np.zeros(0, int), phase[:0], np.zeros(0, np.float32))
    if not settings.proven:
        growth.grow(is_ds)
    index = np.flatnonzero(growth.chosen)
    around, coherence, _, variance, _ = growth.compare(index)
    best = is_ds[index].copy()
    best[~best] = rank_in_cell(pixels[index[~best]], variance[~best], settings.cell) == 0
    # Only a point that moves as its surroundings do can borrow their phase.
    weak = (variance > _CLEAN) & (coherence > growth.least_coherence) & ~is_ds[index]
    own, around = growth.phasors[index[weak]], around[weak]
    turn = phasors_of(np.angle(np.sum(own * around.conj(), axis=1, keepdims=True)))
    guide = phase[index]
    guide[weak] += np.angle(
        (own / np.expm1(variance[weak, None]) + around * turn / _CLEAN) * own.conj()
    )
    return Selected(index[best], guide[best], variance[best])


class _Growth:
    """The phasors of chosen points have their height against their surroundings taken out."""

    def __init__(self, pixels: np.ndarray, phase: np.ndarray, settings: Settings) -> None:
        self.phasors, self.chosen = phasors_of(phase), np.zeros(len(pixels), bool)
        self._pixels, self._positions, self._settings = pixels, settings.metres(pixels), settings
        self._variance = np.ones(len(pixels), np.float32)
        self._pattern = settings.epochs.height_phase.astype(np.float32)
        self._by_date = ArcTest(self._pattern, settings.largest_height)
        self._by_increment = ArcTest(np.diff(self._pattern), settings.largest_height)
        by_chance = self._by_date.chance_level(_LOST_POINT if settings.proven else _FALSE_POINT)
        self.least_coherence = max(settings.least_coherence, by_chance)
        # Adjacent pixels of an oversampled image share their noise.
        self._too_near = 1 if max(settings.correlation) > 0.3 else 0

    def seed(self, is_ds: np.ndarray) -> None:
        settings, index = self._settings, np.arange(len(is_ds))
        if is_ds.any():
            away = spatial.cKDTree(self._positions[is_ds]).query(self._positions)[0]
            index = np.flatnonzero(is_ds | (away > 2 * settings.cell_metres))
        if len(index) < 3:
            return
        count = _CELLS_IN_REACH * settings.ps_per_cell
        arcs = index[nearest_arcs(self._positions[index], count, settings.longest_arc)]
        arcs = arcs[np.abs(np.diff(self._pixels[arcs], axis=1)).max(axis=(1, 2)) > self._too_near]
        steps = increments(self.phasors)
        agreement, rise = self._by_increment(steps, steps, arcs)
        coherence, height = self._by_date(self.phasors, self.phasors, arcs)
        false = _FALSE_ARCS_PER_CELL / settings.ps_per_cell**2
        steady = coherence > max(settings.least_coherence, self._by_date.chance_level(false))
        good = steady | (agreement > self._agreement_needed(false))
        stability = second_best(
            arcs, np.maximum(coherence, np.sqrt(agreement) * ~steady) * good, len(is_ds)
        )
        self.chosen = stability > 0
        self._variance[self.chosen] = -np.log(stability[self.chosen].clip(max=0.99))
        good &= self.chosen[arcs].all(axis=1)
        rise = np.where(agreement > _SMOOTH, rise, np.where(steady, height, rise))[good]
        self._remove_heights(np.arange(len(is_ds)), _local_heights(arcs[good], rise, is_ds))

    def prune(self) -> None:
        """Start from all the candidates, and drop those that have lost their coherence."""
        least_agreement = self._agreement_needed(_LOST_POINT)
        self.chosen[:] = True
        for _ in range(_PRUNING_ROUNDS):
            index = np.flatnonzero(self.chosen)
            if len(index) < 3:
                return
            _, coherence, agreement, self._variance[index], _ = self.compare(index)
            self.chosen[index] = (coherence > self.least_coherence) | (agreement > least_agreement)

    def grow(self, is_ds: np.ndarray) -> None:
        least_agreement = self._agreement_needed(_FALSE_POINT / 10)
        waiting = np.flatnonzero(~self.chosen)
        for _ in range(_MOST_ROUNDS):
            _, coherence, agreement, variance, height = self.compare(waiting)
            passed = (coherence > self.least_coherence) | (agreement > least_agreement)
            new = waiting[passed]
            self._remove_heights(new, height[passed] * ~is_ds[new])
            self._variance[new], self.chosen[new] = variance[passed], True
            if len(new) <= _SETTLED * np.count_nonzero(self.chosen):
                break
            # A better mean can help only those that have no near one yet, or nearly passed.
            failed = waiting[~passed]
            reach = 4 * self._settings.cell_metres
            tree = spatial.cKDTree(self._positions[self.chosen])
            far = np.isinf(tree.query(self._positions[failed], [4], distance_upper_bound=reach)[0])
            nearly = np.maximum(coherence / self.least_coherence, agreement / least_agreement) > 0.7
            waiting = failed[far[:, 0] | nearly[~passed]]

    def compare(self, index: np.ndarray) -> tuple[np.ndarray, ...]:
        """The surroundings' phasors; coherence by date and by increment; variance; height."""
        chosen = np.flatnonzero(self.chosen)
        distances, nearest = spatial.cKDTree(self._positions[chosen]).query(
            self._positions[index], list(range(1, min(_NEIGHBOURS, len(chosen)) + 1))
        )
        nearest = chosen[nearest]
        apart = np.maximum(*(np.abs(axis[nearest] - axis[index, None]) for axis in self._pixels.T))
        weights = (apart > self._too_near) & (distances <= self._settings.longest_arc)
        distances = distances.astype(np.float32)
        weights = weights / (
            np.expm1(self._variance)[nearest] + _TURBULENCE * np.cbrt(distances / 2000) ** 2
        )
        around, own = aligned_means(self.phasors, nearest, weights), self.phasors[index]
        pairs = np.repeat(np.arange(len(index)), 2).reshape(-1, 2)
        coherence, height = self._by_date(around, own, pairs)
        steps = increments(own)
        agreement, rise = self._by_increment(increments(around), steps, pairs)
        # Under steep gradients a mean misleads, above all at the network's rim.
        pairs[:, 0] = nearest[pairs[:, 0], (weights > 0).argmax(axis=1)]
        alone, rise_alone = self._by_increment(increments(self.phasors), steps, pairs)
        better = (alone > np.maximum(agreement, _SMOOTH)) & weights.any(axis=1)
        agreement[better], rise[better] = alone[better], rise_alone[better]
        moving = (agreement > np.maximum(_SMOOTH, coherence**2)) | (
            coherence < self.least_coherence
        )
        squared = np.where(agreement > _SMOOTH, np.maximum(agreement, coherence**2), coherence**2)
        variance = -np.log(squared.clip(0.05, 0.99))
        return around, coherence, agreement, variance, np.where(moving, rise, height)

    def _agreement_needed(self, probability: float) -> float:
        floor = max(_SEED_AGREEMENT, self._settings.least_coherence**2)
        return max(floor, self._by_increment.chance_level(probability))

    def _remove_heights(self, index: np.ndarray, heights: np.ndarray) -> None:
        raised = heights != 0
        self.phasors[index[raised]] *= phasors_of(-np.outer(heights[raised], self._pattern))


def _local_heights(arcs: np.ndarray, rise: np.ndarray, is_ds: np.ndarray) -> np.ndarray:
    """Heights against the surroundings, by a few damped Jacobi sweeps. DS lie on the ground."""
    count = len(is_ds)
    links, heights = adjacency(arcs, count), np.zeros(count, np.float32)
    degree = np.maximum(np.bincount(arcs.ravel(), minlength=count), 1)
    excess = np.bincount(arcs[:, 1], rise, count) - np.bincount(arcs[:, 0], rise, count)
    for _ in range(12 if rise.any() else 0):
        heights += 0.7 * ((links @ heights + excess) / degree - heights) * ~is_ds
    return heights


@kernel
def aligned_means(phasors: np.ndarray, nearest: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The unit (point, date) mean of each point's `nearest` series.

    Each series has a constant of its own, so it is first turned to match the sum so far. One that
    matches poorly counts less.
    """
    dates = phasors.shape[1]
    means = np.zeros((len(nearest), dates), np.complex64)
    for point in range(len(nearest)):
        total, power = means[point], np.float32(0)
        for rank in range(nearest.shape[1]):
            if weights[point, rank] == 0:
                continue
            other, match = phasors[nearest[point, rank]], np.complex64(0)
            for date in range(dates):
                match += total[date] * other[date].conjugate()
            turn = match / np.sqrt(power * dates) if power > 0 else 1.0
            factor, power = np.complex64(turn * weights[point, rank]), np.float32(0)
            for date in range(dates):
                total[date] += factor * other[date]
                power += total[date].real ** 2 + total[date].imag ** 2
        for date in range(dates):
            size = np.sqrt(total[date].real ** 2 + total[date].imag ** 2) + np.float32(1e-20)
            total[date] *= np.float32(1) / size
    return means
