"""What the stages of a velocity map need to know, and the sizes that follow from the pixels."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..core.neighbours import NeighbourTest
from ..phase_linking.linking import Estimator
from .epochs import Epochs

_WINDOW_PIXELS = 170  # at a coherence of 0.2, one pair then has a phase SD of 0.27 rad
_WIDEST_WINDOW = 300.0  # metres; motion is rarely even over more
_FEWEST_WINDOW_PIXELS = 25
_PS_PER_CELL = 4
_MOST_CANDIDATES = 1_000_000  # bounds the memory of a second try with every pixel


@dataclass(frozen=True, eq=False)
class Settings:
    epochs: Epochs
    spacing: tuple[float, float]  # metres from row to row, and from column to column
    window: tuple[int, int]  # odd sizes of the window in which SHPs are sought
    cell: tuple[int, int]  # pixels per cell of the network
    ps_per_cell: int = _PS_PER_CELL  # candidates, taken in the order of their amplitude dispersion
    use_ps: bool = True
    use_ds: bool = True
    neighbour_test: NeighbourTest = field(default_factory=NeighbourTest)
    estimator: Estimator = field(default_factory=Estimator)
    correlation: tuple[float, float] = (0.0, 0.0)  # of speckle, between adjacent rows and columns
    response: np.ndarray = field(default_factory=lambda: np.zeros((2, 3)))  # of a point target
    fewest_neighbours: int = 15
    largest_dispersion: float = 0.47  # that of a scatterer as strong as its clutter
    least_coherence: float = 0.0  # the user's floor, beside the level that noise sets
    largest_height: float = 80.0  # metres, against the surroundings
    longest_arc: float = 5000.0  # metres; turbulence reaches about a radian at C-band
    weed_sidelobes: bool = True
    pool_rates: bool = True
    filter_days: float = 45.0  # 0 leaves the APS in the series
    proven: bool = False  # the candidates are the points of a finished map
    given_steps: tuple[int, ...] = ()  # the first date after each

    @property
    def cell_metres(self) -> float:
        return max(self.cell[0] * self.spacing[0], self.cell[1] * self.spacing[1])

    @property
    def pixels_per_look(self) -> float:
        return pixels_per_look(self.correlation)

    def metres(self, pixels: np.ndarray) -> np.ndarray:
        """Ground positions of (point, 2) rows and columns."""
        return pixels * np.array(self.spacing)


def pixels_per_look(correlation: tuple[float, float]) -> float:
    """The sum of the squared correlation of speckle over all lags, taking that as Gaussian."""
    lags = np.arange(-4, 5) ** 2
    return float(np.prod([np.sum(each ** (2.0 * lags)) for each in correlation]))


def choose_window(spacing: tuple[float, float], metres: float | None = None) -> tuple[int, int]:
    """A window that is square on the ground; by default, one with enough looks for weak DS."""
    side = metres or min(np.sqrt(_WINDOW_PIXELS * spacing[0] * spacing[1]), _WIDEST_WINDOW)
    rows, columns = (2 * int(side / step / 2) + 1 for step in spacing)
    return rows, columns


def supports_ds(window: tuple[int, int]) -> bool:
    return window[0] * window[1] >= _FEWEST_WINDOW_PIXELS


def choose_cell(window: tuple[int, int]) -> tuple[int, int]:
    """Half a window, which samples all the detail that a window can show."""
    return max(window[0] // 2 + 1, 2), max(window[1] // 2 + 1, 2)


def cell_counts(shape: tuple[int, int], cell: tuple[int, int]) -> tuple[int, int]:
    """The rows and columns of cells that cover a scene of `shape` pixels."""
    return -(-shape[0] // cell[0]), -(-shape[1] // cell[1])


def most_ps_per_cell(shape: tuple[int, int], cell: tuple[int, int]) -> int:
    cells = math.prod(cell_counts(shape, cell))
    return int(min(cell[0] * cell[1], _MOST_CANDIDATES // cells))
