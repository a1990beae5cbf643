"""Keeping the edge of ground that moves on its own, such as a landslide.

A window across the edge mixes two motions, and interpolation blurs them further. So where the rate
bends sharply, each pixel chooses by likelihood between the interpolated phase and that of each DS
nearby, much as stereo matching picks a disparity. Pixels on the edge itself are given up.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .ds_surface import OFFERED_CELLS
from .epochs import phasors_of
from .offers import BLUR, MARGIN, Ground, Offers, weigh_offers
from .patch import Patch
from .screens import Screens
from .settings import Settings

REACH = MARGIN + 1
_PRIOR = 6.0  # log odds for the interpolated phase: 20 to 1, against 20 others
_DIFFERENT = 1.0  # rad RMS over the dates


class Sides(NamedTuple):
    """By (row, column) of a patch."""

    node: np.ndarray  # the DS whose phase a pixel follows; −1 for the interpolated one
    ratios: np.ndarray  # its log-likelihood ratio under that phase
    variance: np.ndarray  # (mm/yr)² that the choice leaves
    undecided: np.ndarray  # bool


def choose_sides(
    patch: Patch, cells: np.ndarray, ratios: np.ndarray, screens: Screens, settings: Settings
) -> Sides:
    """`cells` are the pixels' nodes, and `ratios` those under the interpolated phase."""
    grid, ds, shape = screens.grid, screens.ds, patch.usable.shape
    sharp = ds.sharp[cells] & (ds.short_coherence[cells] > 0)
    if not sharp.any():
        return Sides(np.full(shape, -1), ratios, np.zeros(shape, np.float32), sharp)

    rate = grid.sample(ds.rate[:, None], patch.pixels(np.ones(shape, bool))).reshape(shape)
    different = _DIFFERENT * settings.epochs.mm_per_radian / settings.epochs.time.std()
    # Interpolation overshoots beside an edge, and then has no claim to be preferred.
    prior, parts = np.zeros(shape), np.where(sharp, grid.parts.ravel()[cells], -1)
    overshoot = _overshoot(rate[sharp], patch.pixels(sharp), screens)
    prior[sharp] = np.where(overshoot > different / 8, -1.0, _PRIOR)
    coherence = ds.lasting_coherence[cells], ds.short_coherence[cells]
    ground = Ground(patch.samples, patch.usable, parts, *coherence, ratios, rate, prior)
    offered, offers = _offers(patch, screens, settings)
    gain = 4 * np.pi * BLUR**2 / settings.pixels_per_look
    offer, chosen, favourite, moments = weigh_offers(ground, offers, gain)

    node = np.append(offered, -1)[offer]
    change = np.where(node >= 0, ds.rate[node] - rate, 0)
    spread = np.maximum((moments[2] - 2 * change * moments[1]) / moments[0] + change**2, 0)
    beside, around = (
        _is_edge(rate, change, node >= 0, different, ndimage.generate_binary_structure(2, reach))
        for reach in (1, 2)
    )
    # Summing evidence rounds corners off, so there a pixel's own dissent counts too.
    dissents = np.abs(favourite - rate - change) > different
    undecided = beside | (around & dissents) | (spread > different**2)
    return Sides(node, chosen, spread.astype(np.float32), undecided)


def _offers(patch: Patch, screens: Screens, settings: Settings) -> tuple[np.ndarray, Offers]:
    """The nodes whose offers reach the patch."""
    grid, beyond = screens.grid, int(OFFERED_CELLS) + 2
    top, bottom = (row // grid.cell[0] + 1 for row in (patch.window[0].start, patch.window[0].stop))
    first, last = (max(row, 0) * grid.parts.shape[1] for row in (top - beyond, bottom + beyond + 1))
    nodes = first + np.flatnonzero(screens.ds.offered[first:last])
    reach = np.ceil(OFFERED_CELLS * np.array(settings.cell)).astype(int)
    centres = grid.node_pixels(nodes) - patch.origin
    near = ((centres > -reach - 1) & (centres < patch.usable.shape + reach)).all(axis=1)
    nodes, (down, across) = nodes[near], reach.tolist()
    parts, turns = grid.parts.ravel()[nodes], phasors_of(-screens.phase[nodes])
    return nodes, Offers(centres[near], parts, screens.ds.rate[nodes], turns, (down, across))


def _is_edge(
    rate: np.ndarray, change: np.ndarray, switched: np.ndarray, least: float, near: np.ndarray
) -> np.ndarray:
    """Where the choices part pixels that are `near` each other by more than the slope explains."""
    now, before = (ndimage.morphological_gradient(r, footprint=near) for r in (rate + change, rate))
    return (now > least + before / 2) & ndimage.maximum_filter(switched, footprint=near)


def _overshoot(rate: np.ndarray, pixels: np.ndarray, screens: Screens) -> np.ndarray:
    """By how much each pixel's interpolated rate lies outside those of its four nodes."""
    grid, half = screens.grid, np.floor_divide(screens.grid.cell, 2)
    first, width = grid.nodes_at(pixels - half), grid.parts.shape[1]
    corners = screens.ds.rate[first + np.array([0, 1, width, width + 1])[:, None]]
    return np.abs(rate - rate.clip(corners.min(axis=0), corners.max(axis=0)))
