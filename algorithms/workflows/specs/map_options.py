"""The options of every algorithm that delivers a map."""

from __future__ import annotations

from dataclasses import dataclass

from ...paths import Source
from .. import options as declare


@dataclass(frozen=True)
class GridOptions:
    target_crs: str | None = declare.crs(
        "Output CRS",
        "By default radar geometry goes to the local UTM zone, and a map grid is kept.",
        advanced=True,
    )
    pixel_size: float | None = declare.number(
        "Output pixel size",
        "By default the map has about as many pixels as the result it is made from.",
        minimum=0.01,
        maximum=100_000,
        unit="m",
        advanced=True,
    )
    align_with: Source | None = declare.raster(
        "Align with",
        "A raster whose CRS, pixel size and pixel edges the output takes, such as a LiDAR model.",
        optional=True,
        advanced=True,
    )


@dataclass(frozen=True)
class MapOptions(GridOptions):
    geocode: bool = declare.flag(
        "Put the result on a map grid",
        "Untick to keep the input's own geometry. 'Geocode raster' can map it later.",
        default=True,
        advanced=True,
    )
