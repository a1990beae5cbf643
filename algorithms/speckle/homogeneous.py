"""Averaging each date over the neighbours whose amplitudes look alike throughout the stack."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from ..core import batches
from ..core.centres import Centres
from ..core.covariance import CovarianceEstimator
from ..core.neighbours import NeighbourSelector, NeighbourTest

_FEWEST_FOR_RANKS = 8  # with fewer dates, the Kolmogorov–Smirnov test rejects almost nothing
_CHUNK = 4096


def homogeneous_means(
    samples: np.ndarray, usable: np.ndarray, window: int, looks: float, centres: Centres
) -> tuple[np.ndarray, np.ndarray]:
    """Covariance planes (date, plane, *centres) and the pixels averaged (date, *centres).

    `samples` is complex (date, channel, row, column), and `usable` is (date, row, column).
    """
    dates, channels = samples.shape[:2]
    test = NeighbourTest("ks" if dates >= _FEWEST_FOR_RANKS else "lr", looks=looks)
    amplitudes = np.sqrt(np.square(np.abs(samples)).sum(axis=1))
    selector = NeighbourSelector(amplitudes, (window, window), test, usable)
    estimators = [
        CovarianceEstimator(date, selector.window, good) for date, good in zip(samples, usable)
    ]
    elements = [(index, index, 0) for index in range(channels)]
    elements += [(*pair, part) for pair in combinations(range(channels), 2) for part in (0, 1)]
    first, second, parts = np.transpose(elements)
    planes = np.empty((dates, len(elements), centres.size), np.float32)
    pixels = np.empty((dates, centres.size), np.float32)
    for part, chunk in centres.chunks(_CHUNK):
        neighbours = selector.at(chunk)
        for date, estimator in enumerate(estimators):
            matrices, pixels[date, part] = estimator.at(chunk, neighbours)
            planes[date, :, part] = batches.unpack_real(matrices, chunk.size)[
                :, first, second, parts
            ].T
    return planes.reshape(dates, -1, *centres.shape), pixels.reshape(dates, *centres.shape)
