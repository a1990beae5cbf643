"""Measuring the known points of a map on its latest dates, without searching for them again."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .epochs import combine, phasors_of, rate_estimator, soft_gain, wrap
from .screens import Screens

_CHANCE = 0.01  # that noise passes for a PS whose rate and height are known
_DOUBTFUL = 2 * np.pi / 3  # rad from the prediction; the next cycle is then only twice as far
_OWN_RATE = 4.0  # variances
_BORROWED = 0.5  # the reliability of a phase that is only that of the surroundings


class Known(NamedTuple):
    """What the finished map says of its points."""

    pixels: np.ndarray  # (point, 2)
    is_ds: np.ndarray
    coherence: np.ndarray
    height_phase: np.ndarray  # (point, date) rad that its height gives on the latest dates
    series: np.ndarray  # (point, shared date) rad against the reference, with no NaN


class Recent(NamedTuple):
    """Unwrapped (point, date) phase without height. A point's own is `smooth + fast`."""

    smooth: np.ndarray  # APS, broad motion and the point's own rate
    fast: np.ndarray  # what else the point does alone; NaN where it is not imaged
    coherent: np.ndarray  # bool: these dates alone show that the point is no noise
    own: np.ndarray  # bool: it keeps its own phase, and does not just follow its surroundings
    reliability: np.ndarray


def surroundings(screens: Screens, known: Known) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(point, date) rad: the screen, what the DS add, and the points' height against both."""
    grid, ds = screens.grid, screens.ds
    ground = grid.sample(screens.ground, known.pixels)
    above = known.height_phase - ground * screens.model.epochs.height_phase.astype(np.float32)
    return grid.sample(screens.motion, known.pixels), grid.sample(ds.local, known.pixels), above


def measure_known(
    screens: Screens, known: Known, samples: np.ndarray, reference: np.ndarray
) -> Recent:
    """`samples` are complex (point, date), 0 where not imaged; the shared dates come first.

    `reference` is the phase, (date,) or (point, date), that the stored series are relative to.
    """
    grid, time = screens.grid, screens.model.epochs.time.astype(np.float32)
    smooth, local, above = surroundings(screens, known)
    nodes, ps = grid.nodes_at(known.pixels), np.flatnonzero(~known.is_ds)
    coherent, reliability = screens.ds.short_coherence[nodes] > 0, screens.reliability[nodes]

    # The stored series tells a PS's rate against its surroundings, so no search is needed.
    shared = known.series.shape[1]
    apart = known.series[ps] - (smooth + local - reference)[ps, :shared]
    slope = rate_estimator(time[:shared])
    rate = combine(apart, slope)
    # A weak PS's rate is mostly noise over so few dates, and would lead the next a cycle astray.
    noise = np.mean(np.diff(apart) ** 2, axis=1) * float(slope @ slope / 2)
    guide = np.outer(rate * soft_gain(rate**2, _OWN_RATE * noise), time)
    expected = grid.sample(screens.phase, known.pixels[ps]) + above[ps] + guide
    imaged = samples[ps] != 0
    phasors = phasors_of(np.angle(samples[ps]) - expected) * imaged
    total, count = phasors.sum(axis=1), np.maximum(imaged.sum(axis=1), 1)
    coherent[ps] = np.abs(total) ** 2 > -np.log(_CHANCE) * count  # Rayleigh's test
    # So few dates cannot prove a weak PS. It is given up only if it is clearly weaker than it was.
    own, stored = coherent.copy(), known.coherence[ps]
    own[ps] |= np.abs(total) / count > stored - 2 * np.sqrt((1 - stored**2) / (2 * count))
    residual = wrap(np.angle(phasors) - np.angle(total)[:, None]) * (imaged & own[ps, None])
    reliability[ps] *= 1 - np.sum(np.abs(residual) > _DOUBTFUL, axis=1) / count

    local -= above
    local[ps] += above[ps] + guide + residual
    local -= local.mean(axis=1, keepdims=True)
    line = np.outer(combine(local, rate_estimator(time)), time)
    fast = np.where(samples != 0, local - line, np.float32(np.nan))
    reliability[~own] *= _BORROWED
    return Recent(smooth + line, fast, coherent, own, reliability)
