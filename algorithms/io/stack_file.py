"""The stored form of a stack: a raster of complex bands with versioned metadata."""

from __future__ import annotations

import datetime
import json
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any

from osgeo import gdal

from ..errors import UserError
from ..paths import Source, reference
from .datasets import is_complex, open_raster
from .field import Field
from .geometry_file import read_geometry, write_geometry
from .stack import Image, Stack

VERSION = 1
_VERSION_KEY = "SARSTRATA_STACK_VERSION"


def open_stack(source: Source | Path | str, *, allow_real: bool = False) -> Stack:
    """Open a stack file, or any raster of complex bands."""
    source = Source.parse(source)
    dataset = open_raster(source)
    items = dataset.GetMetadata()
    bands = [dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)]
    if not bands or not (allow_real or all(is_complex(band) for band in bands)):
        raise UserError(
            f"{source.path} is not complex-valued, so it has no phase. Select single-look "
            "complex (SLC) images, or a stack made by 'Build SAR stack'."
        )
    try:
        if int(items.get(_VERSION_KEY, VERSION)) > VERSION:
            raise UserError(f"{source.path} was written by a newer SAR Strata. Update the plugin.")
        images = tuple(_image(replace(source, band=band.GetBand()), band) for band in bands)
        wavelength = float(items["WAVELENGTH"]) if "WAVELENGTH" in items else None
    except (ValueError, KeyError, TypeError) as error:
        raise UserError(
            f"The stack metadata of {source.path} is damaged ({error}). Build the stack again."
        ) from error
    flattened = items.get("FLATTENED") != "NO"
    return Stack(images, read_geometry(source), wavelength, flattened, source.name)


def write_stack(stack: Stack, path: Path) -> None:
    """Write `stack` as a VRT that points at its sources."""
    rows, columns = stack.shape
    dataset = gdal.GetDriverByName("VRT").Create("", columns, rows, 0)
    for number, image in enumerate(stack.images, 1):
        dataset.AddBand(gdal.GDT_CFloat32)
        band = dataset.GetRasterBand(number)
        band.SetMetadataItem("source_0", _source_xml(image, stack, path), "new_vrt_sources")
        nodata = _nodata(image.source)
        if nodata is not None:
            band.SetNoDataValue(nodata)
    write_geometry(dataset, stack.geometry, path)
    write_stack_metadata(dataset, stack, path)
    path.write_text(dataset.GetMetadata("xml:VRT")[0], encoding="utf-8")


def write_stack_metadata(dataset: Any, stack: Stack, path: Path) -> None:
    """Record all but pixels and geometry in `dataset`, which is or will be the file `path`."""
    dataset.SetMetadataItem(_VERSION_KEY, str(VERSION))
    dataset.SetMetadataItem("FLATTENED", "YES" if stack.flattened else "NO")
    if stack.wavelength is not None:
        dataset.SetMetadataItem("WAVELENGTH", repr(float(stack.wavelength)))
    for number, image in enumerate(stack.images, 1):
        band = dataset.GetRasterBand(number)
        band.SetDescription(image.label)
        items = {
            "DATE": image.date and image.date.isoformat(),
            "TRACK": image.track,
            "POLARISATION": image.polarisation,
            "BASELINE": None if image.baseline is None else repr(float(image.baseline)),
            "KZ": image.kz and json.dumps(image.kz.describe(path)),
        }
        for key, value in items.items():
            if value:
                band.SetMetadataItem(key, value)


def _image(source: Source, band: Any) -> Image:
    items = band.GetMetadata()
    return Image(
        source,
        date=datetime.date.fromisoformat(items["DATE"]) if "DATE" in items else None,
        track=items.get("TRACK", ""),
        polarisation=items.get("POLARISATION", ""),
        baseline=float(items["BASELINE"]) if "BASELINE" in items else None,
        kz=Field.from_description(json.loads(items["KZ"]), source.path) if "KZ" in items else None,
    )


def _nodata(source: Source) -> float | None:
    dataset = open_raster(source)
    return dataset.GetRasterBand(source.band).GetNoDataValue()


def _source_xml(image: Image, stack: Stack, path: Path) -> str:
    source = image.source
    name = reference(source.path, path)
    rows, columns = stack.shape
    rectangle = f'xOff="0" yOff="0" xSize="{columns}" ySize="{rows}"'
    return (
        f'<SimpleSource><SourceFilename relativeToVRT="{int(not Path(name).is_absolute())}" '
        f'shared="0">{escape(source.template.replace("{}", name, 1))}</SourceFilename>'
        f"<SourceBand>{source.band}</SourceBand>"
        f'<SourceProperties RasterXSize="{columns}" RasterYSize="{rows}" DataType="CFloat32"/>'
        f"<SrcRect {rectangle}/><DstRect {rectangle}/></SimpleSource>"
    )
