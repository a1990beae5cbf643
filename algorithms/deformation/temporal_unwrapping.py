"""Unwrapping in time: following the phase of one point against a neighbour or a phase screen."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .epochs import Epochs, combine, expand, least_squares, mean_phasor, nearest_congruent, wrap
from .periodogram import Trials, best_trial, chance_coherence

_FASTEST_TRIAL = 22.0  # rad/yr: 100 mm/yr at C-band. Faster motion is followed date by date.
_SETTLED = 0.85  # a model this coherent leaves nothing for a search to find
# Of first and second differences: unwrapping date by date slips cycles on anything noisier.
_FREE_AGREEMENT = {1: 0.78, 2: 0.7}
_FREE_MARGIN = 0.05
_GOOD_LINE = 0.7  # motion stays within half a cycle of such a line, and one bad date slips nothing
_FALSE_POINT = 1e-4
_FALSE_RATE = 1e-6
_USUAL_COHERENCE = 0.7  # asked of a PS in the literature
_SLOW_PRIOR = 0.03  # of coherence: what a quarter of a radian of misfit costs
_OWN_RATE = 6.0  # log-likelihood ratio; across a gap, several rates fit nearly as well
_CLEAN = 0.9  # a short stack must still give its clean points, so no more is asked for that
_LARGEST_EXPANSION = 1.5  # mm/°C: a steel tower of 125 m
_DOUBTFUL = 2 * np.pi / 3  # rad from the model; the other cycle is then under twice as far


class Followed(NamedTuple):
    phase: np.ndarray  # (point, date), unwrapped, with zero mean
    coherence: np.ndarray  # (point,), 0 to 1
    significant: np.ndarray  # (point,) bool: more coherent than noise would be
    certainty: np.ndarray  # (point,) the share of dates whose cycle is beyond doubt
    model: np.ndarray  # (point, date): the best rate and height, and thermal expansion if it helps


class TemporalUnwrapper:
    """Unwraps series along the best line and height (Ferretti, Prati and Rocca 2001).

    Most points move as their surroundings do, so a series is first tested without a search for its
    rate, which lets much weaker ones be told from noise. One that fits no line is followed date by
    date. That assumes only that it moves under a quarter wavelength from one date to the next.
    """

    def __init__(self, epochs: Epochs, largest_height: float) -> None:
        self._basis = np.array([epochs.time, epochs.height_phase], np.float32)
        self._fit = least_squares(self._basis)
        self._steps = np.diff(self._basis)
        self._interval = float(np.median(self._steps[0]))
        limits = min(_FASTEST_TRIAL, np.pi / self._interval), largest_height
        self._rates, self._heights = (Trials(*pair) for pair in zip(self._basis, limits))
        # Across a gap, rates that differ by whole cycles fit almost alike. The slowest should win.
        speed = np.abs(self._rates.values) * np.ptp(epochs.years) / (2 * np.pi)
        self._rates.phasors *= (1 - _SLOW_PRIOR * np.minimum(speed, 1)[:, None]).astype(np.float32)
        self._no_rate = Trials(self._basis[0], 0.0)
        self._orders = [_Differences(self._basis[1], order, largest_height) for order in (1, 2)]
        self._least_still = chance_coherence(epochs.count, 0.0, self._heights.extent, _FALSE_POINT)
        # A false point with a rate of its own is a wrong number on the map, so it must be rarer.
        strict = min(_CLEAN, self.chance_level(_FALSE_RATE))
        self._least_moving = max(strict, self.chance_level(_FALSE_POINT))
        self._expansions: list[np.ndarray] = []
        if epochs.temperatures is not None:
            warmth = (epochs.temperatures - epochs.temperatures.mean()) / epochs.mm_per_radian
            factors = Trials(warmth, _LARGEST_EXPANSION).values[1:]
            self._expansions = list(np.outer(factors, warmth).astype(np.float32))

    def chance_level(self, probability: float) -> float:
        """The coherence that noise exceeds so often, in a search of rate and height."""
        count = self._basis.shape[1]
        return chance_coherence(count, self._rates.extent, self._heights.extent, probability)

    def unwrap(self, phase: np.ndarray) -> Followed:
        """Unwrap float32 (point, date) series, each of which may carry any constant."""
        found = self._along_line(phase)
        for differences in self._orders:
            doubtful = np.flatnonzero(found.coherence < _GOOD_LINE)
            heights, coherence = differences.search(phase[doubtful])
            better = coherence > found.coherence[doubtful] + _FREE_MARGIN
            chosen, heights, coherence = doubtful[better], heights[better], coherence[better]
            unwrapped = self._date_by_date(phase[chosen], heights)
            changes = np.diff(unwrapped - heights[:, None] * self._basis[1])
            certainty = _share_within_doubt(changes - np.median(changes, axis=1, keepdims=True))
            # A line loses no cycles, so one that holds yields only to a course beyond doubt.
            better = (certainty == 1) | ~found.significant[chosen]
            chosen = chosen[better]
            found.phase[chosen], found.coherence[chosen] = unwrapped[better], coherence[better]
            found.significant[chosen], found.certainty[chosen] = True, certainty[better]
        if self._expansions:
            self._follow_expansion(phase, found)
        return found

    def _follow_expansion(self, phase: np.ndarray, found: Followed) -> None:
        """Thermal expansion is searched for on the increments, in which a rate is a constant."""
        doubtful = np.flatnonzero(found.coherence < _SETTLED)
        scores = [self._orders[0].search(phase[doubtful] - each)[1] for each in self._expansions]
        promising = np.max(scores, axis=0) > found.coherence[doubtful]
        doubtful = doubtful[promising]
        expansion = np.array(self._expansions)[np.argmax(scores, axis=0)[promising]]
        again = self._along_line(phase[doubtful] - expansion)
        better = again.significant & (again.coherence > found.coherence[doubtful] - _FREE_MARGIN)
        for values, new in zip(
            found, again._replace(phase=again.phase + expansion, model=again.model + expansion)
        ):
            values[doubtful[better]] = new[better]

    def _along_line(self, phase: np.ndarray) -> Followed:
        model = np.zeros((len(phase), 2), np.float32)
        _, model[:, 1], still = best_trial(phase, self._no_rate, self._heights)
        moving = np.flatnonzero(still < _SETTLED)
        heights, rates, peak = best_trial(phase[moving], self._heights, self._rates)
        # The grid of trials may miss a peak by this much, which the fit below regains.
        own = peak > (0.97 - _SLOW_PRIOR) * self._least_moving
        gain = phase.shape[1] * (peak**2 - still[moving] ** 2) / (1.01 - peak**2)
        own &= (gain > _OWN_RATE) | (still[moving] < self._least_still)
        model[moving[own]] = np.stack([rates[own], heights[own]], axis=1)
        rough = nearest_congruent(phase, expand(model, self._basis))
        line = expand(combine(rough, self._fit), self._basis)
        unwrapped, coherence = nearest_congruent(phase, line), np.abs(mean_phasor(phase - line))
        # Real noise is not white: ground that is coherent for a season suits some rate or other.
        significant = coherence > max(self._least_moving, _USUAL_COHERENCE)
        significant |= (still > self._least_still) & (model[:, 0] == 0)
        certainty = _share_within_doubt(unwrapped - line)
        return Followed(unwrapped, coherence, significant, certainty, line)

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


def _share_within_doubt(residual: np.ndarray) -> np.ndarray:
    return np.asarray(np.mean(np.abs(residual) < _DOUBTFUL, axis=1, dtype=np.float32))


class _Differences:
    """Judges series by their first or second differences, in which smooth motion vanishes."""

    def __init__(self, height_phase: np.ndarray, order: int, largest_height: float) -> None:
        pattern = np.diff(height_phase, order)
        self._order = order
        self._heights, self._no_rate = Trials(pattern, largest_height), Trials(pattern, 0.0)
        by_chance = chance_coherence(len(pattern), self._heights.extent, 0.0, 1e-5)
        self._threshold = max(_FREE_AGREEMENT[order], by_chance)

    def search(self, phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best heights, and the coherence of a single date; 0 where it is too low to use."""
        differences = np.diff(phase, self._order)
        _, heights, agreement = best_trial(differences, self._no_rate, self._heights)
        noise_gain = math.comb(2 * self._order, self._order)
        return heights, agreement ** (1 / noise_gain) * (agreement > self._threshold)
