"""From the unwrapped phase of points to velocity, its uncertainty and the displacement series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .epochs import Epochs, combine, date_patterns, expand, least_squares, soft_gain, step_basis
from .misfit import misfit_sums

_CLEAR_POWER = 6.0  # against that of the APS; a term this strong counts half
# Variances at which a step counts half at a point. One fitted in vain doubles the rate's error.
GIVEN, BROAD, LOCAL = 0.0, 2.0, 16.0
_LONG_GAP = 0.25  # of the period
_BESIDE_STEP = 2  # dates that a point needs on each side
_LONGEST_MEMORY = 0.8  # correlation from date to date; estimates beyond it are unstable


class PhaseSeries(NamedTuple):
    """Unwrapped (point, date) phase without height. A point's own phase is `smooth + local`."""

    smooth: np.ndarray  # shared with the surroundings, APS included
    filtered: np.ndarray  # the same without the APS
    local: np.ndarray  # NaN on the dates that a point lacks
    drift: np.ndarray  # (point,) variance of the velocity from slow noise and cycles, (mm/yr)²

    def take(self, chosen: np.ndarray) -> PhaseSeries:
        return PhaseSeries(*(values[chosen] for values in self))

    def mean(self) -> PhaseSeries:
        return PhaseSeries(*(values.mean(axis=0, keepdims=True) for values in self))


class Motion(NamedTuple):
    """Along the line of sight, positive towards the sensor, over the dates that a point has."""

    velocity: np.ndarray  # mm/yr, the mean without steps and thermal expansion
    velocity_sd: np.ndarray  # mm/yr, of the difference from the reference
    acceleration: np.ndarray  # mm/yr²
    seasonal_amplitude: np.ndarray  # mm; NaN if the stack is too short
    step: np.ndarray  # mm, the largest; NaN if the point's dates span none
    step_date: np.ndarray  # the index of the first date after it, or NaN
    thermal: np.ndarray  # mm/°C; NaN without temperatures
    displacement: np.ndarray  # (point, date) mm, with any constant; NaN where a date is lacking


