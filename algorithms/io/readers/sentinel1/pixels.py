"""The pixels of bursts: checking, reading, and unpacking those of compressed zips."""

from __future__ import annotations

import zipfile
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ....errors import UserError
from ....paths import Source
from ...rasters.datasets import (
    Window,
    is_complex,
    open_raster,
    read_raw,
    reading_parts_of_rows,
    shape_of,
)
from .annotation import Burst
from .products import open_zip

_UNPACKED_ROWS = 128
_NARROW = 0.25  # of a row; direct reading was measured to cost three to four times as much a pixel


def is_zipped(pixels: Source) -> bool:
    return pixels.template.startswith("/vsizip/")


def is_compressed(pixels: Source) -> bool:
    """Whether reaching a row means inflating all the rows before it."""
    if not is_zipped(pixels):
        return False
    with open_zip(pixels.path) as archive:
        member = archive.getinfo(pixels.template.partition("}/")[2])
    return member.compress_type != zipfile.ZIP_STORED


def check_pixels(burst: Burst) -> None:
    """Refuse an image that is not the annotation's, or that ends before the burst does."""
    dataset = open_raster(burst.pixels)
    lines, samples = burst.swath.burst_shape
    rows, columns = shape_of(dataset)
    end = burst.first_row + lines
    if columns != samples or rows < end or not is_complex(dataset.GetRasterBand(1)):
        raise UserError(
            f"{burst.pixels} is not the complex image that its annotation describes: it has "
            f"{columns} × {rows} pixels, where burst {burst.id} needs {samples} × {end}. Use the "
            "product as it was downloaded."
        )
    if not is_compressed(burst.pixels):
        read_raw(dataset, (slice(end - 1, end), slice(samples - 1, samples)), [1], np.complex64)


def read_burst(burst: Burst, window: Window) -> np.ndarray:
    """Complex64 values, NaN where the burst holds none. `window` may reach beyond its edges."""
    values = np.full([part.stop - part.start for part in window], np.nan, np.complex64)
    held = within(window, burst.valid)
    if held is not None:
        rows, columns = (slice(a.start - b.start, a.stop - b.start) for a, b in zip(held, window))
        narrow = columns.stop - columns.start < _NARROW * burst.swath.burst_shape[1]
        with reading_parts_of_rows() if narrow else nullcontext():
            values[rows, columns] = _read(open_raster(burst.pixels), burst, held)
    return values


def unpack(windows: Mapping[Burst, Window], paths: Sequence[Path]) -> dict[Burst, Burst]:
    """Copy windows of bursts that share an image, in one pass through it, to a file each."""
    dataset = open_raster(next(iter(windows)).pixels)
    copies = {}
    for burst, path in zip(sorted(windows, key=lambda burst: burst.first_row), paths):
        lines, samples = burst.swath.burst_shape
        copy = gdal.GetDriverByName("GTiff").Create(
            str(path), samples, lines, 1, dataset.GetRasterBand(1).DataType,
            ["TILED=YES", f"BLOCKYSIZE={_UNPACKED_ROWS}", "SPARSE_OK=TRUE"],
        )  # fmt: skip
        rows, columns = within(windows[burst], burst.valid) or (slice(0, 0), slice(0, 0))
        for top in range(rows.start, rows.stop, _UNPACKED_ROWS):
            strip = slice(top, min(rows.stop, top + _UNPACKED_ROWS)), columns
            copy.GetRasterBand(1).WriteArray(_read(dataset, burst, strip), columns.start, top)
        copy.FlushCache()
        copies[burst] = replace(burst, pixels=Source(path), first_row=0)
    return copies


def within(window: Window, bounds: Window) -> Window | None:
    rows, columns = (
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(window, bounds)
    )
    return (rows, columns) if rows.start < rows.stop and columns.start < columns.stop else None


def _read(dataset: Any, burst: Burst, window: Window) -> np.ndarray:
    rows = slice(window[0].start + burst.first_row, window[0].stop + burst.first_row)
    return read_raw(dataset, (rows, window[1]), [1], np.complex64)[0]
