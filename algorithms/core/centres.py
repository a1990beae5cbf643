"""The pixels of a block at which something is estimated over a window."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Centres(NamedTuple):
    """Flat int32 row and column indices, and the shape that results take."""

    rows: np.ndarray
    columns: np.ndarray
    shape: tuple[int, ...]

    @classmethod
    def grid(cls, rows: range, columns: range) -> Centres:
        """Every listed column of every listed row."""
        down, across = (np.arange(r.start, r.stop, r.step, dtype=np.int32) for r in (rows, columns))
        return cls(
            np.repeat(down, across.size), np.tile(across, down.size), (down.size, across.size)
        )

    @classmethod
    def points(cls, rows: ArrayLike, columns: ArrayLike) -> Centres:
        """Scattered pixels. Row-major order is the fastest."""
        down, across = (np.array(each, np.int32).ravel() for each in (rows, columns))
        if down.size != across.size:
            raise ValueError(f"{down.size} rows do not pair with {across.size} columns")
        return cls(down, across, down.shape)

    @property
    def size(self) -> int:
        return self.rows.size

    def chunks(self, size: int) -> Iterator[tuple[slice, Centres]]:
        """Runs of at most `size` centres, each with its place in the flat order."""
        for start in range(0, self.size, size):
            part = slice(start, min(start + size, self.size))
            yield part, Centres(self.rows[part], self.columns[part], (part.stop - start,))

    def check_inside(self, shape: tuple[int, ...]) -> None:
        """Kernels do not check their indices, so refuse centres off a block of this shape."""
        for indices, size in zip((self.rows, self.columns), shape):
            if indices.size and indices.view(np.uint32).max() >= size:  # negative ones too
                raise ValueError(f"centres lie outside a block of shape {shape}")


def check_window(window: tuple[int, int]) -> tuple[int, int]:
    """The window's rows and columns as plain integers. Both must be odd, to have a centre."""
    rows, columns = (int(size) for size in window)
    if min(rows, columns) < 1 or rows % 2 == 0 or columns % 2 == 0:
        raise ValueError(f"a window needs odd, positive sizes, not {window}")
    return rows, columns
