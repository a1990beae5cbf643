"""Covariance matrices as real planes: the intensities, then each pair's real and imaginary part."""

from __future__ import annotations

from itertools import combinations

import numpy as np


def covariance_planes(samples: np.ndarray) -> np.ndarray:
    """Complex (channel, row, column) to float32 (channel², row, column) of s_m·conj(s_n)."""
    planes = [channel.real**2 + channel.imag**2 for channel in samples]
    for first, second in combinations(samples, 2):
        product = first * second.conj()
        planes += [product.real, product.imag]
    return np.array(planes, np.float32)


def plane_scales(powers: np.ndarray, count: int) -> np.ndarray:
    """What the first `count` planes gain when each channel's power is multiplied by `powers`."""
    if count == len(powers):
        return powers
    pairs = [first * second for first, second in combinations(np.sqrt(powers), 2)]
    return np.concatenate([powers, np.repeat(pairs, 2, axis=0)])


def upper_triangle(channels: int) -> list[tuple[int, int]]:
    """The order of `matrix_elements`."""
    return [(index, index) for index in range(channels)] + list(combinations(range(channels), 2))


def matrix_elements(planes: np.ndarray, channels: int) -> np.ndarray:
    """Planes to complex64 (element, row, column): the diagonal, then the rest row by row."""
    pairs = planes[channels::2] + 1j * planes[channels + 1 :: 2]
    return np.concatenate([planes[:channels], pairs]).astype(np.complex64)
