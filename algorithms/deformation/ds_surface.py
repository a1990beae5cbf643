"""What the DS add to the smooth screen, node by node, for every pixel of theirs to read."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core.robust import robust_sd
from .ds_nodes import BROKEN, Nodes
from .epochs import mean_phasor, soft_gain
from .grid import Grid
from .motion import MotionModel
from .network import Mapper
from .pooling import OVERLAP, pool_rates
from .settings import Settings

_OWN_RATE = 9.0  # variances: beyond three SDs a DS is believed against its surroundings
OFFERED_CELLS = 2.5  # how far a pixel may look for its DS: beyond any window that an edge spoils
_SHARP = 0.5  # rad RMS over the dates, of the second difference between cells


class DsSurface(NamedTuple):
    """Float32, by node of the grid. A node beside a DS takes the mean of those around it."""

    local: np.ndarray  # (node, date) rad against the screen, without height
    height: np.ndarray  # metres against the screen
    rate_variance: np.ndarray  # (mm/yr)²
    coherence: np.ndarray  # of `local` with its line
    lasting_coherence: np.ndarray
    short_coherence: np.ndarray  # 0 where there is no DS
    rate: np.ndarray  # mm/yr, the screen's included
    offered: np.ndarray  # bool: a lasting DS was linked here, near a sharp bend
    sharp: np.ndarray  # bool: the rate bends too sharply for a window


class PsRates(NamedTuple):
    pixels: np.ndarray
    rate: np.ndarray  # mm/yr against the screen
    variance: np.ndarray


def make_ds_surface(
    grid: Grid,
    smooth_rate: np.ndarray,
    nodes: Nodes,
    bridged: np.ndarray,
    ps: PsRates,
    model: MotionModel,
    settings: Settings,
    mapper: Mapper = map,
) -> DsSurface:
    """The phase of `nodes` is unwrapped, and against the screen.

    Those that are `bridged` took no part in the screen. They follow it across every break of
    their coherence, and keep their own course only if its rate is beyond doubt.
    """
    epochs, scale = settings.epochs, settings.epochs.mm_per_radian
    broken = nodes.interval_variance >= np.float32(BROKEN)
    local, variance = nodes.phase.copy(), nodes.rate_variance * scale**2
    changes = np.diff(local[bridged], axis=1) * ~broken[bridged]
    local[bridged] = np.cumsum(np.pad(changes, ((0, 0), (1, 0))), axis=1)
    adrift = ~nodes.lasting & ~bridged
    variance[adrift] += broken[adrift] @ epochs.slip_leverage * (scale**2 / 12)
    local += np.outer(nodes.closure * nodes.lasting, epochs.time)  # the long pair has no bias
    local, height = epochs.split_height(local - local.mean(axis=1, keepdims=True))
    rate = model.own_rate(local)
    per_rate = (epochs.time / scale).astype(np.float32)
    coherence = np.abs(mean_phasor(local - rate[:, None] * per_rate))
    believed = np.where(bridged, soft_gain(rate**2, _OWN_RATE * variance), 1).astype(np.float32)

    at, shape = grid.nodes_at(nodes.pixels), grid.parts.shape
    local, height = (_spread(grid, at, (each.T * believed).T) for each in (local, height))
    total = smooth_rate + _spread(grid, at, rate * believed)
    sharp = _is_sharp(total.reshape(shape) * per_rate.std(), grid.parts).ravel()
    if settings.pool_rates and len(at):
        cells = np.concatenate([at, grid.nodes_at(ps.pixels)])
        weights = np.concatenate([1 / (OVERLAP * variance + 1e-6), 1 / ps.variance])
        weights *= ~sharp[cells]
        # A trace of the screen everywhere carries the surface over gaps.
        weight = np.bincount(cells, weights, len(total)) + 1e-3 / (np.median(variance) + 1e-6)
        own = np.bincount(cells, weights * np.concatenate([rate, ps.rate]), len(total)) / weight
        rates = np.where(sharp, total, smooth_rate + own).reshape(shape)
        pooled = pool_rates(rates, weight.reshape(shape), grid.parts, mapper).ravel()
        change = (pooled - total) * ~sharp
        change[at] *= 1 - soft_gain(change[at] ** 2, _OWN_RATE * variance)
        change = change.astype(np.float32)
        local += change[:, None] * per_rate
        total = total + change
    lasting = np.zeros(len(total), bool)
    lasting[at[nodes.lasting]] = True
    lasting &= ndimage.maximum_filter(
        sharp.reshape(shape), 2 * int(OFFERED_CELLS + 0.5) + 1
    ).ravel()
    numbers = variance, coherence, nodes.lasting_coherence, nodes.short_coherence
    spread = [_spread(grid, at, each) for each in numbers]
    return DsSurface._make([local, height, *spread, total, lasting, sharp])


def _spread(grid: Grid, at: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`values` on the nodes `at`; their mean on the nodes beside those; else 0."""
    result = np.zeros((grid.parts.size, *values.shape[1:]), np.float32)
    known, parts = np.zeros(grid.parts.size, bool), grid.parts.ravel()
    result[at], known[at] = values, True
    near = ndimage.binary_dilation(known.reshape(grid.parts.shape), np.ones((3, 3))).ravel()
    beside, width = np.flatnonzero(near & ~known), grid.parts.shape[1]
    total, count = np.zeros_like(result[beside]), np.zeros(len(beside), np.float32)
    for offset in (np.arange(-1, 2)[:, None] * width + np.arange(-1, 2)).ravel():
        other = np.clip(beside + offset, 0, len(known) - 1)
        used = known[other] & (parts[other] == parts[beside])
        total[used] += result[other[used]]
        count += used
    result[beside] = (total.T / np.maximum(count, 1)).T
    return result


def _is_sharp(phase: np.ndarray, parts: np.ndarray) -> np.ndarray:
    sharp = np.zeros(phase.shape, bool)
    for values, labels, marks in ((phase, parts, sharp), (phase.T, parts.T, sharp.T)):
        same = (labels[:-2] == labels[1:-1]) & (labels[2:] == labels[1:-1])
        bend = np.diff(values, 2, axis=0)
        noise = robust_sd(bend[same]) if same.any() else 0
        marks[1:-1] |= same & (np.abs(bend) > max(_SHARP, 3 * noise))
    return ndimage.binary_dilation(sharp, np.ones((3, 3)))
