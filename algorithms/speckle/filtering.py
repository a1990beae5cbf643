"""Any of the filters, on a series of acquisitions that hold the same channels."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from ..core.centres import Centres
from .homogeneous import homogeneous_means
from .lee import lee_sigma, refined_lee
from .model import Correlation, Filtered, Speckled, Window
from .multitemporal import multitemporal, multitemporal_reach
from .non_local import non_local, non_local_reach
from .polarimetry import covariance_planes
from .scales import INTENSITY, to_intensity
from .targets import find_targets, sparing_targets, target_reach


class Recipe(NamedTuple):
    method: str = "non_local"  # or "refined_lee", "lee_sigma", "multitemporal", "homogeneous"
    looks: float = 1.0
    correlation: Correlation = Correlation()
    window: int = 7  # of the Lee filters and the homogeneous neighbours
    strength: float = 1.0  # of the non-local and multitemporal filters
    covariance: bool = False  # also filter the products of the channels

    @property
    def reach(self) -> int:
        """How many pixels away the input can affect a result."""
        if self.method == "multitemporal":
            return multitemporal_reach(self.correlation)
        own = non_local_reach(self.correlation) if self.method == "non_local" else self.window // 2
        return own + target_reach(self.correlation)


def filter_series(
    samples: np.ndarray, valid: np.ndarray, recipe: Recipe, inner: Window
) -> Filtered:
    """Filter complex samples or intensities, of a brightness near 1, and crop to `inner`.

    `samples` and `valid` are (date, channel, row, column). The result has planes as (date, plane,
    row, column) in the order of `polarimetry`, and looks for each channel. NaN marks nodata.
    """
    complete = valid.all(axis=1)
    results = list(_filter_dates(samples * complete[:, None], complete, recipe, inner))
    missing = np.where(complete[(..., *inner)], np.float32(0), np.float32(np.nan))[:, None]
    planes = np.array([result.planes for result in results]) + missing
    looks = np.array([[result.looks] * samples.shape[1] for result in results]) + missing
    # Where some channel is missing, the others are filtered alone rather than lost.
    stranded = (valid & ~complete[:, None])[(..., *inner)]
    for channel in np.flatnonzero(stranded.any(axis=(0, 2, 3))):
        one = np.s_[:, channel : channel + 1]
        alone = filter_series(samples[one], valid[one], recipe._replace(covariance=False), inner)
        np.copyto(planes[one], alone.planes, where=stranded[one])
        np.copyto(looks[one], alone.looks, where=stranded[one])
    return Filtered(planes, looks)


def _filter_dates(
    samples: np.ndarray, valid: np.ndarray, recipe: Recipe, inner: Window
) -> Iterator[Filtered]:
    planes = covariance_planes if recipe.covariance else partial(to_intensity, scale=INTENSITY)
    dates = [
        Speckled(planes(date), good, recipe.looks, recipe.correlation, len(date))
        for date, good in zip(samples, valid)
    ]
    if recipe.method == "multitemporal":
        return multitemporal(dates, inner, recipe.strength)
    if recipe.method == "homogeneous":
        return _homogeneous(samples, dates, recipe.window, inner)
    smoothers: dict[str, Callable[[Speckled], Filtered]] = {
        "non_local": partial(non_local, strength=recipe.strength),
        "refined_lee": partial(refined_lee, window=recipe.window),
        "lee_sigma": partial(lee_sigma, window=recipe.window),
    }
    return (sparing_targets(smoothers[recipe.method], date).cropped(inner) for date in dates)


def _homogeneous(
    samples: np.ndarray, dates: list[Speckled], window: int, inner: Window
) -> Iterator[Filtered]:
    if not np.iscomplexobj(samples):
        samples = np.sqrt(np.maximum(samples, 0)).astype(np.complex64)
    usable = np.array([date.valid & ~find_targets(date) for date in dates])
    centres = Centres.grid(*(range(part.start, part.stop) for part in inner))
    means, pixels = homogeneous_means(samples, usable, window, dates[0].looks, centres)
    for date, good, mean, count in zip(dates, usable, means, pixels):
        own = date.cropped(inner).planes
        looks = date.looks * date.correlation.independent(count * good[inner])
        yield Filtered(np.where(good[inner], mean[: len(own)], own), looks)
