"""One pass over an image for the few samples that may stand for a gap."""

from __future__ import annotations

from functools import cache

import numpy as np

from ...core.jit import kernel

_BIN_BITS = 14  # dropped from a float32, which leaves bins 0.2% wide
_SAMPLES_AT_ONCE = 2048


def find_suspects(plane: np.ndarray, fills: tuple[int, ...]) -> tuple[np.ndarray, bool]:
    """Flat indices of the samples that are not finite, or whose power is near that of a fill.

    A fill may be in one part or in both. Also whether any sample has no power.
    """
    return _search(plane.ravel(), _suspect_bins(fills))


@cache
def _suspect_bins(fills: tuple[int, ...]) -> np.ndarray:
    bins = np.zeros(1 << (32 - _BIN_BITS), bool)
    powers = np.outer(np.square(fills, dtype=float), [1, 2])
    for margin in (1 - 1e-5, 1 + 1e-5):
        bins[(powers * margin).astype(np.float32).view(np.uint32) >> _BIN_BITS] = True
    bins[int(np.float32(np.inf).view(np.uint32)) >> _BIN_BITS :] = True  # and NaN of either sign
    return bins


@kernel(exact=True)
def _search(samples: np.ndarray, bins: np.ndarray) -> tuple[np.ndarray, bool]:
    found, count, zeros = np.empty(len(samples), np.int64), 0, False
    power = np.empty(_SAMPLES_AT_ONCE, np.float32)
    bits = power.view(np.uint32)
    for first in range(0, len(samples), _SAMPLES_AT_ONCE):
        part = samples[first : first + _SAMPLES_AT_ONCE]
        for at in range(len(part)):
            size = np.float32(part[at].real) ** 2 + np.float32(part[at].imag) ** 2
            power[at] = size
            zeros |= size == 0
        for at in range(len(part)):
            if bins[np.uint32(bits[at] >> _BIN_BITS)]:
                found[count] = first + at
                count += 1
    return found[:count].copy(), zeros
