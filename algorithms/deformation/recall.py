"""What a finished map tells the network of its update: where the PS and the DS are.

The latest dates are too few to tell a weak PS from noise, or to find its height. The map's own
dates have done both.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core.lookup import PixelIndex
from .candidates import Candidates, rank_in_cell
from .epochs import wrap
from .patch import Patch
from .settings import cell_counts


class Recalled(NamedTuple):
    ps: PixelIndex  # the most coherent of each cell
    height_phase: np.ndarray  # (PS, date) rad
    ds_cells: np.ndarray  # bool (row, column) of cells: those with DS, and beside them


def best_ps(
    pixels: np.ndarray, is_ps: np.ndarray, coherence: np.ndarray, cell: tuple[int, int]
) -> np.ndarray:
    """The index of the most coherent PS in each cell."""
    index = np.flatnonzero(is_ps)
    return index[rank_in_cell(pixels[index], -coherence[index], cell) == 0]


def cells_around(pixels: np.ndarray, cell: tuple[int, int], shape: tuple[int, int]) -> np.ndarray:
    """Bool, of a scene of `shape` pixels."""
    cells = np.zeros(cell_counts(shape, cell), bool)
    cells[tuple((pixels // cell).T)] = True
    return ndimage.binary_dilation(cells, np.ones((3, 3)))


def recall_candidates(patch: Patch, recalled: Recalled) -> Candidates:
    """Those in the core of `patch`, with their heights taken out."""
    pixels, index = recalled.ps.pixels, recalled.ps.within(patch.window)
    index = index[patch.inside()[tuple((pixels[index] - patch.origin).T)]]
    rows, columns = (pixels[index] - patch.origin).T
    phase = wrap(np.angle(patch.samples[:, rows, columns].T) - recalled.height_phase[index])
    phase[~patch.valid[:, rows, columns].T] = np.nan
    return Candidates(pixels[index], phase, np.zeros(len(index), np.float32))
