"""Vertical profiles from the phases of one interferogram: the phase histogram."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import correlate1d

# Phase noise and errors of the terrain model put some of the ground below 0 m.
BELOW_GROUND = 0.15  # of the ambiguity height


def nearest_pairs(kz: np.ndarray, ambiguity: float) -> np.ndarray:
    """The tracks (2, ...) whose ambiguity height is nearest `ambiguity`, for kz (track, ...)."""
    best = np.full(kz.shape[1:], np.inf)
    pairs = np.zeros((2, *best.shape), np.intp)
    for first, second in zip(*np.triu_indices(len(kz), 1)):
        distance = np.abs(2 * np.pi / np.maximum(np.abs(kz[second] - kz[first]), 1e-9) - ambiguity)
        # The margin keeps rounding from switching between pairs that are equally good.
        nearer = distance < best - 1e-3 * ambiguity
        best[nearer] = distance[nearer]
        pairs[0][nearer], pairs[1][nearer] = first, second
    return pairs


def pixel_heights(
    samples: np.ndarray, pairs: np.ndarray, kz: np.ndarray, looks: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """The phase centre of each pixel in metres, and its interferogram's magnitude.

    `samples` is (polarisation, track, row, column), 0 where missing. Each pixel uses its `pairs`
    (2, row, column), whose kz differ by `kz`, averaged over `looks` pixels and the polarisations.
    """
    product = np.zeros(kz.shape, np.complex64)
    codes = pairs[0] * samples.shape[1] + pairs[1]
    for code in np.flatnonzero(np.bincount(codes.ravel())):
        first, second = divmod(code, samples.shape[1])
        pair = (samples[:, second] * samples[:, first].conj()).mean(axis=0)
        for axis, size in enumerate(looks):
            pair = correlate1d(pair, np.full(size, 1 / size, np.float32), axis, mode="constant")
        np.copyto(product, pair, where=codes == code)
    usable = np.abs(kz) > 0
    turns = (np.sign(kz) * np.angle(product) / (2 * np.pi) + BELOW_GROUND) % 1 - BELOW_GROUND
    heights = 2 * np.pi * turns / np.abs(np.where(usable, kz, 1))
    return np.where(usable, heights, 0), np.abs(product) * usable


def bin_heights(
    heights: np.ndarray, weights: np.ndarray, cells: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Sum `weights` as (cell, level), each shared between the two even `levels` around it."""
    place = (heights - levels[0]) / (levels[1] - levels[0])
    inside = (place >= 0) & (place < len(levels) - 1)
    place, weights = place[inside], weights[inside]
    below = place.astype(np.intp)
    index, upper = cells[inside] * len(levels) + below, weights * (place - below)
    size = (cells.max() + 1) * len(levels)
    sums = np.bincount(index, weights - upper, size) + np.bincount(index + 1, upper, size)
    return sums.reshape(-1, len(levels)).astype(np.float32)
