"""The part of the screens that only shifts heights, and may be an error of the terrain model."""

from __future__ import annotations

import numpy as np

from .observers import Volumes

_SEARCH_CELLS = 500
_FEWEST_TRACKS, _LARGEST_ERROR = 5, 0.9


def without_shift(volumes: Volumes, screens: np.ndarray) -> np.ndarray:
    """Screens that focus as well, but are as small as they can be and so leave heights alone."""
    blurring = volumes.defocus_in(screens)
    # Whole turns of single tracks hide in the screens, and leave one constant shift to find.
    every = max(volumes.cells.looks.size // _SEARCH_CELLS, 1)
    phases, kz = (each.reshape(-1, each.shape[-1])[::every] for each in (blurring, volumes.kz))
    heights = volumes.heights(below=0.5)
    shifts = np.linspace(heights.first, -heights.first, 8 * heights.size)
    nearness = [np.mean(np.abs(np.exp(1j * (phases + kz * z)).sum(-1)) ** 2) for z in shifts]
    return blurring + volumes.kz * shifts[np.argmax(nearness)]


def shifts_too_much(volumes: Volumes, screens: np.ndarray) -> bool:
    """Whether the screens shift heights far more than the errors of independent tracks would."""
    known, tracks = volumes.cells.looks > 0, screens.shape[-1]
    smallest = without_shift(volumes, screens)
    phasors = np.exp(1j * smallest[known])
    blur = np.angle(phasors * phasors.sum(-1, keepdims=True).conj())
    error = np.sqrt(np.mean(blur**2) * tracks / (tracks - 2))
    if tracks < _FEWEST_TRACKS or error > _LARGEST_ERROR:
        return False  # some shift would make even random phases look this small
    shift = np.sqrt(np.mean(volumes.height_in_wrapped(screens - smallest)[known] ** 2))
    return bool(shift > 3 * error / np.sqrt((volumes.kz**2).sum(-1).mean()) + 0.1)
