"""Reading radar samples, and telling a zero that is data from a zero that is a gap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ..paths import Source
from .datasets import Window, open_raster, read_raw, shape_of

GAP_RUN = 12
"""Zeros in a row or column from which on they are a gap. Integer samples round to zero singly."""


class Pixels(NamedTuple):
    samples: np.ndarray  # (image, row, column); 0 where missing
    valid: np.ndarray  # bool, the same shape


def read_pixels(sources: Sequence[Source], window: Window, dtype: Any = np.complex64) -> Pixels:
    """Read one band of each source. Missing are NaN, the nodata value and long runs of zeros."""
    parts = []
    for container, members in groupby(sources, lambda source: replace(source, band=1)):
        dataset, bands = open_raster(container), [member.band for member in members]
        samples = read_raw(dataset, window, bands, dtype)
        valid = np.isfinite(samples)
        for plane, good, number in zip(samples, valid, bands):
            nodata = dataset.GetRasterBand(number).GetNoDataValue()
            if nodata and np.isfinite(nodata):
                with np.errstate(over="ignore"):
                    good &= plane.real != np.float32(nodata)
            zero = plane == 0
            if _may_hold_gap(zero):
                good &= ~_gaps(dataset, number, window, dtype)
            if not good.all():
                plane[~good] = 0
        parts.append(Pixels(samples, valid))
    if len(parts) == 1:
        return parts[0]
    return Pixels(*(np.concatenate(arrays) for arrays in zip(*parts)))


def _may_hold_gap(zero: np.ndarray) -> bool:
    if not zero.any():
        return False
    on_edge = zero[0].any() or zero[-1].any() or zero[:, 0].any() or zero[:, -1].any()
    return bool(on_edge or np.count_nonzero(zero) >= GAP_RUN)


def _gaps(dataset: Any, band: int, window: Window, dtype: Any) -> np.ndarray:
    """Long runs of zeros. The window is widened, so the answer does not depend on it."""
    shape = shape_of(dataset)
    rows, columns = (
        slice(max(0, part.start - GAP_RUN), min(count, part.stop + GAP_RUN))
        for part, count in zip(window, shape)
    )
    zero = read_raw(dataset, (rows, columns), [band], dtype)[0] == 0
    gaps = _in_run(zero, shape[0]) | _in_run(zero.T, shape[1]).T
    return gaps[
        window[0].start - rows.start : window[0].stop - rows.start,
        window[1].start - columns.start : window[1].stop - columns.start,
    ]


def _in_run(flag: np.ndarray, image_length: int) -> np.ndarray:
    """Members of runs along axis 0 that are GAP_RUN long, or cross a smaller image."""
    run = min(GAP_RUN, max(image_length, 4))
    count = max(0, len(flag) - run + 1)
    starts = flag[:count].copy(order="K")
    for offset in range(1, run):
        starts &= flag[offset : offset + count]
    members = np.zeros_like(flag)
    if starts.any():
        for offset in range(run):
            members[offset : offset + count] |= starts
    return members
