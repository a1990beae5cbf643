"""Random patterns that depend on position alone, so that strips join without seams."""

from __future__ import annotations

import zlib

import numpy as np
from scipy import ndimage

_WAVES = 48
RESPONSE_RADIUS = 8


def generator(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """An independent random stream for each purpose and index."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), index % 2**32])


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Circular Gaussian samples of unit power, complex64."""
    parts = rng.standard_normal((*shape, 2), dtype=np.float32)
    return parts.view(np.complex64)[..., 0] * np.float32(np.sqrt(0.5))


def smooth_field(
    rng: np.random.Generator, rows: np.ndarray, columns: np.ndarray, length: float
) -> np.ndarray:
    """A field of unit variance on the grid of two coordinate vectors.

    Its correlation is Gaussian and falls to 1/e at `length`.
    """
    wavenumbers = rng.normal(0, np.sqrt(2) / length, (2, _WAVES))
    return _sum_waves(rng, rows, columns, wavenumbers, np.ones(_WAVES))


def turbulent_field(
    rng: np.random.Generator, rows: np.ndarray, columns: np.ndarray, length: float
) -> np.ndarray:
    """A Kolmogorov field of unit variance, with wavelengths from `length` to 1/50 of it."""
    relative = np.geomspace(1, 50, _WAVES)
    direction = rng.uniform(0, 2 * np.pi, _WAVES)
    wavenumbers = 2 * np.pi / length * relative * np.array([np.cos(direction), np.sin(direction)])
    return _sum_waves(rng, rows, columns, wavenumbers, relative ** (-5 / 6))


def _sum_waves(
    rng: np.random.Generator,
    rows: np.ndarray,
    columns: np.ndarray,
    wavenumbers: np.ndarray,
    amplitudes: np.ndarray,
) -> np.ndarray:
    amplitudes = amplitudes * np.sqrt(2 / np.sum(amplitudes**2))
    down = np.outer(rows, wavenumbers[0]) + rng.uniform(0, 2 * np.pi, _WAVES)
    across = np.outer(wavenumbers[1], columns)
    left = np.hstack([amplitudes * np.cos(down), -amplitudes * np.sin(down)])
    return (left @ np.vstack([np.cos(across), np.sin(across)])).astype(np.float32)


def label_uniform(labels: np.ndarray, seed: int, purpose: str) -> np.ndarray:
    """One number in [0, 1) per integer label, the same wherever the label occurs."""
    state = labels.astype(np.uint64) + generator(seed, purpose).integers(2**63, dtype=np.uint64)
    for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        state = state * np.uint64(multiplier)
        state ^= state >> np.uint64(31)
    return (state >> np.uint64(11)) / 2.0**53


def parcels(rows: np.ndarray, columns: np.ndarray, size: float, seed: int) -> np.ndarray:
    """Labels of oblique fields about `size` across, on the grid of two coordinate vectors."""
    angle = generator(seed, "parcel angle").uniform(0.2, 0.6)
    down, across = rows[:, None] / size, columns[None, :] / size
    along = down * np.cos(angle) + across * np.sin(angle)
    sideways = across * np.cos(angle) - down * np.sin(angle)
    band = np.floor(along + 0.25 * np.sin(2.1 * along) + 0.15 * np.sin(0.7 * sideways)).astype(int)
    stretch = 0.6 + 0.8 * label_uniform(band, seed, "parcel width")
    plot = np.floor(sideways * stretch + 10 * stretch).astype(int)
    return (band + 2**20) * 2**21 + plot + 2**20


def impulse_response(oversampling: float) -> np.ndarray:
    """Taps of a sinc whose first null is `oversampling` pixels out, with unit energy."""
    offsets = np.arange(-RESPONSE_RADIUS, RESPONSE_RADIUS + 1)
    taps = np.sinc(offsets / oversampling) * np.hanning(offsets.size + 2)[1:-1]
    return taps / np.linalg.norm(taps)


def apply_response(samples: np.ndarray, oversampling: float) -> np.ndarray:
    """Convolve the last two axes with the impulse response, which keeps the mean power."""
    if oversampling <= 1:
        return samples
    taps = impulse_response(oversampling)
    for axis in (-2, -1):
        samples = ndimage.convolve1d(samples, taps, axis=axis, mode="constant")
    return samples
