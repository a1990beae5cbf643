"""The part of a stack that a velocity map uses: one polarisation by date, within a mask."""

from __future__ import annotations

import datetime
from dataclasses import dataclass

import numpy as np

from ...deformation.patch import Patch
from ...deformation.temporary import fewest_dates
from ...engine.blocks import Block
from ...errors import UserError
from ...io.geometry.model import Geometry
from ...io.geometry.projection import transform
from ...io.geometry.sampling import locate, sample_raster
from ...io.geometry.stored import read_geometry
from ...io.rasters.datasets import Window, read_raster, whole
from ...io.stack.model import Stack
from ...io.stack.stored import open_stack
from ...io.vectors.layers import Polygons
from ...paths import Source
from ..options import Extent
from ..phase_linking.linking_setup import dated_series
from ..specs.velocity_map import VelocityMapOptions

FEWEST_DATES = 8
_LATTICE = 257


@dataclass(frozen=True, eq=False)
class Scene:
    """Pixel positions count from the corner of `window`."""

    stack: Stack
    window: Window
    area: Polygons | None = None
    extent: Extent | None = None
    mask: Source | None = None
    mask_on_grid: bool = False
    gains: np.ndarray | None = None  # (date,) amplitudes to divide by

    @property
    def geometry(self) -> Geometry:
        return self.stack.geometry.cropped(self.window)

    @property
    def dates(self) -> list[datetime.date]:
        return self.stack.require_dates()

    def read(self, block: Block) -> Patch:
        samples, valid, allowed = self.read_window(block.window)
        count = len(valid)
        usable = valid.all(axis=0)
        if not usable.all():
            usable = valid.sum(axis=0) >= max(fewest_dates(count), count // 2)
        origin = block.window[0].start, block.window[1].start
        return Patch(samples, valid, usable & allowed, origin, block.inner)

    def read_window(self, window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Samples and their validity, and where (row, column) the mask and the area allow."""
        rows, columns = (
            slice(part.start + outer.start, part.stop + outer.start)
            for part, outer in zip(window, self.window)
        )
        samples, valid = self.stack.read((rows, columns))
        if self.gains is not None:
            parts = samples.view(np.float32)
            parts *= (1 / self.gains[:, None, None]).astype(np.float32)
        return samples, valid, np.broadcast_to(self._allowed((rows, columns)), valid.shape[1:])

    def _allowed(self, window: Window) -> np.ndarray | bool:
        allowed: np.ndarray | bool = True
        if self.mask and self.mask_on_grid:
            allowed = np.nan_to_num(read_raster(self.mask, window, [self.mask.band])[0]) != 0
        if self.area or self.extent or (self.mask and not self.mask_on_grid):
            geometry = self.stack.geometry
            x, y = geometry.window_coordinates(window)
            allowed = allowed & _within(self.area, self.extent, x, y, geometry.native_crs)
            if self.mask and not self.mask_on_grid:
                values = sample_raster(self.mask, x, y, geometry.native_crs, nearest=True)
                allowed &= np.nan_to_num(values) != 0
        return allowed


def open_scene(options: VelocityMapOptions) -> Scene:
    stack = _time_series(open_stack(options.input), options.polarisation)
    area = Polygons(options.area_of_interest) if options.area_of_interest else None
    window = whole(stack.shape)
    if area or options.extent:
        found = window_around(stack.geometry, area, options.extent)
        if found is None:
            raise UserError(
                f"The area of interest does not overlap {stack.name}. Check its position and "
                "its coordinate reference system."
            )
        window = found
    on_grid = options.mask is not None and _shares_grid(options.mask, stack)
    return Scene(stack, window, area, options.extent, options.mask, on_grid)


def window_around(
    geometry: Geometry, area: Polygons | None, extent: Extent | None = None
) -> Window | None:
    """A window that holds the pixels within both `area` and `extent`; None if there are none."""
    rows, columns = np.broadcast_arrays(*geometry.lattice(_LATTICE))
    inside = _within(area, extent, *geometry.coordinates(rows, columns), geometry.native_crs)
    found = [(rows[inside], columns[inside])]
    # Corners catch an area that slips between the nodes of the lattice.
    if area:
        x, y = np.concatenate([outline for outline, *_ in area.rings]).T
        found.append(locate(geometry, x, y, area.crs))
    if extent:
        x, y = np.meshgrid([extent.west, extent.east], [extent.south, extent.north])
        found.append(locate(geometry, x.ravel(), y.ravel(), extent.crs))
    pixels = np.concatenate(found, axis=1)
    pixels = pixels[:, np.isfinite(pixels[0])]
    if not pixels.size:
        return None
    margin = np.floor_divide(geometry.shape, _LATTICE) + 1
    first = np.maximum(pixels.min(axis=1) - margin, 0).astype(int).tolist()
    last = np.minimum(pixels.max(axis=1) + margin + 1, geometry.shape).astype(int).tolist()
    return slice(first[0], last[0]), slice(first[1], last[1])


def _within(
    area: Polygons | None, extent: Extent | None, x: np.ndarray, y: np.ndarray, crs: str
) -> np.ndarray:
    inside = area.contain(x, y, crs) if area else np.ones(x.shape, bool)
    if extent:
        x, y = transform(x, y, crs, extent.crs)
        inside &= (
            (x >= extent.west) & (x <= extent.east) & (y >= extent.south) & (y <= extent.north)
        )
    return inside


def _shares_grid(mask: Source, stack: Stack) -> bool:
    other = read_geometry(mask)
    if other.on_map_grid and stack.geometry.geolocated:
        return False
    if other.shape != stack.shape and not (other.geolocated and stack.geometry.geolocated):
        raise UserError(
            f"The mask {mask.path} cannot be matched with {stack.name}: their sizes differ and "
            "they are not both georeferenced. Give a mask of the stack's own size."
        )
    return other.shape == stack.shape


def _time_series(stack: Stack, polarisation: str | None) -> Stack:
    stack = dated_series(stack, polarisation, FEWEST_DATES, "a velocity map")
    if stack.wavelength is None:
        raise UserError(
            f"{stack.name} has no radar wavelength, which turns phase into millimetres. Run "
            "'Build SAR stack' again and give the wavelength (0.0555 m for Sentinel-1)."
        )
    return stack
