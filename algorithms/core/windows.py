"""Arithmetic on windows: the rows and columns of a part of an image."""

from __future__ import annotations

Window = tuple[slice, slice]


def widened(
    window: Window, margin: int | tuple[int, int], shape: tuple[int, ...]
) -> tuple[Window, Window]:
    """`window` with a margin, as far as `shape` allows, and its own place within that."""
    margins = margin if isinstance(margin, tuple) else (margin, margin)
    rows, columns = (
        slice(max(part.start - more, 0), min(part.stop + more, size))
        for part, more, size in zip(window, margins, shape)
    )
    return (rows, columns), shifted(window, -rows.start, -columns.start)


def shifted(window: Window, down: int, across: int) -> Window:
    rows, columns = window
    return (
        slice(rows.start + down, rows.stop + down),
        slice(columns.start + across, columns.stop + across),
    )
