"""Unwrapping a set of points in space and time, through redundant short pairs.

Each date is paired with the next three. Every pair is unwrapped in space by minimum-cost flow,
with the arcs' own heights and recent rates as a prior, much as in Pepe and Lanari (2006). The pairs
then vote on each date's cycles, and those that fail to close measure the doubt (Yunjun, Fattahi and
Amelung 2019).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import spatial
from scipy.sparse import csgraph

from ..core.jit import kernel
from ..core.unwrapping import Mesh
from .arcs import ArcTest, adjacency, in_triangle, increments
from .epochs import Epochs, mean_phasor, nearest_congruent, phasors_of, wrap
from .fringes import any_slope
from .settings import Settings

LAGS = 3
_TIE_AGREEMENT = 0.4  # of increments; their SD is then 1.35 rad, and 2% of them wrap
_FALSE_TIE = 1e-3
_NO_TIE_VARIANCE = 20.0  # rad²: flow crosses such an arc almost for free
_ONE_PAIR = 1 / 6  # of those over an interval: outvoted beyond doubt
_WITNESSES = 7
_FOLLOWS = 0.5  # coherence: no rate that adds a cycle over the period leaves as much
_RECENT_DATES = 3.0  # the Gaussian SD over which the rate of an ordinary interval is fitted


class Unwrapped(NamedTuple):
    phase: np.ndarray  # (point, date); each group has an unknown series added
    groups: np.ndarray  # (point,) labels of the sets that `arcs` connect
    arcs: np.ndarray  # (arc, 2): coherent, and checked by a triangle
    reliability: np.ndarray  # (point,) 0 to 1: that no cycle is lost in any interval
    cycle_variance: np.ndarray  # (point,) (rad/yr)² that the doubtful cycles give the rate


def unwrap_points(
    pixels: np.ndarray,
    phase: np.ndarray,
    interval_variance: np.ndarray,
    slopes: np.ndarray,
    settings: Settings,
) -> Unwrapped:
    """Unwrap the (point, date) `phase` of three or more points. Missing dates, NaN, are filled.

    `interval_variance` and `slopes` are as in `ds_nodes.Nodes`, and 0 where nothing is known.
    """
    epochs, positions, count = settings.epochs, settings.metres(pixels), len(pixels)
    mesh = Mesh.triangulated(positions)
    first, second = mesh.arcs.T
    phase = fill_missing(phase, positions)
    steps = increments(phasors_of(phase))
    test = ArcTest(np.diff(epochs.height_phase), settings.largest_height)
    agreement, rise = test(steps, steps, mesh.arcs)
    tied = agreement > max(_TIE_AGREEMENT, test.chance_level(_FALSE_TIE))
    tied &= np.hypot(*(positions[second] - positions[first]).T) <= settings.longest_arc
    variance = np.where(tied, 0.05 - 2 * np.log(agreement + 1e-9), _NO_TIE_VARIANCE)

    dated = np.ascontiguousarray(phase.T)
    expected = _expected_changes(dated, mesh.arcs, rise * tied, agreement * tied, epochs)
    _follow_fringes(expected, pixels, mesh.arcs, slopes)
    doubts = np.ascontiguousarray(interval_variance.T)
    pair_cycles = np.zeros((LAGS, epochs.count, count), np.int16)
    for end in range(1, epochs.count):
        change, worst = np.zeros(len(first), np.float32), np.zeros(count, np.float32)
        for start in range(end - 1, max(end - LAGS, 0) - 1, -1):
            change += expected[start]
            np.maximum(worst, doubts[start], out=worst)
            pair_cycles[end - start - 1, end] = mesh.cycles(
                dated[end] - dated[start], variance + worst[first] + worst[second], change
            )

    arcs = mesh.arcs[tied]
    arcs = arcs[in_triangle(arcs, count)] if len(arcs) else arcs
    links = adjacency(arcs, count)
    groups = csgraph.connected_components(links)[1]
    cycles, dissent = close_pairs(pair_cycles, groups)
    # A lone point's slip is mended below; a patch that slips together is not.
    degree = np.asarray(links.sum(axis=1)) + 1
    for _ in range(2):
        dissent = (links @ dissent + dissent) / degree
    slip = np.clip((dissent - _ONE_PAIR) / (0.5 - _ONE_PAIR), 0, 1) ** 2 / 2
    unwrapped = phase + np.float32(2 * np.pi) * cycles
    unwrapped -= unwrapped.mean(axis=1, keepdims=True)
    _mend_lone_slips(unwrapped, (links @ unwrapped + unwrapped) / degree, positions, epochs.runs)
    return Unwrapped(
        unwrapped, groups, arcs, np.prod(1 - slip, axis=1), slip @ epochs.slip_leverage
    )


def _mend_lone_slips(
    phase: np.ndarray, means: np.ndarray, positions: np.ndarray, runs: np.ndarray
) -> None:
    """A noisy point whose wrapped phase follows its neighbours' takes their cycles."""
    suspects = np.flatnonzero(np.ptp(phase - means, axis=1) > 1.5 * np.pi)
    ranks = list(range(2, min(_WITNESSES + 1, len(phase)) + 1))
    nearest = spatial.cKDTree(positions).query(positions[suspects], ranks)[1]
    around = np.median(phase[nearest], axis=1)
    follows = np.abs(mean_phasor(phase[suspects] - around)) > _FOLLOWS
    mended = nearest_congruent(phase[suspects], around)
    # Across a long interval, neighbours may well part by a whole cycle.
    follows &= (np.abs(np.diff(mended - phase[suspects]))[:, np.diff(runs) == 0] > np.pi).any(
        axis=1
    )
    phase[suspects[follows]] = mended[follows]


