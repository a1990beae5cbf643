"""The first-order network: reliable points, unwrapped in time and space."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Callable, NamedTuple

import numpy as np

from .arcs import arcs_to, distinct, nearest_arcs, redundant_arcs, second_best
from .candidates import Candidates, rank_in_cell
from .integration import integrate
from .settings import Settings
from .tracking import Tracker, Tracks

Mapper = Callable[[Callable, list], Iterable]
"""Like `map`; the caller may spread the work over threads."""

_FALSE_ARCS_PER_CELL = 0.016
_CELLS_IN_REACH = 2  # a candidate is first tried against as many others as these hold
_GROWTH_ROUNDS = 3
_SMALLEST_PART = 6
_CHUNK = 4096


class Network(NamedTuple):
    pixels: np.ndarray  # (point, 2) row and column
    phase: np.ndarray  # (point, date), unwrapped in space; differences also in time
    coherence: np.ndarray  # the mean of the point's arcs
    is_ds: np.ndarray
    parts: np.ndarray  # from 1, largest first; no phase is known between two parts
    arcs: np.ndarray  # (arc, 2)
    rejected_arcs: int


def build_network(
    candidates: Candidates, settings: Settings, mapper: Mapper = map
) -> Network | None:
    """Keep the candidates whose phase is stable and tie them together; None if there are none."""
    follower = _ArcFollower(settings, mapper)
    points = _stable_points(candidates, settings, follower)
    if len(points.pixels) < 3:
        return None
    arcs = redundant_arcs(settings.metres(points.pixels), settings.longest_arc)
    tracks = follower.follow(points.phase, arcs)
    good = tracks.coherence >= follower.threshold
    arcs, tracks = arcs[good], Tracks(tracks.phase[good], tracks.coherence[good])
    phase, agreeing, groups = integrate(points.phase, arcs, tracks)
    parts = _number_parts(groups)
    if not parts.any():
        return None
    kept = parts > 0
    agreeing &= kept[arcs[:, 0]]
    arcs = (np.cumsum(kept) - 1)[arcs[agreeing]]
    ends = arcs.ravel()
    coherence = np.bincount(ends, np.repeat(tracks.coherence[agreeing], 2)) / np.bincount(ends)
    phase, parts = phase[kept], parts[kept]
    rejected = len(good) - len(arcs)
    return Network(points.pixels[kept], phase, coherence, points.is_ds[kept], parts, arcs, rejected)


def centred(values: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Values minus the mean of their part."""
    result = values.copy()
    for part in np.unique(parts):
        members = parts == part
        result[members] -= values[members].mean(axis=0, dtype=float).astype(values.dtype)
    return result


class _ArcFollower:
    def __init__(self, settings: Settings, mapper: Mapper) -> None:
        self._tracker = Tracker(settings.epochs, settings.largest_height)
        self._mapper = mapper
        by_chance = self._tracker.chance_level(_FALSE_ARCS_PER_CELL / settings.ps_per_cell**2)
        self.threshold = max(settings.least_coherence, by_chance)

    def follow(self, phase: np.ndarray, arcs: np.ndarray, keep_series: bool = True) -> Tracks:
        def follow_part(part: slice) -> Tracks:
            return self._tracker.follow(phase[arcs[part, 1]] - phase[arcs[part, 0]])

        dates = phase.shape[1] if keep_series else 0
        tracks = Tracks(np.empty((len(arcs), dates), np.float32), np.empty(len(arcs), np.float32))
        parts = [slice(first, first + _CHUNK) for first in range(0, len(arcs), _CHUNK)]
        for part, found in zip(parts, self._mapper(follow_part, parts)):
            tracks.phase[part], tracks.coherence[part] = found.phase[:, :dates], found.coherence
        return tracks


def _stable_points(
    candidates: Candidates, settings: Settings, follower: _ArcFollower
) -> Candidates:
    """The best PS and the DS of each cell, among candidates with two coherent arcs.

    Where most candidates are noise, a good one may have only bad ones around it. So those that
    fail are tried again against the nearest that have passed.
    """
    positions = settings.metres(candidates.pixels)
    stability = np.zeros(len(positions), np.float32)
    if len(positions) < 3:
        return candidates
    arcs = nearest_arcs(positions, _CELLS_IN_REACH * settings.ps_per_cell, settings.longest_arc)
    tried, coherence = arcs[:0], stability[:0]
    for _ in range(1 + _GROWTH_ROUNDS):
        arcs = distinct(arcs[~np.isin(arcs @ (len(positions), 1), tried @ (len(positions), 1))])
        found = follower.follow(candidates.phase, arcs, keep_series=False)
        tried, coherence = (
            np.concatenate([tried, arcs]),
            np.concatenate([coherence, found.coherence]),
        )
        stability = second_best(tried, coherence, len(positions))
        stable = stability >= follower.threshold
        if stable.all() or not stable.any():
            break
        starts, ends = np.flatnonzero(~stable), np.flatnonzero(stable)
        arcs = arcs_to(positions, starts, ends, 3, settings.longest_arc)
    ps = ~candidates.is_ds
    stable[ps] &= rank_in_cell(candidates.pixels[ps], -stability[ps], settings.cell) == 0
    return candidates.take(stable)


def _number_parts(groups: np.ndarray) -> np.ndarray:
    """Number the groups from the largest. Those too small to check themselves get 0."""
    sizes = np.bincount(groups)
    numbers = np.empty(len(sizes), np.int32)
    numbers[np.argsort(-sizes, kind="stable")] = np.arange(1, len(sizes) + 1)
    numbers[sizes < np.clip(sizes.max(), 3, _SMALLEST_PART)] = 0
    return numbers[groups]
