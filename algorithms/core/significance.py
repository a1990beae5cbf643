"""Critical values of the two-sample tests, indexed by the number of images compared.

They hold for samples that are independent from image to image. Where a statistic takes few
values, an exact table gives the nearest level below the significance.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy import special

_LARGEST_ENUMERATED = 10


@lru_cache(maxsize=16)
def kolmogorov_smirnov_limits(images: int, significance: float) -> np.ndarray:
    """The least gap between two cumulative counts that rejects; exact (Gnedenko and Korolyuk)."""
    limits = np.ones(images + 1)
    gap = 1
    for n in range(1, images + 1):
        while _gap_probability(n, gap) > significance:
            gap += 1
        limits[n] = gap
    return limits


def _gap_probability(n: int, gap: int) -> float:
    reflections = range(1, n // gap + 1)
    paths = sum((-1) ** (j + 1) * math.comb(2 * n, n - j * gap) for j in reflections)
    return 2 * paths / math.comb(2 * n, n)


@lru_cache(maxsize=16)
def anderson_darling_limits(images: int, significance: float) -> np.ndarray:
    """The greatest A² that is accepted.

    Short stacks enumerate every ordering. Longer ones scale the limiting distribution to the
    statistic's exact variance (Scholz and Stephens).
    """
    limits = np.full(images + 1, np.inf)
    deviations = (_limiting_quantile(significance) - 1) / math.sqrt(2 * (math.pi**2 - 9) / 3)
    for n in range(1, images + 1):
        if n <= _LARGEST_ENUMERATED:
            statistics = np.sort(_every_statistic(n))
            limits[n] = statistics[-1 - int(significance * statistics.size)] * (1 + 1e-9)
        else:
            limits[n] = 1 + deviations * math.sqrt(_statistic_variance(n))
    return limits


def _every_statistic(n: int) -> np.ndarray:
    """A² of each ordering that starts with the first series; the others mirror them."""
    lead, statistic = np.ones(1, np.int8), np.zeros(1)
    for rank in range(1, 2 * n):
        statistic += lead.astype(float) ** 2 / (rank * (2 * n - rank))
        lead = np.concatenate([lead + 1, lead - 1])
        possible = np.abs(lead) < 2 * n - rank
        lead, statistic = lead[possible], np.tile(statistic, 2)[possible]
    return statistic


def _statistic_variance(n: int) -> float:
    total, reciprocals = 2 * n, 2 / n
    harmonic = np.cumsum(1 / np.arange(1, total))
    h = harmonic[-1]
    g = np.sum((h - harmonic[:-1]) / (total - np.arange(1, total - 1)))
    coefficients = [
        4 * g - 6 + (10 - 6 * g) * reciprocals,
        12 * g + 8 * h - 22 + (2 * g - 14 * h - 4) * reciprocals,
        36 * h + 4 + (2 * h - 6) * reciprocals,
        24,
    ]
    return float(np.polyval(coefficients, total)) / ((total - 1) * (total - 2) * (total - 3))


def _limiting_quantile(significance: float) -> float:
    """The upper quantile of `Σ χ²_j / (j·(j + 1))`, from Smirnov's alternating integrals."""
    statistic = np.linspace(0.1, 25, 500)[:, None, None]
    j = np.arange(1, 16, 2)[:, None]
    low, high = j * (j + 1), (j + 1) * (j + 2)
    # Chebyshev nodes absorb the integrand's poles at both ends.
    u = low + (high - low) * (1 + np.cos((np.arange(32) + 0.5) * np.pi / 32)) / 2
    determinant = np.abs(np.cos(np.pi * np.sqrt(u + 0.25))) / (np.pi * u)
    terms = np.exp(-statistic * u / 2) / u * np.sqrt((u - low) * (high - u) / determinant)
    tail = terms.mean(axis=2) @ (-1.0) ** np.arange(len(j))
    return float(np.interp(-math.log(significance), -np.log(tail), statistic.ravel()))


@lru_cache(maxsize=16)
def likelihood_ratio_limits(images: int, significance: float, looks: float) -> np.ndarray:
    """The greatest accepted ratio of mean intensities, which follows Fisher's F; exact."""
    shape = looks * np.maximum(np.arange(images + 1), 1)
    share = special.betaincinv(shape, shape, significance / 2)
    return (1 - share) / share
