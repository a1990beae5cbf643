"""The sample covariance of a stack, over a boxcar window or over homogeneous neighbours."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from . import batches
from .boxcar import average_batch, boxcar_covariance, split_planes
from .centres import Centres, check_window
from .jit import kernel
from .looks import (
    Pixels,
    check_neighbours,
    gather_looks,
    interleave,
    list_looks,
    make_room,
    sum_products,
)
from .simd import LANES


class Covariance(NamedTuple):
    matrices: np.ndarray
    """`R[m, n] = mean(s_m·conj(s_n))` in the layout of `batches`; zero where there are no looks."""
    looks: np.ndarray
    """The number of pixels averaged, float32 (centre,)."""


class CovarianceEstimator:
    """Estimates covariance matrices in one block of complex samples (channel, row, column).

    `window` gives odd numbers of rows and columns, and is clipped at the block's edge. `valid` is
    (row, column) or (channel, row, column). A pixel that lacks any channel is left out altogether,
    which keeps the matrices positive semidefinite.
    """

    def __init__(
        self, samples: np.ndarray, window: tuple[int, int], valid: np.ndarray | None = None
    ) -> None:
        self.window = check_window(window)
        self._samples = samples
        self._usable = complete_pixels(samples, valid)
        self._planes: np.ndarray | None = None
        self._pixels: Pixels | None = None

    def at(self, centres: Centres, neighbours: np.ndarray | None = None) -> Covariance:
        """Average over each whole window, or over `neighbours` (centre, row, column) of it."""
        centres.check_inside(self._usable.shape)
        if neighbours is None:
            if self._planes is None:
                self._planes = split_planes(self._samples, self._usable, self.window)
            matrices, looks = boxcar_covariance(self._planes, self.window, centres)
        else:
            matrices, looks = self._over_neighbours(centres, neighbours)
        return Covariance(matrices, looks.ravel()[: centres.size])

    def _over_neighbours(
        self, centres: Centres, neighbours: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        check_neighbours(neighbours, centres, self.window)
        if self._pixels is None:
            self._pixels = interleave(self._samples, self._usable)
        channels, count = len(self._samples), batches.count(centres.size)
        matrices, looks = batches.empty(count, channels, channels, 2), batches.empty(count)
        chosen = (centres.rows, centres.columns, np.ascontiguousarray(neighbours, bool))
        _estimate(self._pixels, chosen, make_room(channels, self.window), matrices, looks)
        return matrices, looks


def complete_pixels(samples: np.ndarray, valid: np.ndarray | None) -> np.ndarray:
    """Where (row, column) every channel is valid and finite."""
    if samples.ndim != 3:
        raise ValueError(f"samples must be (channel, row, column), not {samples.shape}")
    with np.errstate(invalid="ignore", over="ignore"):
        present = np.isfinite(samples.sum(axis=0))
    if valid is not None:
        present &= valid if valid.ndim == 2 else valid.all(axis=0)
    return np.ascontiguousarray(present)


@kernel
def _estimate(
    pixels: Pixels,
    chosen: tuple[np.ndarray, np.ndarray, np.ndarray],
    room: tuple[np.ndarray, np.ndarray],
    matrices: np.ndarray,
    looks: np.ndarray,
) -> None:
    rows, columns, neighbours = chosen
    starts, staged = room
    for batch in range(len(matrices)):
        part = slice(batch * LANES, (batch + 1) * LANES)
        most = list_looks(pixels, rows[part], columns[part], neighbours[part], starts, looks[batch])
        gather_looks(pixels, starts[:most], (0, pixels.channels), staged, np.int64(0))  # type: ignore[arg-type]
        sum_products(staged, pixels.channels, most, matrices[batch])
        average_batch(matrices[batch], looks[batch])
