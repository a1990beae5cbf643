"""Any of the filters, on a series of acquisitions that hold the same channels."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache, partial
from itertools import product
from typing import Callable, NamedTuple

import numpy as np

from ..core.centres import Centres
from ..core.windows import Window, widened
from .homogeneous import homogeneous_means
from .lee import lee_sigma, refined_lee
from .model import Correlation, Filtered, Speckled
from .multitemporal import MEAN_REACH, RatioFilter, multitemporal_reach, temporal_mean
from .non_local import non_local, non_local_reach
from .polarimetry import covariance_planes
from .scales import INTENSITY, to_intensity
from .targets import find_targets, sparing_targets, target_reach

DATES_AT_ONCE = 8

_SMALLEST_PART = 64

_DateFilter = Callable[[int, Speckled], Filtered]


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


class DatedImages(NamedTuple):
    """Complex samples or intensities of a brightness near 1, fetched a part at a time.

    A long stack does not fit in memory together with the margin that the filters need.
    """

    fetch: Callable[[tuple[slice, ...]], tuple[np.ndarray, np.ndarray]]  # samples and validity
    shape: tuple[int, ...]  # (date, channel, row, column), which `fetch` takes slices of

    @classmethod
    def of(cls, samples: np.ndarray, valid: np.ndarray) -> DatedImages:
        return cls(lambda part: (samples[part], valid[part]), samples.shape)

    def read(
        self, dates: slice = slice(None), window: Window | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        whole = slice(0, self.shape[2]), slice(0, self.shape[3])
        return self.fetch((dates, slice(None), *(window or whole)))

    def channel(self, number: int) -> DatedImages:
        one = slice(number, number + 1)
        shape = self.shape[0], 1, *self.shape[2:]
        return DatedImages(lambda part: self.fetch((part[0], one, *part[2:])), shape)


def filter_series(
    series: DatedImages, recipe: Recipe, inner: Window
) -> Iterator[tuple[np.ndarray, Filtered]]:
    """Each date's samples and their filtered form, cropped to `inner`.

    The planes are in the order of `polarimetry`, and each channel has looks. NaN marks nodata.
    """
    single = recipe._replace(covariance=False)
    together = _date_filter(series, recipe, inner)
    alone = cache(lambda channel: _date_filter(series.channel(channel), single, inner))
    for first in range(0, series.shape[0], DATES_AT_ONCE):
        batch = series.read(slice(first, first + DATES_AT_ONCE))
        for date, (samples, valid) in enumerate(zip(*batch), first):
            image = _speckled(samples, valid, recipe)
            planes, looks = together(date, image)
            missing = ~image.valid[inner]
            looks = np.repeat(looks[None], len(samples), axis=0)
            planes[:, missing] = looks[:, missing] = np.nan
            # Where some channel is missing, the others are filtered alone rather than lost.
            stranded = valid[(..., *inner)] & missing
            for channel in np.flatnonzero(stranded.any(axis=(1, 2))):
                one = slice(channel, channel + 1)
                own = alone(channel)(date, _speckled(samples[one], valid[one], single))
                np.copyto(planes[one], own.planes, where=stranded[one])
                np.copyto(looks[one], own.looks, where=stranded[one])
            yield samples[(..., *inner)], Filtered(planes, looks)


def _speckled(samples: np.ndarray, valid: np.ndarray, recipe: Recipe) -> Speckled:
    complete = np.all(valid, axis=0)
    samples = samples * complete
    planes = covariance_planes(samples) if recipe.covariance else to_intensity(samples, INTENSITY)
    return Speckled(planes, complete, recipe.looks, recipe.correlation, len(samples))


def _date_filter(series: DatedImages, recipe: Recipe, inner: Window) -> _DateFilter:
    if recipe.method == "homogeneous":
        return _homogeneous(series, recipe, inner)
    if recipe.method == "multitemporal":
        mean = _mean_by_parts(series, recipe._replace(covariance=False))
        ratios = RatioFilter(mean, recipe.looks, recipe.strength, inner)
        return lambda _, image: ratios.filter(image)
    smoothers: dict[str, Callable[[Speckled], Filtered]] = {
        "non_local": partial(non_local, strength=recipe.strength),
        "refined_lee": partial(refined_lee, window=recipe.window),
        "lee_sigma": partial(lee_sigma, window=recipe.window),
    }
    return lambda _, image: sparing_targets(smoothers[recipe.method], image).cropped(inner)


def _mean_by_parts(series: DatedImages, recipe: Recipe) -> Speckled:
    """All dates of a part take about the memory of a batch of whole dates."""
    dates, channels, rows, columns = series.shape
    side = max(math.isqrt(rows * columns * DATES_AT_ONCE // dates // 2), _SMALLEST_PART)
    planes, looks = np.empty(series.shape[1:], np.float32), np.empty((rows, columns), np.float32)
    covered = np.empty((rows, columns), bool)
    for top, left in product(range(0, rows, side), range(0, columns, side)):
        part = slice(top, min(top + side, rows)), slice(left, min(left + side, columns))
        window, own = widened(part, MEAN_REACH, covered.shape)
        mean = temporal_mean(
            [_speckled(*date, recipe) for date in zip(*series.read(window=window))]
        )
        planes[(..., *part)] = mean.planes[(..., *own)]
        looks[part], covered[part] = mean.looks[own], mean.valid[own]
    return Speckled(planes, covered, looks, recipe.correlation, channels)


def _homogeneous(series: DatedImages, recipe: Recipe, inner: Window) -> _DateFilter:
    samples, valid = series.read()
    images = (_speckled(*date, recipe) for date in zip(samples, valid))
    usable = np.array([image.valid & ~find_targets(image) for image in images])
    if not np.iscomplexobj(samples):
        samples = np.sqrt(np.maximum(samples, 0)).astype(np.complex64)
    centres = Centres.grid(*(range(part.start, part.stop) for part in inner))
    means, pixels = homogeneous_means(samples, usable, recipe.window, recipe.looks, centres)

    def result(date: int, image: Speckled) -> Filtered:
        own, averaged = image.cropped(inner).planes, usable[date][inner]
        looks = recipe.looks * recipe.correlation.independent(pixels[date] * averaged)
        return Filtered(np.where(averaged, means[date, : len(own)], own), looks)

    return result
