"""Tying separately unwrapped tiles into one network: by shared points, then by long arcs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core.lookup import by_label
from ..core.unwrapping import Mesh
from .candidates import rank_in_cell
from .epochs import wrap
from .network import Members, Network, Piece
from .settings import Settings
from .spatial_unwrapping import fill_missing
from .temporal_unwrapping import TemporalUnwrapper

_SMALLEST_PART = 6
_MOST_WITNESSES = 200
_MOST_SLIPS = 0.1  # the share of dates on which a witness may be a cycle off
_THINNING = 4  # cells to each end of a long arc


class _Tie(NamedTuple):
    witnesses: int  # the points or arcs that agree on it
    first: int
    second: int
    offset: np.ndarray  # (date,) to add to the second group


def tie_tiles(members: Members, pieces: list[Piece], settings: Settings) -> Network | None:
    """None if no points hold together."""
    count = len(members.pixels)
    starts = np.cumsum([0, *(piece.groups.max(initial=-1) + 1 for piece in pieces)])
    phase = np.zeros_like(members.phase)
    groups = starts[-1] + np.arange(count)
    reliability, cycle_variance = np.zeros((2, count), np.float32)
    for piece, start in zip(pieces, starts):
        index, owned = piece.index[piece.owned], piece.owned
        phase[index], groups[index] = piece.phase[owned], start + piece.groups[owned]
        reliability[index] = piece.reliability[owned]
        cycle_variance[index] = piece.cycle_variance[owned]

    ties, torn = [], np.zeros(count, np.float32)
    time = settings.epochs.time
    for piece, start in zip(pieces, starts):
        shared = piece.index[~piece.owned]
        pairs = np.stack([groups[shared], start + piece.groups[~piece.owned]], axis=1)
        offsets = phase[shared] - piece.phase[~piece.owned]
        real = ~np.isnan(members.phase[shared])
        for tie, rows, departure in _agreed_ties(pairs, offsets, real):
            ties.append(tie)
            torn[shared[rows]] = np.maximum(
                torn[shared[rows]], np.abs(departure @ time / (time @ time))
            )
    # Where two tiles disagree, either may be right.
    reliability *= 1 - np.minimum(torn * np.ptp(time) / (2 * np.pi), 1) / 2
    cycle_variance += torn**2 / 2
    groups = _join(phase, groups, ties)
    groups = _join(phase, groups, _long_ties(members, phase, groups, settings))

    parts = _number_parts(groups)
    kept = parts > 0
    if not kept.any():
        return None
    arcs = np.concatenate([piece.arcs for piece in pieces])
    arcs = (np.cumsum(kept) - 1)[arcs[kept[arcs[:, 0]] & (parts[arcs[:, 0]] == parts[arcs[:, 1]])]]
    missing = np.isnan(members.phase)
    members_of = by_label(parts)
    for part in np.unique(parts[kept & missing.any(axis=1)]):
        inside = members_of[part]
        gapped = np.where(missing[inside], np.float32(np.nan), phase[inside])
        phase[inside] = fill_missing(gapped, settings.metres(members.pixels[inside]))
    phase -= phase.mean(axis=1, keepdims=True)
    columns = members.pixels, phase, ~missing.any(axis=1), members.variance, members.node, parts
    pixels, phase, complete, variance, node, parts = (values[kept] for values in columns)
    doubts = reliability[kept], cycle_variance[kept]
    return Network(pixels, phase, complete, variance, node, parts, arcs, *doubts)


def _agreed_ties(
    pairs: np.ndarray, offsets: np.ndarray, real: np.ndarray
) -> Iterator[tuple[_Tie, np.ndarray, np.ndarray]]:
    """For each pair of groups: the median offset, its rows, and how each departs from it.

    `real` marks the dates that were measured and not filled.
    """
    rows_of = defaultdict(list)
    for row, pair in enumerate(pairs.tolist()):
        rows_of[tuple(pair)].append(row)
    for (first, second), found in rows_of.items():
        if len(found) < 2:
            continue
        rows = np.array(found)
        changes = np.diff(offsets[rows], axis=1)
        measured = real[rows, 1:] & real[rows, :-1]
        usual = np.median(changes[:: 1 + len(rows) // _MOST_WITNESSES], axis=0)
        for interval in np.flatnonzero(measured.any(axis=0) & ~measured.all(axis=0)):
            usual[interval] = np.median(changes[measured[:, interval], interval])
        departure = np.cumsum(np.pad(np.where(measured, changes - usual, 0), ((0, 0), (1, 0))), 1)
        departure -= np.median(departure, axis=1, keepdims=True)
        # Medians of changes add up their mistakes, which the medians of the dates then mend.
        mended = np.median(departure[:: 1 + len(rows) // _MOST_WITNESSES], axis=0)
        departure -= mended
        witnesses = np.count_nonzero(np.mean(np.abs(departure) > np.pi, axis=1) <= _MOST_SLIPS)
        if witnesses >= 2:
            offset = np.concatenate([[0], np.cumsum(usual)]) + mended
            yield _Tie(int(witnesses), first, second, offset), rows, departure


def _join(phase: np.ndarray, groups: np.ndarray, ties: list[_Tie]) -> np.ndarray:
    """Shift `phase` along the best attested ties first. Returns the new groups."""
    if not ties:
        return groups
    named = sorted({group for tie in ties for group in (tie.first, tie.second)})
    place = {group: index for index, group in enumerate(named)}
    roots, shifts = np.arange(len(named)), np.zeros((len(named), phase.shape[1]), np.float32)
    for tie in sorted(ties, key=lambda tie: -tie.witnesses):
        first, second = place[tie.first], place[tie.second]
        if roots[first] != roots[second]:
            moved = roots == roots[second]
            shifts[moved] += shifts[first] + tie.offset - shifts[second]
            roots[moved] = roots[first]
    joined = np.flatnonzero(np.isin(groups, named))
    at = np.searchsorted(named, groups[joined])
    phase[joined] += shifts[at]
    groups = groups.copy()
    groups[joined] = np.array(named)[roots[at]]
    return groups


def _long_ties(
    members: Members, phase: np.ndarray, groups: np.ndarray, settings: Settings
) -> list[_Tie]:
    """Arcs between groups, each unwrapped in time alone. They reach beyond the tiles' overlap."""
    sizes = np.bincount(groups)
    eligible = np.flatnonzero((sizes[groups] >= 3) & ~np.isnan(members.phase).any(axis=1))
    if len(np.unique(groups[eligible])) < 2:
        return []
    coarse = settings.cell[0] * _THINNING, settings.cell[1] * _THINNING
    best = rank_in_cell(members.pixels[eligible], members.variance[eligible], coarse) == 0
    ends = eligible[best | (sizes[groups[eligible]] < _MOST_WITNESSES)]
    positions = settings.metres(members.pixels)
    arcs = (
        ends[Mesh.triangulated(positions[ends]).arcs] if len(ends) >= 3 else np.zeros((0, 2), int)
    )
    arcs = np.where(groups[arcs[:, :1]] < groups[arcs[:, 1:]], arcs, arcs[:, ::-1])
    lengths = np.hypot(*(positions[arcs[:, 1]] - positions[arcs[:, 0]]).T)
    arcs = arcs[(groups[arcs[:, 0]] != groups[arcs[:, 1]]) & (lengths <= settings.longest_arc)]
    guide = members.guide[arcs[:, 1]] - members.guide[arcs[:, 0]]
    found = TemporalUnwrapper(settings.epochs, settings.largest_height).unwrap(guide)
    smooth = phase[arcs] - wrap(members.phase[arcs] - members.guide[arcs])
    offsets = found.phase - (smooth[:, 1] - smooth[:, 0])
    good = found.significant & (found.coherence > 0.7)
    real = np.ones(offsets[good].shape, bool)
    return [tie for tie, _, _ in _agreed_ties(groups[arcs[good]], offsets[good], real)]


def _number_parts(groups: np.ndarray) -> np.ndarray:
    """Number the groups from the largest. Those too small to check themselves get 0."""
    sizes = np.bincount(groups)
    numbers = np.empty(len(sizes), np.int32)
    numbers[np.argsort(-sizes, kind="stable")] = np.arange(1, len(sizes) + 1)
    numbers[sizes < np.clip(sizes.max(initial=0), 3, _SMALLEST_PART)] = 0
    return numbers[groups]
