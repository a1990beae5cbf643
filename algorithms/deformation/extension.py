"""Joining the latest dates to stored displacement series, and updating the motion fitted to them.

A stored series has lost its APS, so it cannot be fitted as a full run fits the raw phase. Instead
each quantity is worked out twice from what is known, with and without the new dates, and the
difference is added to the stored value. What the two lack alike then cancels.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .atmosphere import ApsFilter
from .epochs import Epochs, combine, date_patterns, expand, least_squares, soft_gain, wrap
from .motion import GIVEN, Motion, MotionModel

_OWN_RATE = 9.0  # variances: a misfit that grows by three SDs is carried into the new dates
_TWO_SCREENS = 2.0  # a series holds the APS of its point and that of the reference


class Extension:
    """For `epochs` of which the first `stored` are in the map, and `recent` were measured again.

    `recent` are indices, which end with all the new dates; `variance` is their APS in rad².
    `steps` are the first dates after the ground jumped, and `days` is the APS filter's width.
    """

    def __init__(
        self,
        epochs: Epochs,
        stored: int,
        recent: np.ndarray,
        variance: np.ndarray,
        steps: Sequence[int],
        days: float,
    ) -> None:
        self.epochs, self.stored, self.recent = epochs, stored, recent
        self.shared = recent[recent < stored]
        every = np.full(epochs.count, np.median(variance))
        every[recent] = variance
        self._model = MotionModel(epochs, every, {})
        after = MotionModel(epochs, _TWO_SCREENS * every, dict.fromkeys(steps, GIVEN))
        before = after.only(np.arange(epochs.count) < stored)
        self._filters = [ApsFilter(model, days) for model in (before, after) if days]

    def filled(self, old: Motion) -> np.ndarray:
        """The stored (point, date) series in rad, with each point's line where it lacks a date."""
        series = old.displacement / np.float32(self.epochs.mm_per_radian)
        gaps = np.flatnonzero(np.isnan(series).any(axis=1))
        line = np.outer(old.velocity[gaps], self.epochs.years[: self.stored])
        line /= self.epochs.mm_per_radian
        known = ~np.isnan(series[gaps])
        offset = np.nansum(series[gaps] - line, axis=1) / np.maximum(known.sum(axis=1), 1)
        series[gaps] = np.where(known, series[gaps], line + offset[:, None])
        return series

    def joinable(self, old: Motion, fast: np.ndarray) -> np.ndarray:
        """Bool (point,): both runs have the point on most of the dates that join them."""
        return self._joining(old, fast).sum(axis=1) > len(self.shared) // 4

    def extend(self, old: Motion, smooth: np.ndarray, fast: np.ndarray) -> Motion:
        """`old` with the new dates. Its points must be `joinable`.

        `smooth` and `fast` are (point, recent date) rad against the reference, as in `Recent`.
        """
        stored, shared, count = self.stored, self.shared, len(self.shared)
        series, own = self.filled(old), np.nan_to_num(fast)
        target = series[:, shared] - own[:, :count]
        raw = np.empty((len(series), self.epochs.count), np.float32)
        raw[:, :stored] = series
        raw[:, self.recent] = smooth + (target - smooth[:, :count]).mean(axis=1, keepdims=True)
        before, after = raw[:, :stored], raw.copy()
        if self._filters:
            before, after = self._filters[0](before), self._filters[1](raw)
        added = fast[:, count:] + self._carried(
            target - before[:, shared], self._joining(old, fast)
        )
        after[:, :stored] -= before
        after[:, stored:] += added
        scale = np.float32(self.epochs.mm_per_radian)
        after *= scale
        after[:, :stored] += old.displacement
        return self._refitted(old, after, (raw[:, stored:] + added) * scale)

    def _joining(self, old: Motion, fast: np.ndarray) -> np.ndarray:
        """Bool (point, shared date). The later half serves, since the phase of a DS wanders."""
        count = len(self.shared)
        both = ~np.isnan(old.displacement.take(self.shared, axis=1) + fast[:, :count])
        return both & (np.arange(count) >= count // 2)

    def _carried(self, misfit: np.ndarray, joining: np.ndarray) -> np.ndarray:
        """The misfit on the new dates: an offset, and a rate where that is clear, as at an edge."""
        years, count = self.epochs.years[self.recent].astype(np.float32), len(self.shared)
        line = np.array([np.ones(count), years[:count] - years[:count].mean()])
        fit = least_squares(line)
        terms = combine(misfit, fit)
        noise = np.sum((misfit - expand(terms, line)) ** 2, axis=1) / (count - 2)
        rate = terms[:, 1] * soft_gain(terms[:, 1] ** 2, _OWN_RATE * noise * (fit[1] @ fit[1]))
        trend = np.outer(rate, years)
        # Where the two runs chose other cycles for a noisy date, a plain mean would carry that on.
        rest = misfit - trend[:, :count]
        usual = np.median(rest[:, count // 2 :], axis=1)
        rest = wrap(rest - usual[:, None])
        offset = usual + np.sum(rest * joining, axis=1) / joining.sum(axis=1)
        return (trend[:, count:] + offset[:, None]).astype(np.float32)

    def _refitted(self, old: Motion, displacement: np.ndarray, unfiltered: np.ndarray) -> Motion:
        """`unfiltered` is (point, new date) mm with the APS, which tells how noisy those are."""
        stored, known = self.stored, self._steps_and_warmth(old)
        new = Motion._make([*(values.copy() for values in old[:-1]), displacement])
        steady, steady_before = displacement - known, old.displacement - known[:, :stored]
        unfiltered = unfiltered - known[:, stored:]
        for dates, rows in date_patterns(~np.isnan(displacement)):
            earlier, added = dates[:stored], dates[stored:]
            after = self._model.only(dates)
            before = self._model.only(np.concatenate([earlier, np.zeros_like(added)]))
            now, then = _part(steady, rows, dates), _part(steady_before, rows, earlier)
            scale = np.float32(self.epochs.mm_per_radian)
            new.velocity[rows] += after.velocity(now / scale) - before.velocity(then / scale)

            basis = after.epochs.motion_basis()
            fit = least_squares(basis, after.variance)
            fit_before = least_squares(before.epochs.motion_basis(), before.variance)
            terms, terms_before = combine(now, fit), combine(then, fit_before)
            new.acceleration[rows] += terms[:, 2] - terms_before[:, 2]
            if after.epochs.resolves_seasons:
                amplitude = np.hypot(terms[:, 3], terms[:, 4])
                if before.epochs.resolves_seasons:
                    amplitude += old.seasonal_amplitude[rows] - np.hypot(*terms_before[:, 3:].T)
                new.seasonal_amplitude[rows] = np.abs(amplitude)

            count = before.epochs.count
            residual = _part(unfiltered, rows, added) - expand(terms, basis[:, count:])
            level = count * old.velocity_sd[rows] ** 2 / (fit_before[1] ** 2 @ before.variance)
            level += combine(residual**2, 1 / after.variance[count:])
            new.velocity_sd[rows] = np.sqrt(level / dates.sum() * (fit[1] ** 2 @ after.variance))
        return new

    def _steps_and_warmth(self, old: Motion) -> np.ndarray:
        """(point, date) mm of the terms that an update leaves as they are."""
        known = np.zeros((len(old.step), self.epochs.count), np.float32)
        if not np.isnan(old.step).all():
            known += np.nan_to_num(old.step)[:, None] * (
                np.arange(self.epochs.count) >= old.step_date[:, None]
            )
        if self.epochs.temperatures is not None:
            known += np.outer(np.nan_to_num(old.thermal), self.epochs.temperatures)
        return known


def _part(values: np.ndarray, rows: np.ndarray, dates: np.ndarray) -> np.ndarray:
    chosen = values if len(rows) == len(values) else values[rows]
    return chosen if dates.all() else chosen[:, dates]
