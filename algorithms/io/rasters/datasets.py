"""Opening and reading rasters through GDAL, with errors that a user can act on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, ogr, osr

from ...errors import UserError
from ...paths import Source
from .stack_opening import open_own_vrt

gdal.UseExceptions()
ogr.UseExceptions()
osr.UseExceptions()

Window = tuple[slice, slice]
"""Rows and columns of a raster, with explicit starts and stops."""


def whole(shape: tuple[int, int]) -> Window:
    return slice(0, shape[0]), slice(0, shape[1])


def open_raster(source: Source | Path | str) -> Any:
    """Open a raster for reading. A dataset must not be shared between threads."""
    source = Source.parse(source)
    try:
        own = open_own_vrt(source)
        if own is not None:
            return own
        return gdal.OpenEx(str(source), gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR)
    except RuntimeError as error:
        if not source.path.exists():
            raise UserError(
                f"{source.path} does not exist. If it was moved, move it back or select it again."
            ) from error
        if source.path.suffix.lower() == ".hdr":
            raise UserError(
                f"{source.path} is a header without its image. Select the data file beside it."
            ) from error
        raise UserError(
            f"{source.path} cannot be opened as a raster ({_first_line(error)}). "
            "Check that the file is complete and in a format that GDAL reads."
        ) from error


def shape_of(dataset: Any) -> tuple[int, int]:
    return dataset.RasterYSize, dataset.RasterXSize


def is_complex(band: Any) -> bool:
    return bool(gdal.DataTypeIsComplex(band.DataType))


def read_raw(dataset: Any, window: Window, bands: Sequence[int], dtype: Any) -> np.ndarray:
    """Stored values as (band, row, column). Bands count from 1."""
    values = np.empty((len(bands), *(int(part.stop - part.start) for part in window)), dtype)
    read_into(values, dataset, window, bands)
    return values


def read_into(values: np.ndarray, dataset: Any, window: Window, bands: Sequence[int]) -> None:
    """Like `read_raw`, into an array of the window's shape whose bands need not be adjacent."""
    (rows, columns), (height, width) = window, values.shape[1:]
    try:
        read = dataset.ReadAsArray(
            int(columns.start), int(rows.start), width, height,
            buf_obj=values, band_list=[int(band) for band in bands],
        )  # fmt: skip
        failed, cause = read is None, gdal.GetLastErrorMsg()
    except RuntimeError as error:
        failed, cause = True, str(error)
    if failed:
        raise UserError(
            f"The pixels of {dataset.GetDescription()} cannot be read ({_first_line(cause)}). "
            "A file is truncated, damaged or has been moved: restore it or copy it again."
        )


@contextmanager
def reading_parts_of_rows() -> Iterator[None]:
    """For TIFFs that this thread opens meanwhile. GDAL would read and cache each strip whole."""
    before = gdal.GetThreadLocalConfigOption("GTIFF_DIRECT_IO", None)
    gdal.SetThreadLocalConfigOption("GTIFF_DIRECT_IO", "YES")
    try:
        yield
    finally:
        gdal.SetThreadLocalConfigOption("GTIFF_DIRECT_IO", before)


def read_raster(
    source: Source | Path | str,
    window: Window | None = None,
    bands: Sequence[int] | None = None,
    dtype: Any = np.float32,
) -> np.ndarray:
    """Values as (band, row, column), scaled as the file asks, with NaN for nodata.

    Without `bands` (counted from 1) every band is read.
    """
    dataset = open_raster(source)
    bands = bands or range(1, dataset.RasterCount + 1)
    window = window or whole(shape_of(dataset))
    values = read_raw(dataset, window, bands, dtype)
    for plane, number in zip(values, bands):
        band = dataset.GetRasterBand(int(number))
        nodata = band.GetNoDataValue()
        if nodata is not None and not np.isnan(nodata):
            stored = np.float32 if band.DataType == gdal.GDT_Float32 else np.float64
            with np.errstate(over="ignore"):
                plane[plane == plane.dtype.type(stored(nodata))] = np.nan
        elif (masked := masked_out(band, window)) is not None:
            plane[masked] = np.nan
        scale, offset = band.GetScale() or 1.0, band.GetOffset() or 0.0
        if (scale, offset) != (1.0, 0.0):
            plane *= scale
            plane += offset
    return values


def masked_out(band: Any, window: Window) -> np.ndarray | None:
    """Where the file's mask or alpha band hides pixels; None if it has none."""
    if not band.GetMaskFlags() & gdal.GMF_PER_DATASET:
        return None
    (top, height), (left, width) = ((int(p.start), int(p.stop - p.start)) for p in window)
    return band.GetMaskBand().ReadAsArray(left, top, width, height) == 0


def _first_line(cause: object) -> str:
    """Newer GDAL appends every lower layer's complaint."""
    return str(cause).partition("\n")[0]
