"""Critical values of the two-sample tests, indexed by the number of images compared.

They hold for samples that are independent from image to image. Each table is right at its
significance level, or just below it where the statistic takes few values.
"""

from __future__ import annotations

import itertools
import math
from functools import lru_cache

import numpy as np
from scipy import special

_LARGEST_ENUMERATED = 8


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
    places = np.array(list(itertools.combinations(range(2 * n), n)))
    steps = np.full((len(places), 2 * n), -1)
    np.put_along_axis(steps, places, 1, axis=1)
    rank = np.arange(1, 2 * n)
    return (steps.cumsum(axis=1)[:, :-1] ** 2 / (rank * (2 * n - rank))).sum(axis=1)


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