class MotionModel:
    """Fits trend, acceleration, a yearly cycle and steps, weighting each date by its APS."""

    def __init__(self, epochs: Epochs, variance: np.ndarray, steps: Mapping[int, float]) -> None:
        """`variance` is (date,) rad². `steps` has the first date after each jump of the ground.

        With each goes how clear it must be at a point: `GIVEN`, `BROAD` or `LOCAL`.
        """
        self.epochs, self.variance, self.steps = epochs, variance, sorted(steps)
        self._clarity = np.array([steps[date] for date in self.steps], np.float32)
        self._basis = epochs.motion_basis()
        self._fit = least_squares(self._basis, variance)
        self._freedom = max(epochs.count - len(self._basis) - (epochs.kz is not None), 1)
        self._jumps = step_basis(self.steps, epochs.count)

    def only(self, dates: np.ndarray) -> MotionModel:
        """For points that have only the dates of a bool mask."""
        return self if dates.all() else _restricted(self, dates.tobytes())

    def split_height(self, phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `Epochs.split_height`, but a step does not pass for height."""
        if not self.steps:
            return self.epochs.split_height(phase)
        jumps = expand(self._step_sizes(phase, [self.epochs.height_phase]), self._jumps)
        flat, height = self.epochs.split_height(phase - jumps)
        return flat + jumps, height

    def velocity(self, smooth: np.ndarray) -> np.ndarray:
        """Mm/yr. Curvature and seasons count only where they top the APS.

        Every term fitted in vain would let more of the APS into the rate.
        """
        return self._sparing(smooth, self._basis[:2])[:, 1] * self.epochs.mm_per_radian

    def fitted(self, phase: np.ndarray) -> np.ndarray:
        """The (point, date) line and steps, and as much of curvature and seasons as is clear."""
        wanted = np.vstack([self._basis[:2], self._jumps])
        return expand(self._sparing(phase, wanted), np.vstack([wanted, self._basis[2:]]))

    def _sparing(self, phase: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The coefficients of the (term, date) `wanted`, then of clear curvature and seasons."""
        optional, count = self._basis[2:], len(wanted)
        basis = np.vstack([wanted, optional])
        fit = least_squares(basis, self.variance)
        terms = combine(phase, fit)
        power = terms[:, count:] ** 2 / (fit[count:] ** 2 @ self.variance).astype(np.float32)
        # Motion that no term fits, such as a collapse, lends all of them a false strength.
        level, memory = self._strength(phase, terms, basis)
        power /= np.maximum(level * ((1 + memory) / (1 - memory)) ** 2 / 2, 1)[:, None]
        if self.epochs.resolves_seasons:
            power[:, 1:] = power[:, 1:].mean(axis=1, keepdims=True)
        doubtful = terms[:, count:] / (1 + (power / _CLEAR_POWER) ** 2)
        terms[:, :count] += combine(doubtful, least_squares(wanted, self.variance) @ optional.T)
        terms[:, count:] -= doubtful
        return terms

    def own_rate(self, local: np.ndarray) -> np.ndarray:
        """Mm/yr of phase that is free of APS."""
        return combine(local, self._fit[1] * self.epochs.mm_per_radian)

    def rate_variance(self, series: np.ndarray) -> np.ndarray:
        """(point,) (mm/yr)², from what the terms leave. Where that is slow it averages out less."""
        level, memory = self._strength(series, combine(series, self._fit), self._basis)
        sensitivity = float(self._fit[1] ** 2 @ self.variance) * self.epochs.mm_per_radian**2
        # With few dates, two SDs cover 95% only if the SD is that of Student's distribution.
        return level * (1 + memory) / (1 - memory) * (sensitivity * (1 + 2.5 / self._freedom))

    def white_variance(self, local: np.ndarray) -> np.ndarray:
        """(point,) (mm/yr)² from noise alone, which second differences tell from any motion."""
        sensitivity = float(np.sum(self._fit[1] ** 2)) * self.epochs.mm_per_radian**2
        return np.mean(np.diff(local, 2) ** 2, axis=1) * (sensitivity / 6)

    def _strength(
        self, series: np.ndarray, terms: np.ndarray, basis: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the residual: its variance against that of the dates, and its serial correlation."""
        power, lagged = misfit_sums(series, terms, basis, self.variance**-0.5)
        memory = lagged / (power + 1e-12)
        return power / self._freedom, np.clip(memory, 0, _LONGEST_MEMORY)

    def steady_part(self, local: np.ndarray) -> np.ndarray:
        """Without steps and thermal expansion."""
        extras = np.vstack([self._jumps, *self._warmth()])
        if not len(extras):
            return local
        fit = least_squares(np.vstack([extras, self._basis[:2]]), self.variance)
        return local - expand(combine(local, fit[: len(extras)]), extras)

    def drift_variance(self, local: np.ndarray) -> np.ndarray:
        """(point,) (mm/yr)² that a slow wander of a PS adds, from its correlation between dates."""
        count, line = self.epochs.count, self._basis[:2]
        own = local - expand(combine(local, least_squares(line)), line)
        power = np.sum(own**2, axis=1) + 1e-12
        memory = np.sum(own[:, 1:] * own[:, :-1], axis=1) / power
        memory = np.clip(memory + (2 + 4 * memory) / count, 0, _LONGEST_MEMORY)
        sensitivity = float(np.sum(self._fit[1] ** 2)) * self.epochs.mm_per_radian**2
        wander = 2 * memory / (1 - memory) * power / (count - 2) * sensitivity
        return (wander + self._gap_variance(local, power / (count - 2))).astype(np.float32)

    def _gap_variance(self, local: np.ndarray, noise: np.ndarray) -> np.ndarray | float:
        """A rate that adds cycles across a long gap is only as sure as the runs between gaps."""
        epochs, longest = self.epochs, np.diff(self.epochs.years).max()
        if longest < _LONG_GAP * np.ptp(epochs.years):
            return 0.0
        runs = epochs.runs == np.arange(epochs.runs[-1] + 1)[:, None]
        within = least_squares(np.vstack([epochs.time, runs]))[0] * epochs.mm_per_radian
        rate = self.own_rate(local)
        doubt = (rate - combine(local, within)) ** 2 + noise * (within @ within)
        return doubt * (np.abs(rate) * longest > np.pi * epochs.mm_per_radian)

    def describe(self, points: PhaseSeries, reference: PhaseSeries) -> Motion:
        """Motion against `reference`, which holds one complete series."""
        present = ~np.isnan(points.local)
        if present.all():
            return self._describe(points, reference)
        count = len(present)
        motion = Motion._make([*np.empty((7, count), "f4"), np.full(present.shape, np.nan, "f4")])
        for dates, chosen in date_patterns(present):
            own, other = (
                PhaseSeries._make([*(v[:, dates].copy() for v in each[:3]), each.drift])
                for each in (points.take(chosen), reference)
            )
            found = self.only(dates)._describe(own, other)
            stepped = ~np.isnan(found.step_date)
            found.step_date[stepped] = np.flatnonzero(dates)[found.step_date[stepped].astype(int)]
            for values, new in zip(motion[:-1], found):
                values[chosen] = new
            motion.displacement[np.ix_(chosen, dates)] = found.displacement
        return motion

    def _describe(self, points: PhaseSeries, reference: PhaseSeries) -> Motion:
        scale, nothing = self.epochs.mm_per_radian, np.full(len(points.drift), np.nan, np.float32)
        smooth, local = points.smooth - reference.smooth, points.local - reference.local
        displacement = (points.filtered - reference.filtered + local) * np.float32(scale)
        step, step_date, thermal = nothing, nothing.copy(), nothing
        added: np.ndarray | np.float32 = np.float32(0)
        base = reference.smooth
        if self.steps:
            base = base - expand(self._step_sizes(base), self._jumps)
            sizes, gain, added = self._clear_steps(smooth + local)
            sizes, local_sizes = sizes * gain, self._step_sizes(local) * gain
            smooth -= expand(sizes - local_sizes, self._jumps)
            local -= expand(local_sizes, self._jumps)
            largest = np.abs(sizes).argmax(axis=1)
            step = sizes[np.arange(len(sizes)), largest] * scale
            step_date = np.take(self.steps, largest).astype(np.float32)
        for warmth in self._warmth():
            fit = least_squares(np.vstack([warmth, self._basis[:3]]), self.variance)[0]
            broad, own = combine(smooth, fit), combine(local, fit)
            broad *= soft_gain(broad**2, _CLEAR_POWER * float(fit**2 @ self.variance))
            smooth -= expand(broad[:, None], warmth[None])
            local -= expand(own[:, None], warmth[None])
            thermal = (broad + own) * scale
        total = smooth + local
        terms, white = combine(total, self._fit[2:]) * scale, self.rate_variance(total)
        return Motion(
            self.velocity(smooth + base) - self.velocity(base) + self.own_rate(local),
            np.sqrt(white + (added + points.drift + reference.drift) * (white > 0)),
            terms[:, 0],
            np.hypot(terms[:, 1], terms[:, 2]) if self.epochs.resolves_seasons else nothing,
            step,
            step_date,
            thermal,
            displacement,
        )

    def _warmth(self) -> list[np.ndarray]:
        temperatures = self.epochs.temperatures
        return [] if temperatures is None else [temperatures - temperatures.mean()]

    def _step_sizes(self, phase: np.ndarray, more: Sequence[np.ndarray] = ()) -> np.ndarray:
        wanted = np.vstack([self._jumps, self._basis[:2], *self._warmth(), *more])
        return self._sparing(phase, wanted)[:, : len(self.steps)]

    def _clear_steps(self, total: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(point, step) radians; how clear each is, 0 to 1; the (mm/yr)² they add to the rate."""
        sizes, line = self._step_sizes(total), np.vstack([self._jumps, self._basis[:2]])
        steady = total - expand(sizes, self._jumps)
        level = self._strength(steady, combine(steady, self._fit), self._basis)[0][:, None]
        spread = least_squares(line, self.variance)[: len(self.steps)] ** 2 @ self.variance
        noise = level * spread.astype(np.float32)
        gain = 1 - 1 / (1 + (sizes**2 / (self._clarity * noise + 1e-9)) ** 2)
        # A step that is taken out brings its error; one that is left in may be real.
        leaks = self._jumps @ least_squares(self._basis[:2], self.variance)[1]
        doubt = gain * noise + (1 - gain) * np.maximum(sizes**2 - noise, 0)
        return sizes, gain, combine(doubt, (leaks * self.epochs.mm_per_radian) ** 2)


@lru_cache(maxsize=1024)
def _restricted(model: MotionModel, mask: bytes) -> MotionModel:
    dates = np.frombuffer(mask, bool)
    before = [int(dates[:step].sum()) for step in model.steps]
    steps = {
        count: clarity
        for count, clarity in zip(before, model._clarity)
        if _BESIDE_STEP <= count <= dates.sum() - _BESIDE_STEP
    }
    return MotionModel(model.epochs.only(dates), model.variance[dates], steps)
