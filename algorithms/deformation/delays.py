"""Delays of known shape, fitted date by date on the unwrapped network."""

from __future__ import annotations

import numpy as np

from ..core.lookup import by_label
from .network import Network, centred

_ROUNDS = 5
_MOST_ARCS = 50_000


def orbit_ramp(phase: np.ndarray, network: Network) -> np.ndarray:
    """(point, date) phase of the plane that fits each date, with moving ground weighted down."""
    design = centred(network.pixels.astype(float), network.parts)
    weights, parts = np.ones(len(phase)), by_label(network.parts)
    for _ in range(2 * _ROUNDS):
        offsets = np.zeros_like(phase)
        centre = np.zeros_like(design)
        for members in parts.values():
            offsets[members] = np.average(phase[members], axis=0, weights=weights[members])
            centre[members] = np.average(design[members], axis=0, weights=weights[members])
        slopes, weights = _reweighted_fit(design - centre, phase - offsets, weights)
    return (design @ slopes).astype(np.float32)


def stratified_delay(phase: np.ndarray, network: Network, terrain: np.ndarray) -> np.ndarray:
    """(point, date) phase in proportion to the terrain height, in metres, of each point.

    The factor comes from differences along arcs, which broad motion and turbulence hardly reach.
    """
    terrain = np.where(np.isfinite(terrain), terrain, np.nanmedian(terrain))
    first, second = network.arcs[:: 1 + len(network.arcs) // _MOST_ARCS].T
    rise, change = (terrain[second] - terrain[first])[:, None], phase[second] - phase[first]
    weights = np.ones(len(rise))
    for _ in range(_ROUNDS):
        slopes, weights = _reweighted_fit(rise, change, weights)
    return (centred(terrain, network.parts)[:, None] @ slopes).astype(np.float32)


def _reweighted_fit(
    design: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One round of a robust fit: the coefficients, and the weights for the next round."""
    weighted = design.T * weights
    slopes = np.linalg.pinv(weighted @ design) @ (weighted @ values)
    misfit = np.mean((values - design @ slopes) ** 2, axis=1)
    return slopes, 1 / (1 + misfit / (np.median(misfit) + 1e-9)) ** 2
