"""Options of `stackreport`."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ...paths import Source
from .. import options as declare
from ..catalogue import Group, Result, algorithm


@algorithm(
    "stackreport",
    "Stack report",
    Group.STACKS,
    "check, quality, baseline plot, coherence matrix, vertical resolution, ambiguity height",
    results=(
        Result("WARNINGS", "Number of warnings"),
        Result("VERTICAL_RESOLUTION", "Typical vertical resolution (m)"),
        Result("AMBIGUITY_HEIGHT", "Least ambiguity height (m)"),
        Result("COHERENCE", "Typical coherence of neighbouring passes"),
    ),
)
@dataclass(frozen=True)
class StackReportOptions:
    """Will this stack work? Shows its baselines and dates, what it can resolve in height across
    the swath, and how coherent its images are, and says in plain words what is wrong.

    Only a few strips are read, so it is quick on a stack of any size.
    """

    input: Source = declare.raster("Stack", "A tomographic stack or a time series.")
    purpose: str = declare.choice(
        "Intended use",
        "Decides which warnings apply. By default it follows from the dates and baselines.",
        {
            "automatic": "Choose from the stack",
            "forest": "Forest tomography",
            "motion": "Ground motion",
        },
    )
    forest_height: float = declare.number(
        "Tallest forest expected",
        "The vertical resolution and ambiguity height are judged against it.",
        40.0,
        minimum=1,
        maximum=150,
        unit="m",
    )
    output: Path = declare.file_output("Stack report", "One self-contained page.", "html")
