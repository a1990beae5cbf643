"""Telling the long runs of blanks that fill a gap from samples that are blank by chance."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Callable

import numpy as np

from ...core.windows import Window, shifted, widened

GAP_RUN = 12
"""Blanks in a row or column from which on they are a gap. Integer samples round to zero singly."""


def find_gaps(
    blank: np.ndarray, window: Window, shape: tuple[int, int], read: Callable[[Window], np.ndarray]
) -> np.ndarray:
    """Bool, like `blank`, which covers `window` of an image of `shape`.

    The answer does not depend on the window: where a run may go on beyond it, `read` is asked for
    the blanks there.
    """
    gaps = _in_runs(blank, shape)
    for doubt in _in_doubt(blank, gaps, window, shape):
        around, own = widened(shifted(doubt, window[0].start, window[1].start), GAP_RUN, shape)
        gaps[doubt] = _in_runs(read(around), shape)[own]
    return gaps


def _in_doubt(
    blank: np.ndarray, gaps: np.ndarray, window: Window, shape: tuple[int, int]
) -> Iterator[Window]:
    """For each side within the image, a box around the short runs that end on it."""
    for axis in (0, 1):
        lines, known = (blank, gaps) if axis == 0 else (blank.T, gaps.T)
        depth = min(GAP_RUN, len(lines))
        sides = (
            (window[axis].start > 0, slice(0, depth), 1),
            (window[axis].stop < shape[axis], slice(len(lines) - depth, len(lines)), -1),
        )
        for is_inner, strip, inwards in sides:
            if is_inner and lines[strip][::inwards][0].any():
                touching = np.logical_and.accumulate(lines[strip][::inwards])
                along = np.flatnonzero((touching & ~known[strip][::inwards]).any(axis=0))
                if along.size:
                    span = slice(int(along[0]), int(along[-1]) + 1)
                    yield (strip, span) if axis == 0 else (span, strip)


def _in_runs(blank: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    return _in_run(blank, shape[0]) | _in_run(blank.T, shape[1]).T


def _in_run(flag: np.ndarray, image_length: int) -> np.ndarray:
    """Members of runs along axis 0 that are GAP_RUN long, or cross a smaller image."""
    run, members = min(GAP_RUN, max(image_length, 4)), np.zeros_like(flag)
    steps = [min(2**power, run - 2**power) for power in range(int(run - 1).bit_length())]
    starts = flag
    for step in steps:
        starts = starts[:-step] & starts[step:]
    if starts.any():
        members[: len(starts)] = starts
        for step in steps:
            members[step:] = members[step:] | members[:-step]
    return members
