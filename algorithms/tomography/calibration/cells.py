"""Coherence matrices of a block, averaged over cells that do not overlap."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core import batches
from ...core.centres import Centres
from ...core.covariance import CovarianceEstimator
from ..kronecker import separate

_LARGEST_DISPERSION = 0.25
# Among few images, speckle is often steady by chance, but seldom also this much above its cell.
_LEAST_BRIGHTNESS = 5.0


class Cells(NamedTuple):
    """Arrays that start with (row, column). An empty cell has no looks and an identity matrix."""

    coherence: np.ndarray  # (..., track, track)
    looks: np.ndarray
    ground: np.ndarray | None = None  # the coherence of the ground alone


def averaged_cells(samples: np.ndarray, valid: np.ndarray, cell: tuple[int, int]) -> Cells:
    """From `samples` (polarisation, track, row, column), their powers simply added.

    `valid` is (row, column) and `cell` holds odd sizes. Pixels past the last whole cell are unused.
    """
    found = [_covariance(images, valid, cell) for images in samples]
    looks = found[0][1]
    return Cells(_coherence(np.sum([matrices for matrices, _ in found], axis=0), looks), looks)


def separated_cells(
    samples: np.ndarray,
    valid: np.ndarray,
    cell: tuple[int, int],
    channels: list[int],
    cross_polar: int,
) -> Cells:
    """As `averaged_cells`, with the ground set apart by the polarisations `channels`."""
    joint, looks = _covariance(samples[channels].reshape(-1, *valid.shape), valid, cell)
    parts = separate(joint, len(channels), channels.index(cross_polar) if cross_polar >= 0 else -1)
    return Cells(_coherence(parts.mean, looks), looks, _coherence(parts.ground, looks))


def scatterer_cells(samples: np.ndarray, valid: np.ndarray, cell: tuple[int, int]) -> Cells:
    """As `averaged_cells`, over only the bright pixels of steady amplitude."""
    rows, columns = (size // step for size, step in zip(valid.shape, cell))
    whole = ..., slice(rows * cell[0]), slice(columns * cell[1])
    samples, valid = samples[whole], valid[whole]
    amplitude = np.linalg.norm(samples, axis=0)
    mean = amplitude.mean(axis=0)
    steady = valid & (amplitude.std(axis=0) < _LARGEST_DISPERSION * mean)
    by_cell = np.ma.masked_array(mean, ~valid).reshape(rows, cell[0], columns, cell[1])
    clutter = np.ma.median(by_cell.swapaxes(1, 2).reshape(rows, columns, -1), axis=-1).filled(0)
    bright = mean**2 > _LEAST_BRIGHTNESS * np.kron(clutter**2, np.ones(cell))
    return averaged_cells(samples, steady & bright, cell)


def _covariance(
    channels: np.ndarray, valid: np.ndarray, cell: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    centres = Centres.grid(
        *(range(step // 2, size - step // 2, step) for size, step in zip(valid.shape, cell))
    )
    matrices, looks = CovarianceEstimator(channels, cell, valid).at(centres)
    return matrices, looks.reshape(centres.shape)


def _coherence(packed: np.ndarray, looks: np.ndarray) -> np.ndarray:
    """Normalising each track also removes differences in their radiometric calibration."""
    matrices = batches.unpack_complex(packed, looks.size)
    tracks = np.arange(matrices.shape[-1])
    scale = 1 / np.sqrt(np.maximum(matrices[:, tracks, tracks].real, np.float32(1e-30)))
    matrices = matrices * scale[:, :, None] * scale[:, None, :]
    matrices[:, tracks, tracks] = 1
    return matrices.reshape(*looks.shape, *matrices.shape[1:])
