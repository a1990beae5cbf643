"""Options of `foreststructure`."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ...paths import Source
from .. import options as declare
from ..catalogue import Group, algorithm
from .profile_options import ProfileOptions, greatest_height, ground_choice, stack_input


@algorithm(
    "foreststructure",
    "Forest structure indices",
    Group.FOREST,
    "horizontal structure, vertical structure, heterogeneity, layering, peaks, tomography",
)
@dataclass(frozen=True)
class ForestStructureOptions(ProfileOptions):
    """Describes each stand by the peaks of its vertical profiles (El Moussawi 2019).

    The horizontal index is 0 for the scene's most closed top layer and 1 for open ground. The
    vertical index is 0 where all peaks share one height and 1 for the scene's most layered stand.
    Both are relative to the scene; two more bands hold the values before that scaling.
    """

    input: Source = stack_input()
    stand_size: float | None = declare.number(
        "Stand size",
        "The side of the square in which peaks are counted. By default 50 m, or three windows if "
        "that is more.",
        minimum=5,
        maximum=2000,
        unit="m",
    )
    peak_loss: float = declare.number(
        "Faintest peak",
        "How far below a profile's strongest canopy peak another still counts.",
        6.0,
        minimum=0,
        maximum=30,
        unit="dB",
        advanced=True,
    )
    ground: str = ground_choice()
    greatest_height: float = greatest_height()
    output: Path = declare.raster_output(
        "Forest structure",
        "Horizontal index, vertical index, top-layer peaks per hectare, and the spread of peak "
        "heights (m²).",
        "coherence",
    )
