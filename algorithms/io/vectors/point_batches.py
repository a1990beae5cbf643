"""Points encoded where they are computed, so that the writer has only to copy their rows."""

from __future__ import annotations

import sqlite3
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...disk import DiskFull, tells_of_full_disk
from .cells import Column, to_cells
from .packages import add_index
from .point_table import PointTable

_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class PointEncoder:
    """Holds no open file, so it can be sent to a block task. `PointWriter.encoder` gives it."""

    empty_package: bytes
    columns: tuple[Column, ...]
    as_tile: bool  # the batch is delivered as it is, not copied into one table
    adds_index: bool  # to the filled tile

    @property
    def bytes_per_point(self) -> int:
        """The size of a batch. Encoding it takes up to 32 MB besides."""
        return 10 * len(self.columns) + 120

    def encode(
        self, positions: Sequence[np.ndarray], values: Mapping[str, Any], ids_before: int
    ) -> np.ndarray:
        """A batch for `PointWriter.append`: the bytes of a GeoPackage that holds these points.

        `positions` are (x, y) or (x, y, z), and `values` has an array for each column. NaN,
        infinity, NaT and None become NULL. Ids follow `ids_before`, and must exceed those of
        earlier batches: `Block.pixels_before` serves where a pixel gives at most one point.
        """
        if not len(positions[0]):
            return np.empty(0, np.uint8)
        try:
            with tempfile.TemporaryDirectory(prefix="sarstrata-") as folder:
                path = Path(folder, "batch.gpkg")
                path.write_bytes(self.empty_package)
                self._fill(path, positions, values, ids_before)
                if self.adds_index:
                    add_index(path)
                return np.fromfile(path, np.uint8)
        except (OSError, RuntimeError, sqlite3.Error) as error:
            if tells_of_full_disk(error):
                temporary = Path(tempfile.gettempdir())
                raise DiskFull(temporary, "set TMPDIR to a folder on another disk") from error
            raise

    def _fill(
        self, path: Path, positions: Sequence[np.ndarray], values: Mapping[str, Any], before: int
    ) -> None:
        step = _CELLS_AT_ONCE // (len(self.columns) + 2)
        with PointTable(path, transit=not self.as_tile) as table:
            for start in range(0, len(positions[0]), step):
                part = slice(start, start + step)
                cells = {c.name: to_cells(c, values[c.name][part]) for c in self.columns}
                axes = np.array([axis[part] for axis in positions], float)
                table.insert(before + start + 1, axes, cells)
