"""Reference heights, matched with the pixels of a pair into which they are laid over."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..canopy.fitting import Observations
from ..canopy.interferometry import wrapped_height
from ..canopy.placement import highest_arrivals
from ..engine.blocks import Block
from ..engine.run import Run
from ..errors import UserError
from ..io.datasets import Window
from ..io.geometry import Geometry
from ..io.geometry_file import read_geometry
from ..io.sampling import locate, sample_raster
from ..io.vectors import read_points
from ..paths import Source
from .pair_heights import Layover, MeasuredPair
from .specs.canopytop import CanopyTopOptions

TALLEST_TREE = 130.0
_MOST_CELLS = 200_000


@dataclass(frozen=True)
class Reference:
    """A raster, of which every `row_step`-th row of the grid is used, and points on the grid."""

    name: str
    raster: Source | None
    row_step: int
    points: np.ndarray
    """(3, point): row, column and height."""

    def heights(self, geometry: Geometry, window: Window) -> np.ndarray:
        rows, columns = (np.arange(part.start, part.stop) for part in window)
        heights = np.full((rows.size, columns.size), np.nan)
        used = rows % self.row_step == 0
        if self.raster is not None and used.any():
            x, y = np.broadcast_arrays(*geometry.coordinates(rows[used, None], columns))
            heights[used] = sample_raster(self.raster, x, y, geometry.native_crs)
        cells = self.points[:2].astype(int) - [[rows[0]], [columns[0]]]
        inside = ((cells.T >= 0) & (heights.shape > cells.T)).all(axis=1)
        np.fmax.at(heights, tuple(cells[:, inside]), self.points[2, inside])
        return np.where((heights > -1) & (heights <= TALLEST_TREE), heights, np.nan)


def open_reference(options: CanopyTopOptions, geometry: Geometry) -> Reference | None:
    given = [source for source in (options.reference_chm, options.reference_points) if source]
    if not given:
        return None
    name = " and ".join(source.path.name for source in given)
    if not geometry.geolocated:
        raise UserError(
            f"{options.input.name} has no geolocation, so it cannot be matched with {name}. "
            "Build the stack with longitude and latitude rasters."
        )
    points, cells = np.empty((3, 0)), 0.0
    if options.reference_points:
        field = options.height_field or "height"
        x, y, values = read_points(options.reference_points, [field], geometry.native_crs)
        points = np.array([*np.floor(np.add(locate(geometry, x, y), 0.5)), values[field]])
        points = points[:, np.isfinite(points).all(axis=0)]
    if options.reference_chm:
        # Asking for one value refuses a raster without a CRS before the long part of the run.
        sample_raster(options.reference_chm, *geometry.coordinates([0], [0]), geometry.native_crs)
        covered = _area(read_geometry(options.reference_chm)) / _area(geometry)
        cells = min(covered, 1) * geometry.shape[0] * geometry.shape[1]
    return Reference(name, options.reference_chm, int(cells // _MOST_CELLS) + 1, points)


def _area(geometry: Geometry) -> float:
    return float(np.prod(geometry.shape, dtype=float) * np.prod(geometry.pixel_spacing() or 1))


def observe(
    reference: Reference, measured: MeasuredPair, layover: Layover, volume: bool, run: Run
) -> tuple[Observations, np.ndarray]:
    """The observations in the order of the grid, and their places (2, observation) in metres.

    A `volume` shows at half its height, and does not count from the terrain where it shows.
    """
    task = partial(_observe, reference, measured, layover, volume)
    blocks = run.map_blocks("Reading reference heights", task, layover.tiling(TALLEST_TREE), 0.55)
    table = np.concatenate([found["table"] for _, found in blocks], axis=1)
    table = table[:, np.lexsort(table[1::-1])]
    geometry = measured.geometry
    places = geometry.coordinates(table[2], table[3], geometry.metric_crs())
    return Observations(*table[4:]), np.array(places)


def _observe(
    reference: Reference, measured: MeasuredPair, layover: Layover, volume: bool, block: Block
) -> dict[str, np.ndarray]:
    heights = reference.heights(measured.geometry, block.window)
    if np.isnan(heights).all():
        return {"table": np.empty((8, 0))}
    ground, found = layover.ground(block.window), measured.read(block.window)
    shown = ground.positions(-heights / 2 if volume else -heights)
    if not volume:
        # On a slope the top is higher or lower above the ground that it shows over.
        for _ in range(2):
            shown = ground.positions(-heights - ground.fall(*shown))
        heights = heights + ground.fall(*shown)
    targets, sources = highest_arrivals(*shown, heights)
    cells = np.mgrid[block.window].reshape(2, -1)
    seen = [wrapped_height(found.phase, found.kz), found.coherence, found.kz]
    values = [plane.flat[targets] for plane in seen]
    table = np.array([*cells[:, targets], *cells[:, sources], *values, heights.flat[sources]])
    own = [(part.start <= at) & (at < part.stop) for part, at in zip(block.core, table)]
    return {"table": table[:, own[0] & own[1] & np.isfinite(table).all(axis=0)]}
