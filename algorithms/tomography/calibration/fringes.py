"""A first, unwrapped screen from wrapped phases that are noisy and sometimes plain wrong."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.fft import dctn, idctn

from .smoothing import Scales, best_scales, blur, busiest_rows

_SLOPE_SCALES = 1.5, 1.5
_OUTLIER_CONCENTRATION = 4.0


class Fringes(NamedTuple):
    screens: np.ndarray  # (row, column, track), unwrapped
    agreement: float  # the mean cosine between a cell's phases and its neighbours'


def smooth_fringes(phases: np.ndarray, weights: np.ndarray) -> Fringes:
    """Smooth and unwrap `phases` (row, column, track).

    It works on the differences between neighbouring tracks, which a wrong height upsets least.
    """
    pairs = np.exp(1j * np.diff(phases, axis=-1))
    rows = busiest_rows(weights)
    trials = []
    # Averaging cancels dense fringes unless their slope is taken out, but slopes are noisy.
    for trend in (np.zeros(pairs.shape), _integrated_slopes(pairs * weights[..., None])):
        level = pairs * np.exp(-1j * trend)
        trials.append((*_choose_scales(level[rows], weights[rows]), trend, level))
    scales, error, trend, level = min(trials, key=lambda trial: trial[1])
    scales = max(scales[0], 1.0), max(scales[1], 1.0)
    trusted = weights
    for _ in range(2):
        trusted = weights * np.exp(
            _OUTLIER_CONCENTRATION * (_agreement(level, trusted, scales) - 1)
        )
    wrapped = np.angle(blur(level * trusted[..., None], scales))
    steps = trend + np.stack([_unwrap(pair) for pair in np.moveaxis(wrapped, -1, 0)], -1)
    return Fringes(np.cumsum(np.insert(steps, 0, 0, axis=-1), axis=-1), -error)


def _choose_scales(pairs: np.ndarray, weights: np.ndarray) -> tuple[Scales, float]:
    def error(scales: Scales) -> float:
        return -float(np.average(_agreement(pairs, weights, scales), weights=weights))

    return best_scales(error, weights.shape)


def _agreement(pairs: np.ndarray, weights: np.ndarray, scales: Scales) -> np.ndarray:
    own = pairs * weights[..., None]
    if np.count_nonzero(weights) == 1:
        return np.ones(weights.shape)
    return np.cos(np.angle(pairs * (blur(own, scales) - own).conj())).mean(-1)


def _integrated_slopes(pairs: np.ndarray) -> np.ndarray:
    """The surfaces whose slopes are nearest the local fringe rates, by Poisson's equation."""
    divergence = np.zeros(pairs.shape)
    for axis in (0, 1):
        if pairs.shape[axis] > 1:
            steps = np.delete(pairs, 0, axis) * np.delete(pairs, -1, axis).conj()
            slopes = np.angle(blur(steps, _SLOPE_SCALES))
            divergence += np.diff(slopes, axis=axis, prepend=0, append=0)
    down, across = (2 * np.cos(np.pi * np.arange(size) / size) - 2 for size in pairs.shape[:2])
    laplacian = down[:, None, None] + across[:, None]
    laplacian[0, 0] = np.inf
    return idctn(dctn(divergence, axes=(0, 1)) / laplacian, axes=(0, 1))


def _unwrap(phase: np.ndarray) -> np.ndarray:
    from skimage.restoration import unwrap_phase  # half a second that most runs need not spend

    # scikit-image takes the cells on the border in a random order, so none may be real ones.
    unwrapped = unwrap_phase(np.pad(phase, 1, mode="edge"))[1:-1, 1:-1]
    return unwrapped - 2 * np.pi * np.round(unwrapped.mean() / (2 * np.pi))
