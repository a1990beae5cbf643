"""Steep fringes in one pair of dates, as an earthquake or a gap of years leaves them.

They cancel within a window, and wrap more than once between two cells. Their frequency is the peak
of the window's periodogram (Spagnolini 1995). It is sought only where a pair has lost coherence.
"""

from __future__ import annotations

import numpy as np

from ..core.jit import kernel
from .epochs import phasors_of

_STEEPEST = 1.6  # rad/pixel: four pixels to a fringe
_LOSS = 2.5  # times the usual phase variance; so much goes at half a fringe across the window
_COHERENT = 0.15  # rad²: in a window whose usual pair is noisier, no peak could be told
_CLEAR_PEAK = 12.0  # looks times squared coherence; chance passes it in 1 of 1,000 searches
_GAIN = 1.5  # over the power without fringes


def find_fringes(
    series: np.ndarray,
    centres: np.ndarray,
    shp: np.ndarray,
    interval_variance: np.ndarray,
    looks: np.ndarray,
) -> np.ndarray:
    """Float16 (centre, date − 1, 2) rad per row and per column; 0 where none are seen."""
    slopes = np.zeros((*interval_variance.shape, 2), np.float16)
    usual = np.median(interval_variance, axis=1, keepdims=True)
    # A loss that leaves a pair its phase to 0.1 rad is not worth the search.
    lost = (interval_variance > np.maximum(_LOSS * usual, 0.01)) & (usual < _COHERENT)
    wanted = np.argwhere(lost)
    if not len(wanted):
        return slopes
    steps = np.pi / np.array(shp.shape[1:])
    down, across = (
        step * np.arange(-int(_STEEPEST / step), 1 + _STEEPEST // step) for step in steps
    )
    waves = [phasors_of(-np.outer(np.arange(n), f)) for n, f in zip(shp.shape[1:], (down, across))]
    for part in np.array_split(wanted, 1 + len(wanted) // 4096):
        power = periodograms(series, centres, shp, part, *waves).reshape(len(part), -1)
        peak = power.max(axis=1)
        clear = (looks[part[:, 0]] * peak > _CLEAR_PEAK) & (
            peak > _GAIN * power[:, power.shape[1] // 2]
        )
        row, column = np.divmod(power[clear].argmax(axis=1), len(across))
        slopes[tuple(part[clear].T)] = np.stack([down[row], across[column]], axis=1)
    return slopes


def any_slope(slopes: np.ndarray) -> np.ndarray:
    """Bool (centre, date − 1). It compares bits, because NumPy is slow with float16."""
    return np.ascontiguousarray(slopes).view(np.uint32)[..., 0] & 0x7FFF7FFF != 0


def demodulated_windows(
    series: np.ndarray, centres: np.ndarray, shp: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The windows without their fringes, one below the other, and where their centres now are."""
    count, height, width = shp.shape
    down, across = np.arange(height) - height // 2, np.arange(width) - width // 2
    rows = np.clip(centres[:, :1] + down, 0, series.shape[0] - 1)
    columns = np.clip(centres[:, 1:] + across, 0, series.shape[1] - 1)
    windows = series[rows[:, :, None], columns[:, None, :]]
    total = np.cumsum(slopes, axis=1, dtype=np.float32)
    windows[..., 1:] *= phasors_of(-down[:, None] * total[:, None, :, 0])[:, :, None]
    windows[..., 1:] *= phasors_of(-across[:, None] * total[:, None, :, 1])[:, None]
    middles = np.stack([height * np.arange(count) + height // 2, np.full(count, width // 2)], 1)
    return windows.reshape(count * height, width, -1), middles


@kernel
def periodograms(
    series: np.ndarray,
    centres: np.ndarray,
    shp: np.ndarray,
    wanted: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
) -> np.ndarray:
    """The squared coherence of each wanted (centre, interval) under every pair of waves."""
    result = np.zeros((len(wanted), down.shape[1], across.shape[1]), np.float32)
    line = np.empty(across.shape[1], np.complex64)
    total = np.empty((down.shape[1], across.shape[1]), np.complex64)
    up, left = shp.shape[1] // 2, shp.shape[2] // 2
    for item in range(len(wanted)):
        node, date = wanted[item, 0], wanted[item, 1]
        before = after = 1e-30
        total[:] = 0
        for y in range(shp.shape[1]):
            line[:] = 0
            for x in range(shp.shape[2]):
                if shp[node, y, x]:
                    own = series[centres[node, 0] + y - up, centres[node, 1] + x - left]
                    before += own[date].real ** 2 + own[date].imag ** 2
                    after += own[date + 1].real ** 2 + own[date + 1].imag ** 2
                    pair = own[date + 1] * own[date].conjugate()
                    for j in range(len(line)):
                        line[j] += pair * across[x, j]
            for i in range(down.shape[1]):
                for j in range(len(line)):
                    total[i, j] += down[y, i] * line[j]
        scale = 1 / np.sqrt(before * after)
        for i in range(down.shape[1]):
            for j in range(len(line)):
                result[item, i, j] = (total[i, j].real * scale) ** 2 + (
                    total[i, j].imag * scale
                ) ** 2
    return result
