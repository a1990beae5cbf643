"""Telling atmosphere from motion: both are smooth in space, but only motion is smooth in time."""

from __future__ import annotations

import numpy as np

from .epochs import Epochs, least_squares

_MOST_STEPS = 3
_STEP_APART = 4  # dates from an end or another step; over fewer, a storm looks the same
_STEP_SHARE = 0.01  # of the points; a smaller patch keeps its step as local motion
_STEP_SIGNIFICANCE = 25.0  # F ratio
_SAMPLE = 20_000
_FLOOR = 0.1  # keeps one date that happens to fit from carrying the whole trend
_CHANCE_SPREAD = 0.28  # SD of the log variance among screens of equal strength


def date_variances(phase: np.ndarray, positions: np.ndarray, epochs: Epochs) -> np.ndarray:
    """(date,) variance of the disturbance in rad², from what motion leaves unexplained.

    Dates count as equal unless they differ by more than chance, since weights that are only
    noise would make the rate worse. That is judged over short distances, which a scene holds many
    of: the scene-wide variance mostly reflects the chance tilt of each screen.
    """
    basis = np.vstack([epochs.motion_basis(), epochs.height_phase])
    steps = find_steps(phase, basis, _variances(phase, positions, basis))
    return _variances(phase, positions, np.vstack([basis, step_basis(steps, epochs.count)]))


def _variances(phase: np.ndarray, positions: np.ndarray, basis: np.ndarray) -> np.ndarray:
    rest = np.eye(basis.shape[1]) - least_squares(basis).T @ basis
    pairs = np.random.RandomState(0).randint(len(phase), size=(2, 20 * _SAMPLE))
    distances = np.hypot(*(positions[pairs[0]] - positions[pairs[1]]).T)
    first, second = pairs[:, np.argpartition(distances, _SAMPLE)[:_SAMPLE]]
    freedom = np.maximum(np.diag(rest), 0.1)
    nearby = np.mean(((phase[first] - phase[second]) @ rest) ** 2, axis=0) / freedom + 1e-9
    overall = np.mean((_sample(phase) @ rest) ** 2, axis=0) / freedom + 1e-9
    trust = max(0.0, 1 - (_CHANCE_SPREAD / (np.log(nearby).std() + 1e-9)) ** 6)
    variance = (nearby / nearby.mean() + overall / overall.mean() + _FLOOR) ** trust
    return variance * overall.mean() / variance.mean()


def find_steps(phase: np.ndarray, basis: np.ndarray, variance: np.ndarray) -> list[int]:
    """The dates before which a stretch of ground moved suddenly, beyond what `basis` explains."""
    scale, count = np.sqrt(variance.mean() / variance), basis.shape[1]
    phase = _sample(phase) * scale
    steps: list[int] = []
    dates = np.arange(_STEP_APART, count - _STEP_APART + 1)
    while dates.size and len(steps) < _MOST_STEPS and count - len(basis) - len(steps) > 6:
        known = np.vstack([basis, step_basis(steps, count)]) * scale
        rest = np.eye(count) - least_squares(known).T @ known
        trials = (step_basis(list(dates), count) * scale) @ rest
        trials /= np.linalg.norm(trials, axis=1, keepdims=True) + 1e-9
        residual = phase @ rest
        explained = (residual @ trials.T) ** 2
        remaining = np.sum(residual**2, axis=1, keepdims=True) - explained
        ratio = explained / (remaining / (count - len(known) - 1) + 1e-4)
        strength = np.quantile(ratio, 1 - _STEP_SHARE, axis=0)
        if strength.max() < _STEP_SIGNIFICANCE:
            break
        steps.append(int(dates[strength.argmax()]))
        dates = dates[np.abs(dates - steps[-1]) >= _STEP_APART]
    return sorted(steps)


def step_basis(steps: list[int], count: int) -> np.ndarray:
    return (np.arange(count) >= np.array(steps, int)[:, None]).astype(float)


def motion_filter(
    epochs: Epochs, variance: np.ndarray, steps: list[int], days: float
) -> np.ndarray:
    """(date, date) weights such that ``phase @ weights`` is the motion without the atmosphere.

    Trend, acceleration, the yearly cycle and `steps` pass unchanged. What is left is averaged
    with a Gaussian whose SD is `days`, trusting calm dates more than stormy ones.
    """
    basis = np.vstack([epochs.motion_basis(), step_basis(steps, epochs.count)])
    fitted = least_squares(basis, variance).T @ basis
    apart = np.subtract.outer(epochs.years, epochs.years) * 365.25 / days
    average = np.exp(-0.5 * apart**2) / variance[:, None]
    return fitted + (np.eye(epochs.count) - fitted) @ (average / average.sum(axis=0))


def _sample(phase: np.ndarray) -> np.ndarray:
    return phase[:: 1 + len(phase) // _SAMPLE]
