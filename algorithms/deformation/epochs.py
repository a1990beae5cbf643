"""When a stack was acquired, and the shapes that motion and height give its phase."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.lookup import by_label

_SEASONAL_YEARS = 1.25  # over a shorter span a yearly cycle passes for a trend
_SEASONAL_DATES = 12
_DATES_PER_COSINE = 5
_LONG_INTERVAL = 2.5  # times the usual


@dataclass(frozen=True, eq=False)
class Epochs:
    years: np.ndarray  # ascending, from any origin
    wavelength: float  # metres
    kz: np.ndarray | None = None  # rad/m of each date; None without baselines
    temperatures: np.ndarray | None = None  # °C

    def only(self, dates: np.ndarray) -> Epochs:
        """The dates that a bool mask keeps."""
        kz, warmth = (
            None if each is None else each[dates] for each in (self.kz, self.temperatures)
        )
        return Epochs(self.years[dates], self.wavelength, kz, warmth)

    @property
    def count(self) -> int:
        return len(self.years)

    @property
    def mm_per_radian(self) -> float:
        return 1000 * self.wavelength / (4 * np.pi)

    @property
    def time(self) -> np.ndarray:
        """Years from the mean date."""
        return self.years - self.years.mean()

    @property
    def height_phase(self) -> np.ndarray:
        """Radians per metre of height, with zero mean; all zero without baselines."""
        return np.zeros(self.count) if self.kz is None else self.kz - self.kz.mean()

    @property
    def runs(self) -> np.ndarray:
        """(date,) numbers that rise after each interval long enough for motion to wrap in it."""
        lengths = np.diff(self.years)
        return np.concatenate([[0], np.cumsum(lengths > _LONG_INTERVAL * np.median(lengths))])

    @property
    def jump_leverage(self) -> np.ndarray:
        """(date − 1,) the squared error of the rate, in rad/yr, from 1 rad lost in an interval."""
        return np.cumsum(rate_estimator(self.time))[:-1] ** 2

    @property
    def slip_leverage(self) -> np.ndarray:
        """Float32 `jump_leverage` of a whole cycle."""
        return ((2 * np.pi) ** 2 * self.jump_leverage).astype(np.float32)

    @property
    def resolves_seasons(self) -> bool:
        return bool(np.ptp(self.years) >= _SEASONAL_YEARS and self.count >= _SEASONAL_DATES)

    @property
    def resolves_height(self) -> bool:
        """Whether the baselines vary in a way that no motion could mimic."""
        basis, pattern = self.motion_basis(), self.height_phase
        rest = pattern - pattern @ least_squares(basis).T @ basis
        return bool(rest.std() > 0.1 * pattern.std() + 1e-6)

    def motion_basis(self) -> np.ndarray:
        """(term, date): offset, rate, acceleration and, if resolved, a yearly cosine and sine.

        The parabola has its best line taken out, so that the rate is the mean over the period.
        """
        time = self.time
        parabola = time**2 / 2
        terms = [
            np.ones(self.count),
            time,
            parabola - np.polyval(np.polyfit(time, parabola, 1), time),
        ]
        if self.resolves_seasons:
            terms += [np.cos(2 * np.pi * time), np.sin(2 * np.pi * time)]
        return np.array(terms)

    def height_estimator(self) -> np.ndarray:
        """(date,) weights that turn unwrapped phase into metres, whatever the motion terms."""
        return self._height_fits[0][0]

    def split_height(self, phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Unwrapped (point, date) phase without its height term, and the heights in metres.

        Motion that the basis misses, such as a mine's, would pass for height. So slow cosines
        are fitted too, as far as they explain more than chance does.
        """
        if self.kz is None:
            return phase, np.zeros(len(phase), phase.dtype)
        (estimators, axes), known = self._height_fits, len(self._height_basis)
        height, flexible = combine(phase, estimators).T
        if len(axes) > known:
            power = combine(phase, axes) ** 2
            rest = np.einsum("pn,pn->p", phase, phase) - power.sum(axis=1)
            noise = np.maximum(rest, 1e-3) / (self.count - len(axes))
            height += (flexible - height) * soft_gain(power[:, known:].mean(axis=1), 4 * noise)
        return phase - height[:, None] * self.height_phase.astype(phase.dtype), height

    @cached_property
    def _height_basis(self) -> np.ndarray:
        thermal = [] if self.temperatures is None else [self.temperatures]
        return np.vstack([self.height_phase, self.motion_basis(), *thermal])

    @cached_property
    def _height_fits(self) -> tuple[np.ndarray, np.ndarray]:
        """The estimators without and with the cosines, and orthonormal axes of all the terms."""
        orders = np.arange(3, 1 + self.count // _DATES_PER_COSINE)
        cosines = np.cos(np.pi * np.outer(orders, np.arange(self.count) + 0.5) / self.count)
        flexible = np.vstack([self._height_basis, cosines])
        estimators = [least_squares(basis)[0] for basis in (self._height_basis, flexible)]
        return np.array(estimators), np.linalg.qr(flexible.T)[0].T


def step_basis(steps: Iterable[int], count: int) -> np.ndarray:
    """(step, date): 1 from each of the dates `steps` on."""
    return (np.arange(count) >= np.array(list(steps), int)[:, None]).astype(float)


def soft_gain(power: np.ndarray, threshold: np.ndarray | float) -> np.ndarray:
    """0 up to the threshold and soon 1 above it, so that clear signal is not weakened."""
    return 1 - np.minimum(threshold / (power + 1e-20), 1) ** 2


def least_squares(basis: np.ndarray, variance: np.ndarray | None = None) -> np.ndarray:
    """(term, date) weights that give the coefficients of `basis`, for dates of that variance."""
    scale = np.ones(basis.shape[1]) if variance is None else variance**-0.5
    return np.linalg.pinv((basis * scale).T) * scale


def rate_estimator(time: np.ndarray) -> np.ndarray:
    """(date,) weights that give the slope of the best line."""
    return least_squares(np.array([np.ones(len(time)), time]))[1]


def combine(series: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """``series @ weights.T``, rounded in the same way however many points come together."""
    return np.einsum("pn,...n->p...", series, weights.astype(series.dtype))


def expand(coefficients: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """``coefficients @ basis``, rounded in the same way however many points come together."""
    return np.einsum("pk,kn->pn", coefficients, basis.astype(coefficients.dtype))


def densest(values: np.ndarray, share: float) -> np.ndarray:
    """Indices of the `share` of the values that lie closest together."""
    order = np.argsort(values, kind="stable")
    count = int(np.ceil(share * len(order)))
    spans = values[order[count - 1 :]] - values[order[: len(order) - count + 1]]
    return order[spans.argmin() :][:count]


def wrap(phase: np.ndarray) -> np.ndarray:
    return phase - 2 * np.pi * np.rint(phase * (0.5 / np.pi))


def mean_phasor(phase: np.ndarray) -> np.ndarray:
    """The mean of exp(j·phase) over the dates: its length is the temporal coherence."""
    return np.cos(phase).mean(axis=-1) + np.complex64(1j) * np.sin(phase).mean(axis=-1)


def nearest_congruent(phase: np.ndarray, guide: np.ndarray) -> np.ndarray:
    """Unwrap `phase` along `guide`, which may differ from it by a constant. The mean is zero."""
    difference = phase - guide
    unwrapped = guide + wrap(difference - np.angle(mean_phasor(difference))[:, None])
    return unwrapped - unwrapped.mean(axis=1, keepdims=True)


def phasors_of(phase: np.ndarray) -> np.ndarray:
    """Complex64 exp(j·phase), and 0 where the phase is NaN."""
    phasors = np.empty(phase.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(phase), np.sin(phase)
    phasors[np.isnan(phase)] = 0
    return phasors


def date_patterns(present: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each distinct row of bool (point, date), with the indices of the points that have it."""
    complete = present.all(axis=1)
    if complete.any():
        yield np.ones(present.shape[1], bool), np.flatnonzero(complete)
    partial = np.flatnonzero(~complete)
    if partial.size:
        bits = np.ascontiguousarray(np.packbits(present[partial], axis=1))
        kinds = np.unique(bits.view(f"V{bits.shape[1]}").ravel(), return_inverse=True)[1]
        for group in by_label(kinds).values():
            yield present[partial[group[0]]], partial[group]
