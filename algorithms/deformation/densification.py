"""Measuring every pixel of a block against the screens of the network."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from . import edges, sidelobes
from .epochs import date_patterns
from .membership import VOTING_ROUNDS, fading_memory, log_likelihood_ratios, vote
from .motion import PhaseSeries
from .patch import GLARE_REACH, Patch
from .persistent import Persistent, find_ps
from .pooling import pool_ps
from .screens import Screens
from .settings import Settings

HALO = sidelobes.REACH + 1 + VOTING_ROUNDS + max(edges.REACH, GLARE_REACH)


class Points(NamedTuple):
    pixels: np.ndarray  # (point, 2) row and column
    is_ds: np.ndarray
    coherence: np.ndarray  # of the point's phase with its surroundings
    reliability: np.ndarray  # 0 to 1, of the unwrapping
    height: np.ndarray  # metres above the terrain model, at the scene's typical kz
    parts: np.ndarray
    series: PhaseSeries


def densify(patch: Patch, screens: Screens, settings: Settings) -> Points:
    """The PS and DS in the core of `patch`, which must have the `HALO` around it."""
    grid, ds, shape = screens.grid, screens.ds, patch.usable.shape
    cells = grid.nodes_under(patch.origin, shape)
    reached = patch.usable & (grid.parts.ravel()[cells] > 0)
    series = grid.demodulate(patch.samples, patch.origin, screens.phase)
    coherences = ds.lasting_coherence[cells], ds.short_coherence[cells]
    ratios = log_likelihood_ratios(series, *coherences)
    sides = edges.choose_sides(patch, cells, ratios, screens, settings)
    evidence = np.where(patch.glare(settings.response), np.minimum(sides.ratios, 0), sides.ratios)
    near_ds = coherences[1] > 0
    members = vote(evidence, reached & near_ds)
    speckle = np.where(near_ds, sides.ratios, np.float32(np.nan))
    memory = fading_memory(*coherences)
    is_ps, apart, own = find_ps(patch, series, reached, members, speckle, memory, settings)
    del series
    is_ds = members & ~apart & ~sides.undecided & (ds.coherence[cells] >= settings.least_coherence)
    found = (is_ps | is_ds) & patch.inside()
    pixels, ps = patch.pixels(found), is_ps[found]
    own = Persistent(*(values[found[is_ps]] for values in own))

    # A DS that chose its side of an edge reads the screens at a node on that side.
    sources, switched = pixels.copy(), (sides.node[found] >= 0) & ~ps
    sources[switched] = grid.node_pixels(sides.node[found][switched])
    nodes, local = grid.nodes_at(sources), grid.sample(ds.local, sources)
    height = grid.sample(screens.ground, sources)[:, 0]
    drift = ds.rate_variance[nodes] + sides.variance[found]
    if not patch.complete:
        local[~patch.present(found)] = np.nan
    at = np.flatnonzero(ps)
    local[at] += own.phase
    for dates, chosen in date_patterns(~np.isnan(own.phase)):
        model, entries = screens.model.only(dates), np.ix_(at[chosen], dates)
        flat, above = model.split_height(
            local[entries] - local[entries].mean(axis=1, keepdims=True)
        )
        steady = model.steady_part(flat)
        drift[at[chosen]] = model.drift_variance(steady)
        if settings.pool_rates:
            flat = pool_ps(flat, steady, drift[at[chosen]], model)
        local[entries] = flat
        height[at[chosen]] += above
    coherence, reliability = ds.coherence[nodes], screens.reliability[nodes]
    coherence[at], reliability[at] = own.coherence, reliability[at] * own.certainty
    smooth, filtered = (grid.sample(each, sources) for each in (screens.motion, screens.filtered))
    phases = PhaseSeries(smooth, filtered, local, drift + screens.cycle_variance[nodes])
    return Points(pixels, ~ps, coherence, reliability, height, grid.parts.ravel()[nodes], phases)
