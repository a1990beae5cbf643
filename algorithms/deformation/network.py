"""The network of reliable points, chosen and unwrapped in overlapping tiles."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Callable, NamedTuple

import numpy as np
from scipy import spatial

from ..core.lookup import PixelIndex, by_label
from .candidates import Candidates
from .ds_nodes import Nodes
from .epochs import wrap
from .fringes import any_slope
from .selection import Selected, select_points
from .settings import Settings
from .spatial_unwrapping import unwrap_points

Mapper = Callable[[Callable, list], Iterable]
"""Like `map`; the caller may spread the work over threads."""
Box = tuple[slice, slice]  # rows and columns of cells

TILE_CELLS = 112
TILE_OVERLAP = 12  # cells on every side
_BRIDGED_CELLS = 10  # a DS that does not last is left out this near to a point that does


class Members(NamedTuple):
    """The chosen points, still wrapped."""

    pixels: np.ndarray  # (point, 2) row and column
    phase: np.ndarray  # (point, date); NaN on dates that a point lacks
    guide: np.ndarray  # the same, with a weak point's noise averaged down
    variance: np.ndarray  # rad² against the surroundings
    node: np.ndarray  # the index of a DS among the nodes; −1 for a PS

    def take(self, chosen: np.ndarray) -> Members:
        return Members(*(values[chosen] for values in self))


class Piece(NamedTuple):
    """What one tile makes of its points, those of its overlap included."""

    index: np.ndarray  # type: ignore[assignment]  # into the members
    phase: np.ndarray
    groups: np.ndarray
    owned: np.ndarray  # bool: in the tile's core
    arcs: np.ndarray  # (arc, 2) members, of which the first is owned
    reliability: np.ndarray
    cycle_variance: np.ndarray


class Network(NamedTuple):
    pixels: np.ndarray
    phase: np.ndarray  # (point, date), unwrapped, with missing dates filled
    complete: np.ndarray  # bool: none was missing
    variance: np.ndarray
    node: np.ndarray
    parts: np.ndarray  # from 1, largest first; no phase is known between two parts
    arcs: np.ndarray
    reliability: np.ndarray  # 0 to 1
    cycle_variance: np.ndarray  # (rad/yr)²

    @property
    def is_ds(self) -> np.ndarray:
        return self.node >= 0


class Tile(NamedTuple):
    core: Box
    points: np.ndarray  # the indices of those in the core and its overlap
    nodes: np.ndarray

    @classmethod
    def of(
        cls, core: Box, window: Box, points: PixelIndex, nodes: PixelIndex, settings: Settings
    ) -> Tile:
        return cls(core, *(each.within(_pixels_of(window, settings)) for each in (points, nodes)))


def select_tile(candidates: Candidates, nodes: Nodes, settings: Settings, tile: Tile) -> Members:
    core, ps, ds = tile
    pixels = np.concatenate([nodes.pixels[ds], candidates.pixels[ps]])
    phase = np.concatenate([nodes.phase[ds], candidates.phase[ps]])
    node = np.concatenate([ds, np.full(len(ps), -1)])
    found = select_points(pixels, phase, node >= 0, settings)
    owned = _within(pixels[found.index], core, settings)
    index, guide, variance = Selected(*(values[owned] for values in found))
    return Members(pixels[index], phase[index], guide, variance, node[index])


def unwrap_tile(members: Members, nodes: Nodes, settings: Settings, tile: Tile) -> Piece:
    core, index, near = tile
    index = index if len(index) >= 3 else index[:0]
    points, intervals = members.take(index), settings.epochs.count - 1
    owned = np.zeros(len(index), bool)
    owned[_within(points.pixels, core, settings)] = True
    if not len(index):
        empty = points.variance
        return Piece(index, points.phase, index, owned, points.pixels, empty, empty)
    is_ds = points.node >= 0
    variance = np.zeros((len(index), intervals), np.float32)
    variance[is_ds] = nodes.interval_variance[points.node[is_ds]]
    slopes = np.zeros((len(index), intervals, 2), np.float16)
    if any_slope(nodes.slopes[near]).any():  # a PS takes those of the DS in its cell
        away, nearest = spatial.cKDTree(nodes.pixels[near] / settings.cell).query(
            points.pixels / settings.cell
        )
        slopes[away < 1] = nodes.slopes[near[nearest[away < 1]]]
    found = unwrap_points(points.pixels, points.guide, variance, slopes, settings)
    phase = found.phase + np.nan_to_num(wrap(points.phase - points.guide))
    arcs = index[found.arcs[owned[found.arcs[:, 0]]]]
    return Piece(index, phase, found.groups, owned, arcs, found.reliability, found.cycle_variance)


def anchors(members: Members, nodes: Nodes, settings: Settings) -> np.ndarray:
    """Bool: the points that last, and the other DS where nothing near them does."""
    lasting = np.append(nodes.lasting, True)[members.node]
    if lasting.all() or not lasting.any():
        return np.ones(len(lasting), bool)
    positions = settings.metres(members.pixels)
    away = spatial.cKDTree(positions[lasting]).query(positions[~lasting], [3])[0][:, 0]
    lasting[~lasting] = away > _BRIDGED_CELLS * settings.cell_metres
    return lasting


def centred(values: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Values minus the mean of their part."""
    result = values.copy()
    for members in by_label(parts).values():
        result[members] -= values[members].mean(axis=0, dtype=float).astype(values.dtype)
    return result


def _within(pixels: np.ndarray, box: Box, settings: Settings) -> np.ndarray:
    return PixelIndex(pixels).within(_pixels_of(box, settings))


def _pixels_of(box: Box, settings: Settings) -> tuple[slice, slice]:
    rows, columns = (slice(b.start * size, b.stop * size) for b, size in zip(box, settings.cell))
    return rows, columns