def fill_missing(phase: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """On a date that it lacks, a point keeps its difference from the nearest that has it."""
    count = phase.shape[1]
    if not np.isnan(phase).any():
        return phase
    phase = phase.copy()
    forwards, backwards = zip(range(1, count), range(count)), zip(range(count - 1), range(1, count))
    for date, beside in [*forwards, *reversed(list(backwards))]:
        change, known = phase[:, date] - phase[:, beside], ~np.isnan(phase[:, beside])
        lacking, donors = known & np.isnan(change), ~np.isnan(change)
        if lacking.any():
            phase[lacking, date] = phase[lacking, beside]
            if donors.any():
                nearest = spatial.cKDTree(positions[donors]).query(positions[lacking])[1]
                phase[lacking, date] += change[donors][nearest]
    return phase


def _expected_changes(
    dated: np.ndarray, arcs: np.ndarray, rise: np.ndarray, agreement: np.ndarray, epochs: Epochs
) -> np.ndarray:
    """(date − 1, arc) radians from each arc's height and recent rate; less for a noisy arc."""
    by_height = np.outer(np.diff(epochs.height_phase).astype(np.float32), rise)
    changes = np.diff(dated, axis=0)
    motion = wrap(changes[:, arcs[:, 1]] - changes[:, arcs[:, 0]] - by_height)
    return by_height + (_recent_rates(epochs) @ motion) * agreement**2


def _recent_rates(epochs: Epochs) -> np.ndarray:
    """(interval, interval) weights that predict each change from a line through those around it.

    Long intervals may have wrapped, so the line is free to jump across them.
    """
    lengths, dates = np.diff(epochs.years), np.arange(epochs.count)
    usual, runs = np.median(lengths), epochs.runs
    weights = np.zeros((len(lengths), len(lengths)), np.float32)
    for interval, length in enumerate(lengths):
        width = max(_RECENT_DATES, 0.5 * length / usual)
        near = np.exp(-0.5 * ((dates - interval - 0.5) / width) ** 2) + 1e-12
        time = (
            epochs.years - (np.bincount(runs, near * epochs.years) / np.bincount(runs, near))[runs]
        )
        slope = near * time / (near @ time**2 + 0.1 * usual**2)
        weights[interval] = -length * np.cumsum(slope)[:-1]
    return weights


def _follow_fringes(
    expected: np.ndarray, pixels: np.ndarray, arcs: np.ndarray, slopes: np.ndarray
) -> None:
    """Where both ends see steep fringes, those predict the arc; where one does, half as steep."""
    seen = any_slope(slopes)
    offsets = pixels[arcs[:, 1]] - pixels[arcs[:, 0]]
    for interval in np.flatnonzero(seen.any(axis=0)):
        ends = seen[arcs, interval].sum(axis=1)
        steep = np.flatnonzero(ends)
        halves = np.sum(slopes[arcs[steep], interval] * offsets[steep, None], axis=(1, 2)) / 2
        expected[interval, steep] = halves + expected[interval, steep] * (1 - ends[steep] / 2)


def close_pairs(pair_cycles: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cycles of (point, date), and the share of the pairs over each interval that dissent.

    `pair_cycles[lag − 1, end]` holds those of the pair that ends on a date, up to a constant for
    each group. A date takes the median of its three pairs' votes.
    """
    lags, dates, count = pair_cycles.shape
    cycles, votes = np.zeros((dates, count), np.int32), np.empty((lags, count), np.int32)
    dissent, pairs = np.zeros((dates - 1, count), np.float32), np.zeros(dates - 1, np.float32)
    leader, lead = np.zeros((2, groups.max() + 1), np.int32)
    _vote(pair_cycles, groups, (votes, leader, lead), cycles, dissent, pairs)
    return cycles.T.astype(np.float32, order="C"), np.ascontiguousarray(dissent.T) / pairs


@kernel
def _vote(
    pair_cycles: np.ndarray,
    groups: np.ndarray,
    room: tuple[np.ndarray, np.ndarray, np.ndarray],
    cycles: np.ndarray,
    dissent: np.ndarray,
    pairs: np.ndarray,
) -> None:
    (lags, dates, count), (votes, leader, lead) = pair_cycles.shape, room
    for end in range(1, dates):
        for lag in range(lags):
            for point in range(count):
                votes[lag, point] = cycles[end - 1, point] + pair_cycles[0, end, point]
        for lag in range(1, min(lags, end)):
            # The constant is that of the majority, found in one pass (Boyer and Moore).
            lead[:] = 0
            for point in range(count):
                votes[lag, point] = cycles[end - lag - 1, point] + pair_cycles[lag, end, point]
                group, offset = groups[point], votes[lag, point] - votes[0, point]
                if lead[group] == 0:
                    leader[group] = offset
                lead[group] += 1 if offset == leader[group] else -1
            for point in range(count):
                votes[lag, point] -= leader[groups[point]]
        for point in range(count):
            a, b, c = votes[0, point], votes[1, point], votes[2, point]
            cycles[end, point] = max(min(a, b), min(max(a, b), c))
        for lag in range(min(lags, end)):
            for interval in range(end - lag - 1, end):
                pairs[interval] += 1
                for point in range(count):
                    dissent[interval, point] += votes[lag, point] != cycles[end, point]
