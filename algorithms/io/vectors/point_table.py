"""The table of a GeoPackage's point layer, filled through SQL as the standard allows.

That is many times faster than OGR's feature by feature. GDAL makes the file and its tables.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Mapping
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from .cells import Cells
from .packages import quoted
from .sqlite_rows import NO_JOURNAL, insert_rows

_PLACES = "sarstrata_places"  # the id, x and y of the points that are still to be indexed
_PAGE_BYTES = 16384
_QUICK_INDEX = "PRAGMA secure_delete = OFF; PRAGMA cache_size = -16000"


@cache
def indexes_as_it_goes() -> bool:
    """Whether SQLite grows the index while the points come in, or GDAL builds it at the end.

    From 3.8 GDAL does so in bulk, in a third of SQLite's time. And some builds of Python leave
    SQLite's R*Tree module out.
    """
    if int(gdal.VersionInfo()) >= 3_08_00_00:
        return False
    with closing(sqlite3.connect(":memory:")) as database:
        return ("ENABLE_RTREE",) in database.execute("PRAGMA compile_options").fetchall()


def use_large_pages(path: Path) -> None:
    """For a file that is still empty. Each page is a call to the system when written or read."""
    with closing(sqlite3.connect(path)) as database:
        database.executescript(f"{NO_JOURNAL}; PRAGMA page_size = {_PAGE_BYTES}; VACUUM")


class PointTable:
    """A context manager that fills the one, empty layer of the GeoPackage `path`.

    A file in `transit` is only a source for `copy`, so it is not indexed.
    """

    def __init__(self, path: Path, transit: bool = False) -> None:
        self.count = 0
        self._path, self._transit = path, transit
        self._least, self._greatest = np.full((2, 2), np.nan)
        self._database = sqlite3.connect(path, check_same_thread=False)
        self._database.executescript(f"{NO_JOURNAL}; {_QUICK_INDEX}")
        ((self._name, self._srs_id),) = self._run(
            "SELECT table_name, srs_id FROM gpkg_geometry_columns"
        )
        self._index = f"rtree_{self._name}_geom"
        self._indexed = bool(self._run("SELECT 1 FROM sqlite_master WHERE name = ?", self._index))
        # These count and index row by row, with functions that only GDAL has.
        self._triggers = self._run(
            "SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ?",
            self._name,
        )
        for name, _ in self._triggers:
            self._run(f"DROP TRIGGER {quoted(name)}")
        self._run(f"CREATE TABLE {_PLACES} (id INTEGER, x REAL, y REAL)")

    def __enter__(self) -> PointTable:
        return self

    def __exit__(self, error_type: Any, *_: Any) -> None:
        with closing(self._database):
            if error_type is None:
                self._finish()

    def abandon(self) -> None:
        """Let go of the file, finished or not."""
        self._database.close()

    def insert(self, first_id: int, axes: np.ndarray, cells: Mapping[str, Cells]) -> None:
        """Add points at `axes`, which is (2 or 3, point), with an array for each field."""
        ids = first_id + np.arange(axes.shape[1])
        names, columns = ["fid", "geom", *cells], [ids, self._blobs(axes), *cells.values()]
        insert_rows(self._path, self._name, names, columns)
        placed = np.isfinite(axes[:2]).all(axis=0)
        insert_rows(self._path, _PLACES, ["id", "x", "y"], [ids[placed], *axes[:2, placed]])
        self.count += len(ids)

    def copy(self, transit: Path) -> None:
        """Add the points of a file that has the same layer, without the interpreter's lock."""
        self._run("ATTACH ? AS transit", str(transit))
        name = quoted(self._name)
        # In just this form, SQLite copies the stored rows without decoding them.
        rows = f"INSERT INTO main.{name} SELECT * FROM transit.{name}"  # nosec B608
        self.count += self._database.execute(rows).rowcount
        self._take_places(f"transit.{_PLACES}")
        self._database.commit()
        self._run("DETACH transit")

    def _take_places(self, table: str) -> None:
        (extent,) = self._run(f"SELECT min(x), min(y), max(x), max(y) FROM {table}")  # nosec B608
        self._least = np.fmin(self._least, np.array(extent[:2], float))
        self._greatest = np.fmax(self._greatest, np.array(extent[2:], float))
        if self._indexed:
            index = f"main.{quoted(self._index)}"
            self._run(f"INSERT INTO {index} SELECT id, x, x, y, y FROM {table}")  # nosec B608

    def _finish(self) -> None:
        """Record the count and the extent, and hand later edits to the triggers."""
        if not self._transit:
            self._take_places(f"main.{_PLACES}")
            self._run(f"DROP TABLE {_PLACES}")
        self._run("UPDATE gpkg_ogr_contents SET feature_count = ?", self.count)
        extent = "UPDATE gpkg_contents SET min_x = ?, min_y = ?, max_x = ?, max_y = ?"
        self._run(extent, *self._least.tolist(), *self._greatest.tolist())
        for _, definition in self._triggers:
            self._run(definition)
        self._database.commit()

    def _run(self, statement: str, *values: Any) -> list[Any]:
        return self._database.execute(statement, values).fetchall()

    def _blobs(self, axes: np.ndarray) -> np.ndarray:
        """GeoPackage geometry: a header with no envelope, then little-endian WKB."""
        record = [("magic", "S4"), ("srs", "<i4"), ("order", "u1"), ("shape", "<u4")]
        blobs = np.empty(axes.shape[1], [*record, ("position", "<f8", len(axes))])
        blobs["magic"], blobs["srs"], blobs["order"] = b"GP\x00\x01", self._srs_id, 1
        blobs["shape"] = 1001 if len(axes) == 3 else 1
        blobs["position"] = axes.T
        return blobs.view(f"V{blobs.itemsize}")
