"""Writing point layers, millions of points in batches."""

from __future__ import annotations

import datetime as dt
import itertools
from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, ogr, osr

from ...errors import UserError
from ...paths import tile_folder
from ..geometry.projection import parse_crs
from .cells import Column
from .conversion import convert
from .packages import add_index, layer_name
from .point_batches import PointEncoder
from .point_table import PointTable, indexes_as_it_goes, use_large_pages
from .point_tiles import write_union

__all__ = ["Column", "PointEncoder", "PointWriter", "check_field_count"]

_BATCH_BYTES = 32 << 20
_BACKLOG = 4  # batches that may wait on disk for the writer
_FIELD_TYPES = {float: ogr.OFTReal, int: ogr.OFTInteger64, str: ogr.OFTString, dt.date: ogr.OFTDate}
_MOST_FIELDS = {".gpkg": 1990, ".shp": 255}


class PointWriter:
    """A context manager for a point layer, in the format that the path's ending names.

    Give it arrays with `write`, or let block tasks use `encoder` and `append` their batches; not
    both. A thread of its own stores the batches while the caller goes on.

    One GeoPackage has one writer, whose time goes mostly to the spatial index. A ``.vrt`` joins a
    GeoPackage for each batch, so there the tasks do the indexing too.
    """

    def __init__(
        self,
        path: Path,
        crs: str,
        columns: Sequence[Column],
        three_d: bool = False,
        indexed: bool = True,
    ) -> None:
        check_field_count(path, len(columns))
        self.metadata: dict[str, str] = {}  # kept by .gpkg and .vrt; may be added to until closing
        self.count = 0  # with `append`, complete only at the end
        self._path = path
        self._ending = path.suffix.lower()
        self._indexed = indexed and self._ending in (".gpkg", ".vrt")
        self._package = path if self._ending == ".gpkg" else path.with_name(path.name + ".gpkg")
        self._create(crs, columns, three_d)
        use_large_pages(self._package)
        self._index_at_end = self._indexed and not indexes_as_it_goes()
        tiled, empty = self._ending == ".vrt", self._package.read_bytes()
        self.encoder = PointEncoder(empty, tuple(columns), tiled, tiled and self._index_at_end)
        self._tiles: list[Path] = []
        self._storing: deque[Future[None]] = deque()
        self._numbers = itertools.count()
        self._closing: Future[None] | None = None
        self._table = PointTable(self._package)
        self._thread = ThreadPoolExecutor(1, "sarstrata-points")

    def __enter__(self) -> PointWriter:
        return self

    def write(self, positions: Sequence[np.ndarray], values: Mapping[str, Any]) -> None:
        """Add points at (x, y) or (x, y, z), with an array for each column. NaN becomes NULL."""
        step = _BATCH_BYTES // self.encoder.bytes_per_point
        for start in range(0, len(positions[0]), step):
            part = slice(start, start + step)
            fields = {column.name: values[column.name][part] for column in self.encoder.columns}
            axes = [axis[part] for axis in positions]
            self.append(self.encoder.encode(axes, fields, self.count + start))
        self.count += len(positions[0])

    def append(self, batch: np.ndarray) -> None:
        """Add what `encoder.encode` gave. Waits only while the writer is far behind."""
        if not len(batch):
            return
        if self.encoder.as_tile:
            self._next_tile().write_bytes(batch.data)
            return
        transit = self._package.with_name(f"{self._package.name}.batch{next(self._numbers)}")
        transit.write_bytes(batch.data)
        self._storing.append(self._thread.submit(self._store, transit))
        while len(self._storing) > _BACKLOG:
            self._storing.popleft().result()

    def start_closing(self) -> Future[None]:
        """Finish the file while the caller goes on. Points and metadata must be complete."""
        self._closing = self._closing or self._thread.submit(self._close)
        return self._closing

    def __exit__(self, error_type: Any, *details: Any) -> None:
        try:
            if error_type is None:
                self.start_closing().result()
        finally:
            self._thread.shutdown(cancel_futures=True)
            self._table.abandon()

    def _store(self, transit: Path) -> None:
        self._table.copy(transit)
        transit.unlink()

    def _next_tile(self) -> Path:
        folder = tile_folder(self._path)
        folder.mkdir(exist_ok=True)
        self._tiles.append(folder / f"tile-{len(self._tiles) + 1:05}.gpkg")
        return self._tiles[-1]

    def _create(self, crs: str, columns: Sequence[Column], three_d: bool) -> None:
        system = None
        if crs:
            system = osr.SpatialReference(parse_crs(crs).to_wkt())
            system.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
        package = ogr.GetDriverByName("GPKG").CreateDataSource(str(self._package))
        shape = ogr.wkbPoint25D if three_d else ogr.wkbPoint
        index = f"SPATIAL_INDEX={'YES' if self._indexed and indexes_as_it_goes() else 'NO'}"
        layer = package.CreateLayer(layer_name(self._path.stem), system, shape, [index])
        for column in columns:
            layer.CreateField(ogr.FieldDefn(column.name, _FIELD_TYPES[column.kind]))
        layer.SyncToDisk()

    def _close(self) -> None:
        with self._table:
            for stored in self._storing:
                stored.result()
        if self.encoder.as_tile and not self._tiles:
            self._next_tile().write_bytes(self.encoder.empty_package)
        if self.encoder.as_tile:
            self.count = write_union(self._path, self._tiles, self.metadata)
        else:
            self.count = self._table.count
            if self._index_at_end:
                add_index(self._package)
            self._record_metadata()
            if self._package != self._path:
                convert(self._package, self._path)
        if self._package != self._path:
            self._package.unlink()

    def _record_metadata(self) -> None:
        package = gdal.OpenEx(str(self._package), gdal.OF_VECTOR | gdal.OF_UPDATE)
        package.GetLayer(0).SetMetadata(self.metadata)
        package.FlushCache()


def check_field_count(path: Path, count: int) -> None:
    """Call this before the long part of a run."""
    limit = _MOST_FIELDS.get(path.suffix.lower(), _MOST_FIELDS[".gpkg"])
    if count > limit:
        remedy = "Save it as a GeoPackage." if limit < _MOST_FIELDS[".gpkg"] else "Use fewer dates."
        raise UserError(f"{path.name} would have {count} fields; its limit is {limit}. {remedy}")
