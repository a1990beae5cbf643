"""Options of `groundheight`."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ...paths import Source
from .. import options as declare
from ..catalogue import Group, algorithm
from .profile_options import WindowOptions, stack_input


@algorithm(
    "groundheight",
    "Ground height under the canopy",
    Group.FOREST,
    "terrain, dtm, dem, sub-canopy topography, elevation, tomography",
)
@dataclass(frozen=True)
class GroundHeightOptions(WindowOptions):
    """Maps the terrain beneath a forest, as the profile's peak with nothing below it.

    With several polarisations the canopy is first removed by the Kronecker separation. The result
    corrects the DEM that the stack was flattened with, and shares its vertical datum. A phase
    calibration that ties the ground to that DEM leaves only the finer relief to be found.
    """

    input: Source = stack_input()
    output: Path = declare.raster_output(
        "Ground height",
        "Terrain elevation (m), its height above the stack's reference surface (m), and quality "
        "from 0 to 1.",
        "terrain",
    )
