"""From the unwrapped phase of points to velocity, its uncertainty and the displacement series."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .atmosphere import step_basis
from .epochs import Epochs, combine, expand, least_squares

_CLEAR_POWER = 6.0  # against that of the atmosphere; a term this strong counts half
_DECOYS = 6
_UNSEEN = 2.0  # a field's whole wander against what shows beside the screen; from simulation
_LONGEST_MEMORY = 0.8  # correlation from date to date; estimates beyond it are unstable


class Series(NamedTuple):
    """Unwrapped (point, date) phase without height. A point's own phase is `smooth + local`."""

    smooth: np.ndarray  # shared with the surroundings, atmosphere included
    filtered: np.ndarray  # the same without the atmosphere
    local: np.ndarray
    drift: np.ndarray  # (point,) variance of the velocity from slow noise, (mm/yr)²

    def take(self, chosen: np.ndarray) -> Series:
        return Series(*(values[chosen] for values in self))

    def mean(self) -> Series:
        return Series(*(values.mean(axis=0, keepdims=True) for values in self))


class Motion(NamedTuple):
    """Along the line of sight, positive towards the sensor."""

    velocity: np.ndarray  # mm/yr, the mean over the period
    velocity_sd: np.ndarray  # mm/yr, of the difference from the reference
    acceleration: np.ndarray  # mm/yr²
    seasonal_amplitude: np.ndarray  # mm; NaN if the stack is too short
    displacement: np.ndarray  # (point, date) mm


class MotionModel:
    """Fits trend, acceleration and a yearly cycle, weighting each date by its disturbance."""

    def __init__(self, epochs: Epochs, variance: np.ndarray, steps: list[int]) -> None:
        """`variance` is (date,) rad². `steps` are the dates before which the ground jumped."""
        self.epochs, self.variance = epochs, variance
        self._basis = epochs.motion_basis()
        self._fit = least_squares(self._basis, variance)
        self._leaks = least_squares(self._basis[:2], variance)[1] @ self._basis[2:].T
        self._decoys = self._decoy_estimators(steps)

    def velocity(self, smooth: np.ndarray, local: np.ndarray | None = None) -> np.ndarray:
        """Mm/yr. Curvature and seasons count in `smooth` only where they top the atmosphere.

        Every term fitted in vain would let more of the atmosphere into the rate.
        """
        terms = combine(smooth, self._fit)
        power = terms[:, 2:] ** 2 / (self._fit[2:] ** 2 @ self.variance).astype(np.float32)
        if self.epochs.resolves_seasons:
            power[:, 1:] = power[:, 1:].mean(axis=1, keepdims=True)
        doubt = 1 / (1 + (power / _CLEAR_POWER) ** 2)
        rate = terms[:, 1] + combine(terms[:, 2:] * doubt, self._leaks)
        if local is not None:
            rate += combine(local, self._fit[1])
        return rate * self.epochs.mm_per_radian

    def rates(self, smooth: np.ndarray, local: np.ndarray | None = None) -> np.ndarray:
        """(point, layer): the velocity, then decoys that only noise and atmosphere excite."""
        total = smooth if local is None else smooth + local
        return np.column_stack([self.velocity(smooth, local), combine(total, self._decoys)])

    def describe(self, points: Series, reference: Series, zero_date: int = 0) -> Motion:
        """Motion against `reference`, which holds one series, or one for each point."""
        smooth, filtered, local = (own - other for own, other in zip(points[:3], reference))
        scale = self.epochs.mm_per_radian
        terms = combine(smooth + local, self._fit)
        residual = smooth + local - expand(terms, self._basis)
        white = self._white_variance(residual)
        seasonal = np.full(len(terms), np.nan, np.float32)
        if self.epochs.resolves_seasons:
            seasonal = np.hypot(terms[:, 3], terms[:, 4])
        displacement = (filtered + local) * scale
        return Motion(
            self.velocity(points.smooth, points.local)
            - self.velocity(reference.smooth, reference.local),
            np.sqrt(white + (points.drift + reference.drift) * (white > 0)),
            terms[:, 2] * scale,
            seasonal * scale,
            displacement - displacement[:, [zero_date]],
        )

    def _decoy_estimators(self, steps: list[int]) -> np.ndarray:
        """The slowest cosines, made blind to motion and height and as sensitive as the rate."""
        count, spread = self.epochs.count, np.sqrt(self.variance)
        known = (
            np.vstack([self._basis, step_basis(steps, count), self.epochs.height_phase]) / spread
        )
        found = known
        for order in range(3, count):
            wave = np.cos(np.pi * order * (np.arange(count) + 0.5) / count)
            rest = wave - wave @ least_squares(found).T @ found
            if len(found) < len(known) + _DECOYS and rest @ rest > 0.2 * (wave @ wave):
                found = np.vstack([found, rest / np.linalg.norm(rest)])
        size = np.linalg.norm(self._fit[1] * spread) * self.epochs.mm_per_radian
        return found[len(known) :] / spread * size

    def drift_variance(self, local: np.ndarray, is_ds: np.ndarray, redness: float) -> np.ndarray:
        """(point,) (mm/yr)² that a slow wander of the points' own phase adds to the velocity.

        For a PS it follows from the correlation between dates. A field shares most of its wander
        with the screen, where it cannot be seen, so the scene's `redness` stands in for that.
        """
        count, line = self.epochs.count, self._basis[:2]
        own = local - expand(combine(local, least_squares(line)), line)
        power = np.sum(own**2, axis=1) + 1e-12
        memory = np.sum(own[:, 1:] * own[:, :-1], axis=1) / power
        memory = np.clip(memory + (2 + 4 * memory) / count, 0, _LONGEST_MEMORY)
        factor = np.where(is_ds, _UNSEEN * redness, 2 * memory / (1 - memory))
        sensitivity = float(np.sum(self._fit[1] ** 2)) * self.epochs.mm_per_radian**2
        return (factor * power / (count - 2) * sensitivity).astype(np.float32)

    def _white_variance(self, residual: np.ndarray) -> np.ndarray:
        freedom = self.epochs.count - len(self._basis) - (self.epochs.kz is not None)
        level = combine(residual**2, 1 / self.variance) / freedom
        sensitivity = float(self._fit[1] ** 2 @ self.variance) * self.epochs.mm_per_radian**2
        # With few dates, two SDs cover 95% only if the SD is that of Student's distribution.
        return level * sensitivity * (1 + 2.5 / freedom)
