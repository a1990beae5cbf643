"""Telling the atmospheric phase screen (APS) from motion: only motion is smooth in time.

The filter is that of Ferretti, Prati and Rocca (2000), with the dates weighted by their APS.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.jit import kernel
from .epochs import Epochs, least_squares, soft_gain, step_basis
from .motion import MotionModel

_SAMPLE = 20_000
_FLOOR = 0.1  # keeps one date that happens to fit from carrying the whole trend
_CHANCE_SPREAD = 0.28  # SD of the log variance among screens of equal strength
_MEDIAN_OF_CHI_SQUARED = 0.455
_MOTION = 4.0  # times the slow power of the APS, which passes it in about 1 of 300 series
_NEGLIGIBLE = 1e-7  # a weight in the filter
STORMY = 5.0  # times the median variance; the logarithm is then six chance SDs high


def date_variances(
    phase: np.ndarray, positions: np.ndarray, epochs: Epochs, steps: Sequence[int]
) -> np.ndarray:
    """(date,) variance of the disturbance in rad², from what motion leaves unexplained.

    Dates count as equal unless they differ by more than chance, since weights that are only
    noise would make the rate worse. That is judged over short distances, which a scene holds many
    of: the scene-wide variance mostly reflects the chance tilt of each screen. Medians keep a
    mine from passing for a storm.
    """
    basis = np.vstack([epochs.motion_basis(), epochs.height_phase, step_basis(steps, epochs.count)])
    rest = np.eye(basis.shape[1]) - least_squares(basis).T @ basis
    pairs = np.random.RandomState(0).randint(len(phase), size=(2, 20 * _SAMPLE))
    distances = np.hypot(*(positions[pairs[0]] - positions[pairs[1]]).T)
    first, second = pairs[:, np.argpartition(distances, _SAMPLE)[:_SAMPLE]]
    first, second = first[first != second], second[first != second]
    sample = phase[:: 1 + len(phase) // _SAMPLE]
    nearby, overall = (
        np.median((series @ rest) ** 2, axis=0) / np.maximum(np.diag(rest), 0.1) + 1e-9
        for series in (phase[first] - phase[second] if len(first) else sample, sample)
    )
    trust = max(0.0, 1 - (_CHANCE_SPREAD / (np.log(nearby).std() + 1e-9)) ** 6)
    variance = (nearby / nearby.mean() + overall / overall.mean() + _FLOOR) ** trust
    return variance * overall.mean() / _MEDIAN_OF_CHI_SQUARED / variance.mean()


class ApsFilter:
    """Takes the APS out of (point, date) phase.

    What the model fits passes unchanged, and only what is left is averaged,
    with a Gaussian whose SD is `days`, trusting calm dates more than stormy ones. Where that
    average is far more than the APS could give, as over a collapsing mine, the filter would bend
    real motion, and so it stands back.
    """

    def __init__(self, model: MotionModel, days: float) -> None:
        years, variance = model.epochs.years, model.variance
        apart = np.subtract.outer(years, years) * 365.25 / days
        average = np.exp(-0.5 * apart**2) / variance[:, None]
        average /= average.sum(axis=0)
        self._model, self._scale = model, (variance**-0.5).astype(np.float32)
        reach = np.abs(np.subtract(*np.nonzero(average > _NEGLIGIBLE))).max()
        dates, padded = np.arange(len(years)), np.pad(average, ((reach, reach), (0, 0)))
        self._taps = padded[dates + np.arange(2 * reach + 1)[:, None], dates].astype(np.float32)
        line = model.epochs.motion_basis()[:2]
        rest = np.eye(len(years)) - least_squares(line, variance).T @ line
        self._slow_noise = float(np.mean(variance @ (rest @ average) ** 2))

    def __call__(self, phase: np.ndarray) -> np.ndarray:
        phase = np.ascontiguousarray(phase, np.float32)
        aps = self._model.fitted(phase)
        strength, slow_power = _split_fast(phase, aps, self._taps, self._scale)
        expected = np.maximum(strength, 0.5) * self._slow_noise
        aps *= (soft_gain(slow_power, _MOTION * expected) - 1)[:, None]
        aps += phase
        return aps


@kernel
def _split_fast(
    phase: np.ndarray, fitted: np.ndarray, taps: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Replace `fitted` by the fast part of what it leaves; `taps` are (neighbour, date).

    Returns the strength of that part, and the mean power of the slow one.
    """
    points, dates = phase.shape
    padded, slow = np.zeros(dates + len(taps) - 1, np.float32), np.empty(dates, np.float32)
    rest = padded[len(taps) // 2 :]
    strength, slow_power = np.empty(points, np.float32), np.empty(points, np.float32)
    for point in range(points):
        for date in range(dates):
            rest[date], slow[date] = phase[point, date] - fitted[point, date], 0
        for tap in range(len(taps)):
            for date in range(dates):
                slow[date] += taps[tap, date] * padded[tap + date]
        power = bend = np.float32(0)
        for date in range(dates):
            power += slow[date] ** 2
            fitted[point, date] = rest[date] - slow[date]
            rest[date] = fitted[point, date] * scale[date]
        # The APS is white in time, so second differences measure its strength at each point.
        for date in range(dates - 2):
            bend += (rest[date] - rest[date + 1] + rest[date + 2] - rest[date + 1]) ** 2
        strength[point], slow_power[point] = bend / (6 * (dates - 2)), power / dates
    return strength, slow_power
