"""Which pixels belong to a DS: those whose own samples follow its phase.

A window beside coherent ground links to that ground's phase even if its centre is noise. So each
pixel gives its own evidence, and since land cover is contiguous its neighbours vote (a mean-field
Ising model).
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..core.jit import kernel

VOTING_ROUNDS = 3
_NEIGHBOUR_VOTE = 0.6  # log odds that each of eight sure neighbours adds
_DOUBT = 0.7  # log odds against every pixel, so that no evidence makes no point
_OUTVOTED = 4.0  # so that a pixel with members all around it is one too
_SUREST = 2.0  # less than the votes, so that the lone sidelobe of a target is no DS


@kernel
def log_likelihood_ratios(series: np.ndarray, lasting: np.ndarray, short: np.ndarray) -> np.ndarray:
    """Of (row, column, date) samples being still speckle, against their being white noise.

    Speckle is a constant, whose share of the power is the coherence `lasting`, plus a first-order
    autoregression that brings consecutive dates to the coherence `short`. Each hypothesis takes
    its own best brightness. Treating the dates as a ring gives the inverse covariance in closed
    form. Missing samples are 0, and where `short` is 0 so is the result.
    """
    rows, columns, dates = series.shape
    ratios = np.zeros((rows, columns), np.float32)
    for row in range(rows):
        for column in range(columns):
            if short[row, column] <= 0:
                continue
            own = series[row, column]
            total, power, count = np.complex64(0), np.float32(0), np.float32(0)
            for date in range(dates):
                size = own[date].real ** 2 + own[date].imag ** 2
                total, power = total + own[date], power + size
                count += np.float32(size > 0)
            lagged = own[0].real * own[dates - 1].real + own[0].imag * own[dates - 1].imag
            for date in range(dates - 1):
                lagged += own[date].real * own[date + 1].real + own[date].imag * own[date + 1].imag
            sums = total, power, lagged, count
            ratios[row, column] = ratio_of(sums, dates, lasting[row, column], short[row, column])
    return ratios


@kernel(inline=True)
def ratio_of(sums: tuple, dates: int, lasting: float, short: float) -> float:
    """One pixel's, from its sum, its power, its lagged product around the ring and its count."""
    total, power, lagged, count = sums
    if power <= 0 or short <= 0:
        return 0.0
    constant = min(lasting, 0.9)
    memory = min(max((short - constant) / (1 - constant), 0.0), 0.85)
    slow = (1 - memory) / (1 + memory) * constant / (1 - constant)
    whitened = (power * (1 + memory**2) - 2 * memory * lagged) / (1 - memory**2)
    mean = (total.real**2 + total.imag**2) * (1 - memory) / (1 + memory)
    whitened = max(whitened - slow * mean / (1 + dates * slow), 1e-6 * power)
    return count * np.log(power / whitened / (1 - memory**2)) - np.log(1 + dates * slow)


def fading_memory(lasting: np.ndarray, short: np.ndarray) -> np.ndarray:
    """The correlation between consecutive dates of the part of speckle that does not last."""
    return np.clip((short - lasting) / np.maximum(1 - lasting, 0.1), 0, 0.85)


def vote(ratios: np.ndarray, eligible: np.ndarray) -> np.ndarray:
    """The members among the `eligible` pixels. They depend on `VOTING_ROUNDS` pixels around."""
    evidence = np.clip(ratios - np.float32(_DOUBT), np.float32(-_OUTVOTED), np.float32(_SUREST))
    ring = _NEIGHBOUR_VOTE * np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]])
    belief = evidence
    for _ in range(VOTING_ROUNDS):
        belief = evidence + ndimage.correlate(np.tanh(belief / 2) * eligible, ring, mode="constant")
    return eligible & (belief > 0)
