"""Which square blocks of a reference a result was fitted on; all other ground is held out."""

from __future__ import annotations

import json
from dataclasses import dataclass

import numpy as np

METADATA_KEY = "FITTED_BLOCKS"

_HELD_OUT_ONE_IN = 4
_FEWEST_BLOCKS = 8
_MOST_BLOCKS = 400


@dataclass(frozen=True)
class FittedBlocks:
    """Block (i, j) covers i·size ≤ x < (i+1)·size and j·size ≤ y < (j+1)·size in `crs`."""

    source: str
    crs: str
    size: float
    blocks: tuple[tuple[int, int], ...]

    def contains(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """True where a position, in `crs`, lies in a block that the fit has seen."""
        fitted = np.array([complex(*block) for block in self.blocks])
        return np.isin(np.floor(x / self.size) + 1j * np.floor(y / self.size), fitted)

    def to_json(self) -> str:
        return json.dumps({"version": 1, **vars(self)}, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> FittedBlocks:
        record = json.loads(text)
        blocks = tuple((int(i), int(j)) for i, j in record["blocks"])
        return cls(str(record["source"]), str(record["crs"]), float(record["size"]), blocks)


def split_blocks(
    x: np.ndarray, y: np.ndarray, smallest: float
) -> tuple[float, tuple[tuple[int, int], ...]]:
    """A block size of at least `smallest`, and the blocks to fit on, for samples at (x, y).

    One block in four is held out, spread over the area. Under eight blocks none can be spared.
    """
    size = smallest
    while True:
        blocks = np.unique(np.floor(np.column_stack([x, y]) / size).astype(np.int64), axis=0)
        if len(blocks) <= _MOST_BLOCKS:
            break
        size *= 2
    if len(blocks) >= _FEWEST_BLOCKS:
        # Counting along diagonals keeps the held-out blocks from lining up in one row.
        order = np.lexsort((blocks[:, 0], blocks.sum(axis=1)))
        blocks = np.delete(blocks, order[1::_HELD_OUT_ONE_IN], axis=0)
    return size, tuple((int(i), int(j)) for i, j in blocks)
