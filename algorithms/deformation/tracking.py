"""Unwrapping in time: following the phase of one point against a neighbour or a phase screen."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from ..core.jit import kernel
from .epochs import Epochs, combine, expand, least_squares, mean_phasor, nearest_congruent, wrap

_GRID_STEP = 0.6  # RMS radians between neighbouring trial models
_FASTEST_TRIAL = 22.0  # rad/yr: 100 mm/yr at C-band. Faster motion is followed date by date.
_SETTLED = 0.85  # a model this coherent leaves nothing for a search to find
# Of first and second differences: unwrapping date by date slips cycles on anything noisier.
_FREE_AGREEMENT = {1: 0.78, 2: 0.7}
_FREE_MARGIN = 0.05
_GOOD_LINE = 0.7  # motion stays within half a cycle of such a line, and one bad date slips nothing
_UNDERCOUNT = 2.5  # with few dates the formula misses about this factor of chance peaks


class Tracks(NamedTuple):
    phase: np.ndarray  # (point, date), unwrapped, with zero mean
    coherence: np.ndarray  # (point,), 0 to 1


class Tracker:
    """Unwraps series along the best line and height, or date by date where that fits better.

    The second way assumes no shape of motion, only that it stays under a quarter wavelength
    from one date to the next.
    """

    def __init__(self, epochs: Epochs, largest_height: float) -> None:
        self._basis = np.array([epochs.time, epochs.height_phase], np.float32)
        self._fit = least_squares(self._basis)
        self._steps = np.diff(self._basis)
        self._interval = float(np.median(self._steps[0]))
        limits = min(_FASTEST_TRIAL, np.pi / self._interval), largest_height
        self._rates, self._heights = (_Trials(*pair) for pair in zip(self._basis, limits))
        self._orders = [_Differences(self._basis[1], order, largest_height) for order in (1, 2)]

    def chance_level(self, probability: float) -> float:
        """The coherence that a series of pure noise exceeds with this probability."""
        count = self._basis.shape[1]
        return chance_coherence(count, self._rates.extent, self._heights.extent, probability)

    def follow(self, phase: np.ndarray) -> Tracks:
        """Unwrap float32 (point, date) series, each of which may carry any constant."""
        tracks = self._along_line(phase)
        for differences in self._orders:
            doubtful = np.flatnonzero(tracks.coherence < _GOOD_LINE)
            heights, coherence = differences.search(phase[doubtful])
            better = coherence > tracks.coherence[doubtful] + _FREE_MARGIN
            chosen = doubtful[better]
            tracks.phase[chosen] = self._date_by_date(phase[chosen], heights[better])
            tracks.coherence[chosen] = coherence[better]
        return tracks

    def _along_line(self, phase: np.ndarray) -> Tracks:
        model = np.zeros((len(phase), 2), np.float32)
        moving = np.abs(mean_phasor(phase)) < _SETTLED
        model[moving, 1], model[moving, 0], _ = _best_trial(
            phase[moving], self._heights, self._rates
        )
        rough = nearest_congruent(phase, expand(model, self._basis))
        line = expand(combine(rough, self._fit), self._basis)
        return Tracks(nearest_congruent(phase, line), np.abs(mean_phasor(phase - line)))

    def _date_by_date(self, phase: np.ndarray, heights: np.ndarray) -> np.ndarray:
        drift = np.angle(mean_phasor(np.diff(phase) - heights[:, None] * self._steps[1]))
        line = expand(np.stack([drift / self._interval, heights], axis=1), self._basis)
        rest = phase - line
        # One noisy date must not shift all later ones by a cycle.
        real, imaginary = (
            ndimage.correlate1d(part(rest), [0.7, 1.0, 0.7], axis=1, mode="constant")
            for part in (np.cos, np.sin)
        )
        course = np.arctan2(imaginary, real)
        course = np.cumsum(wrap(np.diff(course, prepend=np.float32(0))), axis=1)
        return nearest_congruent(phase, line + course)


def chance_coherence(count: int, first: float, second: float, probability: float) -> float:
    """The coherence that `count` random phases exceed, with that probability, in a search.

    `first` and `second` are the lengths of the searched ranges in RMS radians. The expected
    number of high peaks is that of a smooth random field, with the exact large-deviation rate
    of a mean of unit phasors in place of the Gaussian one.
    """
    concentration = np.geomspace(0.02, 2000, 600)
    coherence = special.i1e(concentration) / special.i0e(concentration)
    rate = count * (concentration * (coherence - 1) - np.log(special.i0e(concentration)))
    sharpness = count * concentration * coherence / 2
    peaks = 1 + (first + second) * np.sqrt(sharpness / np.pi) + first * second * sharpness / np.pi
    likely = _UNDERCOUNT * peaks * np.exp(-rate) > probability
    return float(coherence[likely].max(initial=0.0))


class _Trials:
    """Values of one parameter within ±`limit`, smallest first so that ties go to the smallest."""

    def __init__(self, pattern: np.ndarray, limit: float) -> None:
        self.extent = float(2 * limit * pattern.std())
        reach = int(np.ceil(self.extent / 2 / _GRID_STEP))
        values = np.linspace(-limit, limit, 2 * reach + 1) if reach else np.zeros(1)
        self.values = values[np.argsort(np.abs(values), kind="stable")].astype(np.float32)
        phase = np.outer(pattern, self.values)
        self.phasors = np.array([np.cos(phase), -np.sin(phase)], np.float32)


class _Differences:
    """Judges series by their first or second differences, in which smooth motion vanishes."""

    def __init__(self, height_phase: np.ndarray, order: int, largest_height: float) -> None:
        pattern = np.diff(height_phase, order)
        self._order = order
        self._heights, self._no_rate = _Trials(pattern, largest_height), _Trials(pattern, 0.0)
        by_chance = chance_coherence(len(pattern), self._heights.extent, 0.0, 1e-5)
        self._threshold = max(_FREE_AGREEMENT[order], by_chance)

    def search(self, phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best heights, and the coherence of a single date; 0 where it is too low to use."""
        differences = np.diff(phase, self._order)
        _, heights, agreement = _best_trial(differences, self._no_rate, self._heights)
        noise_gain = math.comb(2 * self._order, self._order)
        return heights, agreement ** (1 / noise_gain) * (agreement > self._threshold)


