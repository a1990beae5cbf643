"""Judging a stack's focus from a few patches of it.

The observer holds one patch on each row of its grid, and the cells of that patch along the row.
"""

from __future__ import annotations

import numpy as np

from .cells import Cells
from .ground import power_between
from .observers import Volumes
from .screens import Observer

# Radians. From here on, sidelobes of the ground rival the canopy.
UNCALIBRATED_ERROR = 0.2
_LEAST_COHERENCE = 0.15


def focus_score(observer: Observer) -> float:
    """How well the measured coherences match those of a focused stack, from 0 to 1.

    This is the correlation between the two, outside the diagonal, averaged over the cells.
    """
    coherence = observer.cells.coherence
    rows, columns = np.tril_indices(coherence.shape[-1], -1)
    seen = coherence[..., rows, columns]
    expected = observer.expected(np.zeros(coherence.shape[:-1]))[..., rows, columns]
    sizes = np.linalg.norm(seen, axis=-1), np.linalg.norm(expected, axis=-1)
    match = (seen * expected.conj()).real.sum(-1) / np.maximum(sizes[0] * sizes[1], 1e-9)
    # Cells without coherence, such as water, say nothing about focus.
    return max(float(np.average(match, weights=sizes[0] ** 2 + 1e-12)), 0.0)


def is_incoherent(cells: Cells) -> bool:
    """Whether neighbouring tracks are hardly more alike than noise with so few looks would be."""
    squared = (np.abs(np.diagonal(cells.coherence, 1, -2, -1)) ** 2).mean(-1)
    excess = (squared * cells.looks - (cells.looks > 0)).sum() / cells.looks.sum()
    return bool(excess < _LEAST_COHERENCE**2)


def phase_error(observer: Observer) -> float:
    """The RMS phase error, in radians, that the cells of a patch share and that blurs them.

    Errors beyond about a radian are understated.
    """
    errors, weights = observer.errors(np.zeros(observer.cells.coherence.shape[:-1]))
    weighted = errors * weights[..., None]
    # Only products of different cells count, so that their own noise averages out.
    shared = (weighted.sum(axis=1) ** 2 - (weighted**2).sum(axis=1)).mean(-1)
    pairs = weights.sum(axis=1) ** 2 - (weights**2).sum(axis=1)
    usable = np.count_nonzero(weights, axis=1) > 1
    if not usable.any():
        return float(np.sqrt(np.average((errors**2).mean(-1), weights=weights)))
    variance = np.average(shared[usable] / pairs[usable], weights=np.sqrt(pairs[usable]) ** 0.5)
    return float(np.sqrt(max(variance, 0)))


def looks_mirrored(volumes: Volumes) -> bool:
    """Whether the vegetation lies under the ground, as it does when kz has the wrong sign.

    The ground is where the polarisations put it, or with only one, at 0 m.
    """
    heights, zero = volumes.heights(), np.zeros(volumes.kz.shape)
    ground = zero[..., 0]
    if volumes.cells.ground is not None:
        ground = volumes.ground(zero, 1, near_zero=True)[0]
    index = np.rint((ground - heights.first) / heights.step).astype(int) % heights.size
    power = volumes.profiles(zero).power
    near = round(0.4 / heights.step)
    far = max(round(0.3 * heights.size), near + 1)
    above, below = (
        np.average(
            np.take_along_axis(power_between(power, *span), index[..., None], -1)[..., 0],
            weights=volumes.cells.looks,
        )
        for span in ((near, far), (-far, -near))
    )
    return bool(below > 2 * above + 0.02)
