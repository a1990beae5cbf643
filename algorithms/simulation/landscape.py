"""The ground and its vegetation, on a map."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import ndimage

DEFAULT_ORIGIN = (500_000.0, 5_000_000.0)


class Transect(NamedTuple):
    """The landscape at given positions. Canopy and crown base are heights above the terrain."""

    terrain: np.ndarray
    dem: np.ndarray
    canopy: np.ndarray
    crown_base: np.ndarray
    """NaN where it is not known."""
    water: np.ndarray
    inside: np.ndarray


class Land(Protocol):
    """What the simulator needs of a landscape, be it in memory or on disk."""

    @property
    def cell(self) -> float: ...
    @property
    def bounds(self) -> tuple[float, float, float, float]: ...
    @property
    def height_range(self) -> tuple[float, float, float]: ...
    def sample(self, east: np.ndarray, north: np.ndarray) -> Transect: ...


@dataclass(frozen=True)
class Landscape:
    """North-up arrays of square cells, in metres. NaN in `canopy` is land that is not imaged."""

    canopy: np.ndarray
    terrain: np.ndarray
    cell: float = 1.0
    origin: tuple[float, float] = DEFAULT_ORIGIN
    """West and north edges."""
    crown_base: np.ndarray | None = None
    water: np.ndarray | None = None
    dem: np.ndarray | None = None
    """The surface that flattens and locates the images, when it is not the terrain."""
    trees: np.ndarray | None = None
    """One row per tree: east, north, height, crown radius, crown depth."""
    periodic: bool = False
    """Continue past the edges by reflection, to fill a scene of any size."""

    @classmethod
    def uniform(cls, height: float) -> Landscape:
        """An endless, even canopy on level ground."""
        return cls(np.full((4, 4), height, np.float32), np.zeros((4, 4), np.float32), periodic=True)

    @property
    def geotransform(self) -> tuple[float, float, float, float, float, float]:
        return (self.origin[0], self.cell, 0.0, self.origin[1], 0.0, -self.cell)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        west, north = self.origin
        rows, columns = self.canopy.shape
        return west, north - rows * self.cell, west + columns * self.cell, north

    @cached_property
    def height_range(self) -> tuple[float, float, float]:
        """Lowest ground, highest ground and tallest canopy."""
        surfaces = [self.terrain] if self.dem is None else [self.terrain, self.dem]
        return float(np.min(surfaces)), float(np.max(surfaces)), float(np.nanmax(self.canopy))

    def sample(self, east: np.ndarray, north: np.ndarray) -> Transect:
        """Surfaces are interpolated; vegetation and water come from the cell under each point."""
        rows, columns = self.canopy.shape
        row, column = (self.origin[1] - north) / self.cell, (east - self.origin[0]) / self.cell
        if self.periodic:
            row = rows - np.abs(row % (2 * rows) - rows)
            column = columns - np.abs(column % (2 * columns) - columns)
        inside = (row >= 0) & (row <= rows) & (column >= 0) & (column <= columns)
        under = np.clip(row, 0, rows - 1).astype(int), np.clip(column, 0, columns - 1).astype(int)

        def interpolate(surface: np.ndarray) -> np.ndarray:
            centres = [row - 0.5, column - 0.5]
            return ndimage.map_coordinates(surface, centres, np.float64, order=1, mode="nearest")

        terrain, canopy = interpolate(self.terrain), self.canopy[under].astype(np.float64)
        inside &= np.isfinite(canopy)
        return Transect(
            terrain=terrain,
            dem=terrain if self.dem is None else interpolate(self.dem),
            canopy=np.where(inside, np.maximum(canopy, 0), 0),
            crown_base=canopy * np.nan if self.crown_base is None else self.crown_base[under],
            water=np.zeros_like(inside) if self.water is None else self.water[under] > 0,
            inside=inside,
        )
