"""Speckled images of farmland, with their true reflectivity."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.draw import line

from .patterns import apply_response, complex_normal, generator, label_uniform, parcels

_PARCEL_PIXELS = 44
_TARGET_MARGIN = 6


class SpeckleScene(NamedTuple):
    slc: np.ndarray
    """(image, row, column), with independent speckle in each image."""
    reflectivity: np.ndarray
    """The expected intensity of each image."""
    targets: np.ndarray
    """Row and column of each point target; they carry no speckle."""
    parcels: np.ndarray
    lines: np.ndarray

    def intensity(self) -> np.ndarray:
        """One image with as many looks as there are images."""
        return np.mean(np.abs(self.slc) ** 2, axis=0)


def simulate_speckle(
    shape: tuple[int, int] = (256, 256),
    images: int = 1,
    oversampling: float = 1.0,
    texture_db: float = 1.5,
    targets: int = 12,
    change: float = 0.0,
    seed: int = 0,
) -> SpeckleScene:
    """Parcels between -20 and -5 dB, half of them textured, with thin lines and point targets.

    `oversampling` above 1 correlates the speckle and leaves the reflectivity sharp.
    A share `change` of the parcels shifts by 6 dB halfway through the images.
    """
    rng = generator(seed, "speckle")
    labels = parcels(np.arange(shape[0]), np.arange(shape[1]), _PARCEL_PIXELS, seed)

    def per_parcel(purpose: str) -> np.ndarray:
        return label_uniform(labels, seed, purpose)

    texture = ndimage.gaussian_filter(rng.standard_normal(shape), 2.5, mode="wrap")
    texture *= texture_db / texture.std() * (per_parcel("textured") < 0.5)
    level = -20 + 15 * per_parcel("level") + texture
    shift = np.where(level > -12, -6, 6) * (per_parcel("changed") < change)
    later = np.arange(images) >= max(images // 2, 1)
    line_levels = _draw_lines(shape, rng)
    lines = np.isfinite(line_levels)
    decibels = np.where(lines, line_levels, level + later[:, None, None] * shift)
    reflectivity = (10 ** (decibels / 10)).astype(np.float32)
    slc = _unit_speckle(rng, reflectivity.shape, oversampling) * np.sqrt(reflectivity)

    positions = _place_targets(shape, targets, rng)
    power = 10 ** rng.uniform(0.8, 1.8, len(positions))
    at_targets = (slice(None), *positions.T)
    reflectivity[at_targets] = power
    slc[at_targets] = np.sqrt(power) * np.exp(2j * np.pi * rng.random(len(positions)))
    _, numbered = np.unique(labels, return_inverse=True)
    return SpeckleScene(slc, reflectivity, positions, numbered.reshape(shape), lines)


def _unit_speckle(
    rng: np.random.Generator, shape: tuple[int, ...], oversampling: float
) -> np.ndarray:
    padded = complex_normal(rng, (shape[0], shape[1] + 8, shape[2] + 8))
    return apply_response(padded, oversampling)[:, 4:-4, 4:-4]


def _draw_lines(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Levels in dB of bright hedges and dark roads; NaN elsewhere."""
    levels = np.full(shape, np.nan)
    for index in range(max(sum(shape) // 128, 2)):
        canvas = levels if index % 2 else levels.T
        start, stop = (int(row) for row in rng.integers(canvas.shape[0] - 1, size=2))
        rows, columns = line(start, 0, stop, canvas.shape[1] - 1)
        if index % 3 == 1:
            canvas[rows, columns] = canvas[rows + 1, columns] = -25.0
        else:
            canvas[rows, columns] = -1.0
    return levels


def _place_targets(shape: tuple[int, int], count: int, rng: np.random.Generator) -> np.ndarray:
    """Positions apart from each other and from the edges; fewer than `count` in a tiny image."""
    pitch = 2 * _TARGET_MARGIN
    grid = np.argwhere(np.ones((shape[0] // pitch, shape[1] // pitch))) * pitch + _TARGET_MARGIN
    chosen = rng.permutation(grid)[:count]
    return chosen + rng.integers(-2, 3, chosen.shape)
