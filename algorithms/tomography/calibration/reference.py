"""The part of the screens that only shifts heights, and may be an error of the terrain model."""

from __future__ import annotations

import numpy as np

from .observers import Volumes

_SEARCH_CELLS = 500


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
    """Whether the shift varies far more than the errors of independent tracks would make it."""
    known = volumes.cells.looks > 0
    shift = volumes.height_in(screens)[known].std()
    blur = volumes.defocus_in(screens)[known].var(axis=0).sum() / (screens.shape[-1] - 2)
    expected = np.sqrt(blur / (volumes.kz**2).sum(-1).mean())
    return bool(shift > 3 * expected + 0.2)
