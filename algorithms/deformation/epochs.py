"""When a stack was acquired, and the shapes that motion and height give its phase."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_SEASONAL_YEARS = 1.25  # over a shorter span a yearly cycle passes for a trend
_SEASONAL_DATES = 12


@dataclass(frozen=True, eq=False)
class Epochs:
    years: np.ndarray  # ascending, from any origin
    wavelength: float  # metres
    kz: np.ndarray | None = None  # rad/m of each date; None without baselines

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
        return least_squares(np.vstack([self.motion_basis(), self.height_phase]))[-1]

    def split_height(self, phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Unwrapped (point, date) phase without its height term, and the heights in metres."""
        height = combine(phase, self.height_estimator())
        return phase - height[:, None] * self.height_phase.astype(phase.dtype), height


def least_squares(basis: np.ndarray, variance: np.ndarray | None = None) -> np.ndarray:
    """(term, date) weights that give the coefficients of `basis`, for dates of that variance."""
    scale = np.ones(basis.shape[1]) if variance is None else variance**-0.5
    return np.linalg.pinv((basis * scale).T) * scale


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
