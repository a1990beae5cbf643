"""Finding the ground in fitted profiles. Heights are in vertical resolutions."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import correlate1d
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from .profiles import Fit, Heights

_PEAK_REACH = 0.13
_FLANK_REACH = 0.6
_EMPTY_SHARE = 0.3  # of the whole profile, beneath the ground
# A peak this far above the noise is real; more power does not make it likelier to be ground.
_CLEAR_PEAK = 8.0
_SHARPNESS_WEIGHT = 3.0
_SMOOTH_STEP = 0.08, 0.4  # the bounds on what counts as no jump from one cell to the next
_WIDE_AREA = 200  # cells
_LEAST_CONTINUOUS = 0.3  # of all cells; with fewer, noise has broken the ground up


def locate_ground(
    fit: Fit, heights: Heights, upwards: int, pull: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The height of the ground in each profile, and a weight that grows with its precision.

    Ground is a sharp peak with nothing beneath it. `upwards` is 1, or -1 for mirrored profiles,
    or 0 for profiles of the ground alone, where the strongest sharp peak is taken. `pull`
    favours peaks near zero.
    """
    power = fit.power
    near, flank = (max(round(reach / heights.step), 1) for reach in (_PEAK_REACH, _FLANK_REACH))
    levels = heights.levels
    floor = fit.noise[:, None] / (heights.size * heights.step) + 1e-3
    peak = power_between(power, -near, near)
    sharpness = peak / (power_between(power, -flank, flank) + floor)
    strength = peak
    if upwards:
        far = max(round(_EMPTY_SHARE * heights.size), flank)
        beneath = power_between(power, *sorted((-upwards * far, -upwards * (near + 2))))
        strength = np.minimum(peak, _CLEAR_PEAK * floor) / (beneath + floor)
    score = np.log(strength) + _SHARPNESS_WEIGHT * np.log(sharpness) - pull * np.abs(levels)
    is_peak = (power >= np.roll(power, 1, -1)) & (power >= np.roll(power, -1, -1))
    best = np.arange(len(power)), np.where(is_peak, score, -np.inf).argmax(-1)
    moment = correlate1d(power, np.arange(-near, near + 1.0), mode="wrap")
    height = levels[best[1]] + heights.step * moment[best] / peak[best]
    return height, np.sqrt(peak[best]) / (1.02 - sharpness[best]) ** 2


def continuous_ground(down: np.ndarray, across: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The cells (row, column) that lie in wide areas over which the ground makes no jump.

    `down` and `across` are its steps from each cell to the next. Where no echo comes from the
    ground, as for crowns laid over a river, the canopy is taken for it, and is cut off by a jump.
    """
    numbers = np.arange(present.size).reshape(present.shape)
    first = np.concatenate([numbers[:-1].ravel(), numbers[:, :-1].ravel()])
    second = np.concatenate([numbers[1:].ravel(), numbers[:, 1:].ravel()])
    steps = np.abs(np.concatenate([down.ravel(), across.ravel()]))
    joined = present.flat[first] & present.flat[second]
    if not joined.any():
        return present
    joined &= steps < np.clip(4 * np.median(steps[joined]), *_SMOOTH_STEP)
    links = coo_matrix((steps[joined] + 1, (first[joined], second[joined])), (present.size,) * 2)
    areas = connected_components(links, directed=False)[1].reshape(present.shape)
    sizes = np.bincount(areas.ravel())[areas]
    wide = present & (sizes >= min(_WIDE_AREA, 0.5 * sizes.max()))
    return wide if wide.sum() >= _LEAST_CONTINUOUS * present.sum() else present


def power_between(power: np.ndarray, first: int, last: int) -> np.ndarray:
    """Sums from `first` to `last` samples above each height of profiles that repeat."""
    reach = max(abs(first), abs(last))
    offsets = np.arange(-reach, reach + 1)
    return correlate1d(power, ((offsets >= first) & (offsets <= last)).astype(float), mode="wrap")