def _best_trial(
    phase: np.ndarray, outer: _Trials, inner: _Trials
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both values at the periodogram's peak, and its coherence. `inner` is the vectorised one."""
    phase = np.ascontiguousarray(phase, np.float32)
    best, power = _periodogram(np.cos(phase), np.sin(phase), outer.phasors, inner.phasors)
    return outer.values[best[:, 0]], inner.values[best[:, 1]], np.sqrt(power) / phase.shape[1]


@kernel
def _periodogram(
    real: np.ndarray, imaginary: np.ndarray, outer: np.ndarray, inner: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    points, dates = real.shape
    trials = inner.shape[2]
    best = np.zeros((points, 2), np.int32)
    power = np.zeros(points, np.float32)
    sum_real, sum_imaginary = np.empty(trials, np.float32), np.empty(trials, np.float32)
    for point in range(points):
        for first in range(outer.shape[2]):
            for second in range(trials):
                sum_real[second] = 0
                sum_imaginary[second] = 0
            for date in range(dates):
                c, s = outer[0, date, first], outer[1, date, first]
                x = real[point, date] * c - imaginary[point, date] * s
                y = real[point, date] * s + imaginary[point, date] * c
                for second in range(trials):
                    c, s = inner[0, date, second], inner[1, date, second]
                    sum_real[second] += x * c - y * s
                    sum_imaginary[second] += x * s + y * c
            for second in range(trials):
                x, y = sum_real[second], sum_imaginary[second]
                if x * x + y * y > power[point]:
                    power[point] = x * x + y * y
                    best[point, 0], best[point, 1] = first, second
    return best, power
