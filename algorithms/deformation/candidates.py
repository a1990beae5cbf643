"""Candidates for the first-order network: the likeliest few points of every cell."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .patch import Patch
from .settings import Settings

_CLEAR_MEMBERSHIP = 3.0  # nats


class Candidates(NamedTuple):
    pixels: np.ndarray  # (point, 2) row and column
    phase: np.ndarray  # (point, date), wrapped
    dispersion: np.ndarray
    is_ds: np.ndarray

    def take(self, chosen: np.ndarray) -> Candidates:
        return Candidates(*(values[chosen] for values in self))


def find_candidates(patch: Patch, settings: Settings) -> Candidates:
    """Pixels of steady amplitude, and the coherent fields at the centres of cells."""
    steady = patch.inside() & (patch.dispersion < settings.largest_dispersion) & settings.use_ps
    ranks = rank_in_cell(patch.pixels(steady), patch.dispersion[steady], settings.cell)
    steady[steady] = ranks < settings.ps_per_cell
    kinds = np.zeros(np.count_nonzero(steady), bool)
    found = [
        Candidates(patch.pixels(steady), patch.own_phase(steady), patch.dispersion[steady], kinds)
    ]
    if settings.use_ds:
        found.append(_field_candidates(patch, settings))
    return merge_candidates(found, settings)


def merge_candidates(parts: list[Candidates], settings: Settings) -> Candidates:
    """Join the candidates of blocks, with a result that does not show where the blocks met."""
    joined = Candidates(*map(np.concatenate, zip(*parts)))
    joined = joined.take(np.lexsort((joined.is_ds, *joined.pixels.T[::-1])))
    ps = ~joined.is_ds
    kept = joined.is_ds.copy()
    ranks = rank_in_cell(joined.pixels[ps], joined.dispersion[ps], settings.cell)
    kept[ps] = ranks < settings.ps_per_cell
    return joined.take(kept)


def rank_in_cell(pixels: np.ndarray, cost: np.ndarray, cell: tuple[int, int]) -> np.ndarray:
    """0 for the point of least cost in its cell, 1 for the next, and so on."""
    rows, columns = (pixels // cell).T
    cells = rows * (columns.max(initial=0) + 1) + columns
    order = np.lexsort((cost, cells))
    ranks = np.empty(len(order), int)
    ranks[order] = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
    return ranks


def _field_candidates(patch: Patch, settings: Settings) -> Candidates:
    rows, columns = (
        (np.arange(count) + first) % size == size // 2
        for count, first, size in zip(patch.usable.shape, patch.origin, settings.cell)
    )
    centres = patch.inside() & np.outer(rows, columns)
    linked = patch.linked_phase(centres, settings)
    found = Candidates(
        patch.pixels(centres), linked.phase.T, patch.dispersion[centres], centres[centres]
    )
    enough = linked.looks >= settings.fewest_neighbours
    return found.take(enough & (linked.membership > _CLEAR_MEMBERSHIP))
