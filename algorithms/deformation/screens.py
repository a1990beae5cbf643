"""What the network says about every pixel: its smooth phase, its motion and its ground height."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np

from .atmosphere import date_variances, find_steps, motion_filter
from .epochs import densest
from .motion import MotionModel
from .network import Network, centred
from .pooling import PooledRates, measure_redness, pool_rates
from .settings import Settings
from .surface import Grid

_PHASE_NEIGHBOURS = 16
_HEIGHT_NEIGHBOURS = 32
_FEWEST_GROUND_POINTS = 10


@dataclass(frozen=True, eq=False)
class Screens:
    """Float32 layers on the nodes of `grid`."""

    grid: Grid
    phase: np.ndarray  # (node, date): all that is smooth in space
    motion: np.ndarray  # (node, date): that less height, known delays and the part's mean
    filtered: np.ndarray  # (node, date): and without turbulence
    ground: np.ndarray  # (node, 1): the smooth part of the height error, in metres
    model: MotionModel
    steps: list[int]  # the dates before which the ground moved suddenly
    redness: float  # how much more the rate of fields suffers from speckle than from white noise
    pooled: PooledRates | None


def make_screens(
    network: Network,
    settings: Settings,
    shape: tuple[int, int],
    correct: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> Screens:
    """`correct` takes known delays out of the network's (point, date) phase."""
    epochs, grid = settings.epochs, Grid.around(network, settings, shape)
    height_phase = epochs.height_phase.astype(np.float32)
    corrected = centred(correct(centred(network.phase, network.parts)), network.parts)
    variance = date_variances(corrected, settings.metres(network.pixels), epochs)
    heights = (corrected @ epochs.height_estimator()).astype(np.float32)
    ground, leak = _ground_and_leak(heights, network, settings, grid, variance)

    weights = 1 / (1.05 - network.coherence)
    smoother = grid.smoother(network, settings, weights, _PHASE_NEIGHBOURS)
    height_term = heights[:, None] * height_phase

    def surface(values: np.ndarray) -> np.ndarray:
        # Local planes flatten a bowl; a second pass over what they missed restores it.
        first = smoother @ values
        return first + smoother @ ((values - grid.sample(first, network.pixels)) * own[:, None])

    own = grid.parts_at(network.pixels) == network.parts
    phase = surface(network.phase - height_term) + (ground + leak) * height_phase
    motion = surface(corrected - height_term) + leak * height_phase

    steps = find_steps(grid.sample(motion, network.pixels), epochs.motion_basis(), variance)
    model = MotionModel(epochs, variance, steps)
    filtered = motion
    if settings.filter_days:
        passed = motion_filter(epochs, variance, steps, settings.filter_days)
        filtered = motion @ passed.astype(np.float32)
    local, _ = epochs.split_height((network.phase - grid.sample(phase, network.pixels))[own])
    rates, is_ds, pooled = model.rates(np.zeros_like(local), local), network.is_ds[own], None
    if settings.pool_fields and is_ds.any():
        pooled = pool_rates(grid, model.rates(motion), network.pixels[own], rates, is_ds)
    redness = measure_redness(rates[is_ds])
    return Screens(grid, phase, motion, filtered, ground, model, steps, redness, pooled)


def _ground_and_leak(
    heights: np.ndarray, network: Network, settings: Settings, grid: Grid, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Split the smooth part of the heights into real ground and atmosphere that mimics height.

    The split follows the variance that the atmosphere is known to have. Zero height is the
    median of the fields, which lie on the ground, or else the commonest height.
    """
    levels, weights = np.zeros((2, len(heights)), np.float32)
    datums = np.zeros(network.parts.max() + 1, np.float32)
    for part in range(1, len(datums)):
        members = network.parts == part
        fields = members & network.is_ds
        has_ground = np.count_nonzero(fields) >= _FEWEST_GROUND_POINTS
        datums[part] = np.median(heights[fields]) if has_ground else _commonest(heights[members])
        for kind in filter(np.any, (fields, members & ~fields)):
            levels[kind] = heights[kind] - np.median(heights[kind])
            weights[kind] = 1 / (_roughness(heights, network.arcs, kind) + 1e-3)
    smooth = (grid.smoother(network, settings, weights, _HEIGHT_NEIGHBOURS) @ levels)[:, None]
    expected = variance @ settings.epochs.height_estimator() ** 2
    share = np.float32(
        min(1.0, 1.5 * expected / (grid.sample(smooth, network.pixels).var() + 1e-9))
    )
    return (1 - share) * smooth, share * smooth + datums[grid.parts.reshape(-1, 1)]


def _commonest(values: np.ndarray) -> float:
    return float(np.median(values[densest(values, 0.3)]))


def _roughness(heights: np.ndarray, arcs: np.ndarray, members: np.ndarray) -> float:
    """The variance of heights from one of `members` to the next."""
    first, second = arcs[members[arcs].all(axis=1)].T
    if len(first) < _FEWEST_GROUND_POINTS:
        return float(heights.var())
    return float(np.mean((heights[first] - heights[second]) ** 2) / 2)
