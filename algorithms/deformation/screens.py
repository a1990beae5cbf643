"""What the network says about every pixel: its smooth phase, its motion and its ground height."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy import spatial

from ..core.lookup import by_label
from .atmosphere import ApsFilter, date_variances
from .ds_nodes import Nodes
from .ds_surface import DsSurface, PsRates, make_ds_surface
from .epochs import densest
from .grid import Grid
from .motion import BROAD, GIVEN, LOCAL, MotionModel
from .network import Mapper, Network, centred
from .settings import Settings
from .steps import Step, find_steps
from .surface import Smoother

_NEIGHBOURS = 16
_HEIGHT_NEIGHBOURS = 32
_SHARPENING = 2
_ROBUST_ROUNDS = 2
_LEAST_VARIANCE = 0.05  # rad²: no point, however clean, speaks for the ground around it better
_FEWEST_GROUND_POINTS = 5
_MUCH = 0.15  # of the points
_SURE = 0.9  # reliability
_CHUNK = 16_384


@dataclass(frozen=True, eq=False)
class Screens:
    """Float32 layers on the nodes of `grid`."""

    grid: Grid
    phase: np.ndarray  # (node, date): all that the ground shows, that of the DS included
    motion: np.ndarray  # (node, date): the smooth part less height, known delays and its mean
    filtered: np.ndarray  # (node, date): and without the APS
    ground: np.ndarray  # (node, 1): the ground's height error in metres, that of the DS included
    reliability: np.ndarray  # (node,)
    cycle_variance: np.ndarray  # (node,) (mm/yr)²
    ds: DsSurface
    model: MotionModel
    steps: list[Step]  # those that were found


def make_screens(
    network: Network,
    first: Network,
    nodes: Nodes,
    settings: Settings,
    shape: tuple[int, int],
    correct: Callable[[np.ndarray], np.ndarray] = np.asarray,
    mapper: Mapper = map,
) -> Screens:
    """`first` is the network that also held the DS which do not last.

    `correct` takes known delays out of the network's (point, date) phase.
    """
    epochs, positions = settings.epochs, settings.metres(network.pixels)
    smoother = Smoother(network, settings, shape, _NEIGHBOURS, mapper)
    grid, height_phase = smoother.grid, epochs.height_phase.astype(np.float32)
    corrected = centred(correct(centred(network.phase, network.parts)), network.parts)
    lasting = np.append(nodes.lasting, True)[network.node]
    sure = lasting & network.complete & (network.reliability > _SURE)
    whole = network.complete if network.complete.mean() > 0.1 else slice(None)
    variance = date_variances(corrected[whole], positions[whole], epochs, settings.given_steps)
    steps = find_steps(corrected, network, sure, variance, settings, mapper)
    clarity = dict.fromkeys(settings.given_steps, GIVEN)
    for step in steps:
        if all(abs(step.date - date) > 1 for date in settings.given_steps):
            clarity[step.date] = BROAD if len(step.points) > _MUCH * len(sure) else LOCAL
    if len(clarity) > len(settings.given_steps):
        variance = date_variances(corrected[whole], positions[whole], epochs, list(clarity))
    model = MotionModel(epochs, variance, clarity)

    flat, heights = model.split_height(corrected)
    noise = _robust_variances(flat, network, smoother)
    ground = leak = np.zeros((grid.parts.size, 1), np.float32)
    if epochs.kz is not None:
        wide = Smoother(network, settings, shape, _HEIGHT_NEIGHBOURS, mapper)
        ground, leak = _ground_and_leak(heights, network, wide, model)
    motion = smoother.sharpened(flat, noise, _SHARPENING) + leak * height_phase
    phase = motion + ground * height_phase
    phase += smoother.sharpened(network.phase - corrected, noise * 1e-3, 1)

    filtered = motion
    if settings.filter_days:
        without_aps = ApsFilter(model, settings.filter_days)
        chunks = [motion[at : at + _CHUNK] for at in range(0, len(motion), _CHUNK)]
        filtered = np.concatenate(list(mapper(without_aps, chunks)))

    residual = smoother.residual(network.phase, phase)
    is_ps = ~network.is_ds & smoother.own
    local = model.split_height(residual[is_ps])[0]
    rates = model.own_rate(local)
    # A building that sinks alone says nothing of the ground, so its own rate counts as noise.
    spread = model.rate_variance(local) + _excess(rates**2)
    ds_nodes, bridged = _against_screen(network, first, nodes, grid, phase, settings)
    ps = PsRates(network.pixels[is_ps], rates, spread + 1e-4)
    ds = make_ds_surface(
        grid, model.velocity(motion), ds_nodes, bridged, ps, model, settings, mapper
    )
    phase += ds.local + ds.height[:, None] * height_phase
    ground = ground + ds.height[:, None]

    doubts = np.stack([network.reliability, network.cycle_variance], axis=1)
    reliability, cycles = smoother(doubts, noise).T
    cycles = np.maximum(cycles, 0) * epochs.mm_per_radian**2
    return Screens(
        grid, phase, motion, filtered, ground, reliability.clip(0, 1), cycles, ds, model, steps
    )


def _excess(power: np.ndarray) -> np.ndarray:
    """What lies beyond three times the usual SD."""
    return np.maximum(power - 20 * np.median(power), 0) if len(power) else power


def _robust_variances(flat: np.ndarray, network: Network, smoother: Smoother) -> np.ndarray:
    """A PS counts by how well it follows the screen. A DS is an area, and never an outlier."""
    variance = network.variance + _LEAST_VARIANCE
    for _ in range(_ROBUST_ROUNDS if not network.is_ds.all() else 0):
        residual = smoother.residual(flat, smoother(flat, variance))
        misfit = np.einsum("pn,pn->p", residual, residual) / flat.shape[1]
        variance = np.maximum(network.variance, misfit * ~network.is_ds) + _LEAST_VARIANCE
    return variance


def _against_screen(
    network: Network,
    first: Network,
    nodes: Nodes,
    grid: Grid,
    phase: np.ndarray,
    settings: Settings,
) -> tuple[Nodes, np.ndarray]:
    """The DS with their phase against the screen, and which of them `network` lacks.

    Those take their cycles from `first`, by way of the nearest point that both networks hold.
    """
    index, series = network.node[network.is_ds], network.phase[network.is_ds]
    parts = network.parts[network.is_ds]
    others = np.flatnonzero(first.is_ds & ~np.isin(first.node, index))
    keys = [each.pixels @ (1 << 33, 2) + each.is_ds for each in (network, first)]
    _, here, there = np.intersect1d(keys[0], keys[1], return_indices=True)
    if len(others) and len(here):
        tree = spatial.cKDTree(settings.metres(network.pixels[here]))
        nearest = tree.query(settings.metres(first.pixels[others]))[1]
        shift = network.phase[here[nearest]] - first.phase[there[nearest]]
        tied = first.parts[others] == first.parts[there[nearest]]
        index = np.concatenate([index, first.node[others]])
        series = np.concatenate([series, first.phase[others] + shift])
        parts = np.concatenate([parts, network.parts[here[nearest]] * tied])
    bridged = np.arange(len(index)) >= np.count_nonzero(network.is_ds)
    chosen = nodes.take(index)
    chosen = chosen._replace(phase=series - grid.sample(phase, chosen.pixels))
    own = (grid.parts_at(chosen.pixels) == parts) & (parts > 0)
    return chosen.take(own), bridged[own]


def _ground_and_leak(
    heights: np.ndarray, network: Network, smoother: Smoother, model: MotionModel
) -> tuple[np.ndarray, np.ndarray]:
    """Split the smooth part of the heights into real ground and APS that mimics height.

    The split follows the variance that the APS is known to have. Zero height is the median of the
    DS, which lie on the ground. Without them it is the median of the smooth part, moved to the
    commonest height against that: most PS stand near the ground, and a few far above it.
    """
    grid, count = smoother.grid, network.parts.max() + 1
    # Roughness is the variance of the heights from one point of a part and kind to the next.
    levels, roughness = np.zeros((2, len(heights)), np.float32)
    is_ds = network.is_ds
    kinds = 2 * network.parts + is_ds
    first, second = network.arcs[np.equal(*kinds[network.arcs.T])].T
    rises, arcs_of = heights[first] - heights[second], by_label(kinds[first])
    overall = heights.var()
    for kind, members in by_label(kinds).items():
        levels[members] = heights[members] - np.median(heights[members])
        steps = rises[arcs_of.get(kind, [])]
        known = len(steps) >= _FEWEST_GROUND_POINTS
        roughness[members] = float(np.mean(steps**2) / 2 if known else overall) + 1e-3
    smooth = smoother(levels[:, None], roughness)
    at_points, datums = grid.sample(smooth, network.pixels)[:, 0], np.zeros(count, np.float32)
    for part, members in by_label(network.parts).items():
        if np.count_nonzero(is_ds[members]) >= _FEWEST_GROUND_POINTS:
            datums[part] = np.median(heights[members[is_ds[members]]])
        else:
            above = heights[members] - at_points[members]
            datums[part] = np.median(at_points[members]) + np.median(above[densest(above, 0.3)])
    expected = model.variance @ model.epochs.height_estimator() ** 2
    share = np.float32(min(1.0, 1.5 * expected / (at_points.var() + 1e-9)))
    return (1 - share) * smooth, share * smooth + datums[grid.parts.reshape(-1, 1)]
