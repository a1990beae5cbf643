"""The multitemporal filter: a mean over the dates lends its detail to each of them.

This is the ratio method of Zhao and others (RABASAR, 2019): filter the temporal mean, divide each
date by it, filter that nearly featureless ratio, and multiply back.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special

from ..core.window_means import window_mean
from ..core.windows import Window, widened
from .model import TINY, Correlation, Filtered, Speckled
from .non_local import non_local, non_local_reach
from .polarimetry import plane_scales
from .smoothing import gaussian_mean, robust_level
from .targets import brightest_speckle, find_targets, sparing_targets, target_reach

_FEATHER = 12
_CHANGE_SIGMA, _CHANGE_REACH = 1.5, 3
_CHANGE_DEVIATIONS = 3.0
_COHERENCE_SIGMA, _COHERENCE_REACH = 3.0, 6
_FEW_LOOKS = 2.0
_DARKEST = 1e-6  # of the dates' overall brightness

MEAN_REACH = _FEATHER + _COHERENCE_REACH


class RatioFilter:
    """Filters the part `inner` of each date, given their `temporal_mean` and the looks of one."""

    def __init__(self, mean: Speckled, looks: float, strength: float, inner: Window) -> None:
        self._smooth = partial(non_local, strength=strength)
        # The ratios cost the most, and need less of a margin than the mean.
        reach = _filter_reach(mean.correlation)
        self._around, self._inner = widened(inner, reach, mean.valid.shape)
        self._base = sparing_targets(self._smooth, mean).cropped(self._around)
        # A target's return is not speckle: each date keeps its own, even if the target has gone.
        self._lasting = find_targets(mean._replace(looks=looks))[self._around]

    def filter(self, image: Speckled) -> Filtered:
        date, lasting, base = image.cropped(self._around), self._lasting, self._base
        scales = plane_scales(np.maximum(base.planes, _DARKEST), len(date.planes))
        ratio = date._replace(planes=date.planes / scales).only(~lasting)
        planes, looks = sparing_targets(self._smooth, ratio)
        planes *= scales
        planes[:, lasting] = date.planes[:, lasting]
        looks = np.maximum(looks * base.looks / (looks + base.looks), date.looks)
        looks[lasting] = date.looks
        return Filtered(planes, looks).cropped(self._inner)


def multitemporal_reach(correlation: Correlation) -> int:
    """How many pixels away the input can affect a result."""
    return MEAN_REACH + 2 * _filter_reach(correlation)


def _filter_reach(correlation: Correlation) -> int:
    return target_reach(correlation) + non_local_reach(correlation)


def temporal_mean(dates: Sequence[Speckled]) -> Speckled:
    """The mean intensity of each channel over the dates on which a pixel is unchanged.

    The dates must be of like brightness overall. The result has looks for each pixel.
    """
    intensity = np.array([date.intensities for date in dates])  # (date, channel, row, column)
    valid = np.array([date.valid for date in dates])
    looks, correlation = float(dates[0].looks), dates[0].correlation
    weights = _unchanged(intensity, valid, looks, correlation) * _feather(valid)
    weights /= np.maximum(weights.sum(axis=0), TINY)
    mean = np.einsum("drc,dprc->prc", weights, intensity)
    covered = np.any(valid, axis=0)
    share = np.where(covered, np.square(weights).sum(axis=0), 1)
    # With more looks, speckle that repeats is as faint as the scene's texture and passes for it.
    if looks < _FEW_LOOKS:
        share += (1 - share) * _common_speckle(intensity, weights, mean, share, looks)
    achieved = looks / share
    return Speckled(mean, covered, achieved.astype(np.float32), correlation, len(mean))


def _feather(valid: np.ndarray) -> np.ndarray:
    """Weights that fade out towards a date's own edge, so that the mean has no step there."""
    covered = np.any(valid, axis=0)
    weights = valid.astype(np.float32)
    for weight in weights:
        if (weight != covered).any():
            inside = window_mean(weight, 2 * _FEATHER + 1, covered, empty=0)
            weight *= np.clip(2 * inside - 1, 0.02, 1)
    return weights


def _unchanged(
    intensity: np.ndarray, valid: np.ndarray, looks: float, correlation: Correlation
) -> np.ndarray:
    """Weights near zero where a date departs from the others, which keeps ghosts out."""
    levels = np.array(
        [
            np.log(np.maximum(robust_level(date, good, _CHANGE_SIGMA, _CHANGE_REACH), TINY))
            for date, good in zip(intensity, valid)
        ]
    )
    usual = _median(levels, valid)
    independent = 4 * np.pi * _CHANGE_SIGMA**2 / correlation.inflation((_CHANGE_SIGMA,) * 2)
    variance = np.float32(special.polygamma(1, looks) / independent)
    departure = np.square(levels - usual).max(axis=1) / (_CHANGE_DEVIATIONS**2 * variance)
    weights = 1 / (1 + np.minimum(departure, 30) ** 3)
    # A passing target fills one pixel, too little to move the local level.
    ceiling = np.maximum(_median(intensity, valid), np.exp(usual)) * brightest_speckle(looks)
    weights[(intensity > ceiling).any(axis=1)] = 1e-9
    return weights


def _median(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The lower median of (date, channel, row, column) over each pixel's valid dates."""
    ordered = np.sort(np.where(valid[:, None], values, values.max()), axis=0)
    middle = np.maximum(valid.sum(axis=0) - 1, 0) // 2
    picked = np.take_along_axis(ordered, middle[None, None], axis=0)[0]
    return picked * valid.any(axis=0)


def _common_speckle(
    intensity: np.ndarray, weights: np.ndarray, mean: np.ndarray, share: np.ndarray, looks: float
) -> np.ndarray:
    """The share of speckle variance that repeats on every date, as over coherent ground.

    Averaging dates cannot remove it. It shows as pixels varying less in time than speckle does.
    """
    relative = intensity / np.maximum(mean, TINY) - 1
    scatter = np.einsum("drc,dprc->rc", weights, np.square(relative)) / len(mean)
    expected = (1 - share) / (looks + share)
    seen, free = gaussian_mean(
        np.stack([scatter, expected]), share < 1, _COHERENCE_SIGMA, _COHERENCE_REACH
    )
    # The lack of scatter understates the correlation by a third, and has noise of about 0.1.
    return np.clip(1.5 * (1 - seen / np.maximum(free, 1e-6) - 0.1), 0, 1)
