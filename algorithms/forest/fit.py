"""Fitting the level, a gain and an offset to reference heights."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_LEVEL_STEP = 0.1  # dB
# What is expected before any reference is seen. It matters only when the samples are few or alike.
_GAIN_SD, _OFFSET_SD, _LEVEL_SD = 0.15, 3.0, 2.0
_LEAST_SCATTER = 0.5
# Residuals beyond this many deviations, such as trees felled since the survey, count less.
_OUTLIER = 2.5
_REWEIGHTINGS = 4


class Samples(NamedTuple):
    """Patches of ground with a reference height. The last axis is the patch."""

    x: np.ndarray
    y: np.ndarray
    weight: np.ndarray  # 1 for a whole patch
    reference: np.ndarray
    crossing: np.ndarray  # (level, patch): the mean, with bare ground as 0
    cover: np.ndarray  # (level, patch): the share that is not bare

    def take(self, chosen: np.ndarray) -> Samples:
        return Samples(*(values[..., chosen] for values in self))


class Fit(NamedTuple):
    """height = gain·crossing + offset wherever there is a canopy, read at `level` dB."""

    level: float
    gain: float
    offset: float

    def errors(self, samples: Samples, levels: np.ndarray) -> np.ndarray:
        crossing, cover = _at_level(samples, levels, self.level)
        return self.gain * crossing + self.offset * cover - samples.reference


def patch_means(cells: Samples, size: float, cell_area: float) -> Samples:
    """Average `cells`, each of `cell_area`, over the squares of a map grid of `size`."""
    squares, index, counts = np.unique(
        np.floor(cells.x / size) + 1j * np.floor(cells.y / size),
        return_inverse=True,
        return_counts=True,
    )

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(index, values, len(squares)) / counts

    return Samples(
        (squares.real + 0.5) * size,
        (squares.imag + 0.5) * size,
        np.minimum(counts * cell_area / size**2, 1),
        mean(cells.reference),
        np.array([mean(row) for row in cells.crossing]),
        np.array([mean(row) for row in cells.cover]),
    )


def fit_heights(samples: Samples, levels: np.ndarray, expected_level: float) -> Fit:
    """Sweep the level across `levels`, at which `samples` were read, and keep the least error."""
    sweep = np.arange(levels[0], levels[-1] + _LEVEL_STEP / 2, _LEVEL_STEP).round(6)
    weights, scatter = samples.weight, 3.0
    for _ in range(_REWEIGHTINGS):
        trials = [_fit_at(samples, levels, level, weights / scatter**2) for level in sweep]
        costs = [cost + ((fit.level - expected_level) / _LEVEL_SD) ** 2 for fit, cost in trials]
        best = trials[int(np.argmin(costs))][0]
        errors = np.abs(best.errors(samples, levels))
        # Two imagined errors of 3 m keep a handful of samples from looking perfect.
        scatter = np.sqrt((weights @ errors**2 + 2 * 3.0**2) / (weights.sum() + 2))
        scatter = max(scatter, _LEAST_SCATTER)
        weights = samples.weight / np.maximum(errors / (_OUTLIER * scatter), 1) ** 2
    return best


def _at_level(samples: Samples, levels: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    shares = np.array([np.interp(level, levels, unit) for unit in np.eye(len(levels))])
    return shares @ samples.crossing, shares @ samples.cover


def _fit_at(
    samples: Samples, levels: np.ndarray, level: float, weights: np.ndarray
) -> tuple[Fit, float]:
    crossing, cover = _at_level(samples, levels, level)
    design, shortfall = np.stack([crossing, cover]), samples.reference - crossing
    prior = np.array([_GAIN_SD, _OFFSET_SD]) ** -2
    change = np.linalg.solve(
        (design * weights) @ design.T + np.diag(prior), design @ (weights * shortfall)
    )
    cost = weights @ (change @ design - shortfall) ** 2 + prior @ change**2
    return Fit(float(level), float(1 + change[0]), float(change[1])), float(cost)
