"""Statistically homogeneous neighbours: pixels whose amplitudes over a stack look alike."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from . import significance
from .centres import Centres, check_window
from .jit import kernel
from .two_sample import (
    ANDERSON_DARLING,
    KOLMOGOROV_SMIRNOV,
    LIKELIHOOD_RATIO,
    compare_windows,
    summarise,
)

TESTS = {"ks": KOLMOGOROV_SMIRNOV, "ad": ANDERSON_DARLING, "lr": LIKELIHOOD_RATIO}
_NAMES = {"ks": "Kolmogorov–Smirnov", "ad": "Anderson–Darling", "lr": "likelihood ratio"}


@dataclass(frozen=True)
class NeighbourTest:
    """How two pixels are compared."""

    test: str = "ks"
    """Kolmogorov–Smirnov "ks", Anderson–Darling "ad", or "lr", the likelihood ratio of Rayleigh
    amplitudes. The first two assume no distribution, but reject nothing with under four images."""
    significance: float = 0.05
    """The share of truly alike pixels that is rejected."""
    connected: bool = False
    """Keep only neighbours joined to the centre by others, diagonals included."""
    looks: float = 1.0
    """Independent looks in each image, for the likelihood ratio."""

    def __post_init__(self) -> None:
        if self.test not in TESTS or not 0 < self.significance < 1 or self.looks <= 0:
            raise ValueError(f"not a usable test: {self}")

    @property
    def name(self) -> str:
        return _NAMES[self.test]

    def can_reject(self, images: int) -> bool:
        """Whether even two series that do not overlap at all would be told apart."""
        return self.test == "lr" or 2 / math.comb(2 * images, images) <= self.significance

    def limits(self, images: int) -> np.ndarray:
        """The critical value for each number of images from 0 to `images`."""
        if self.test == "ks":
            return significance.kolmogorov_smirnov_limits(images, self.significance)
        if self.test == "ad":
            return significance.anderson_darling_limits(images, self.significance)
        return significance.likelihood_ratio_limits(images, self.significance, self.looks)


class NeighbourSelector:
    """Selects neighbours in one block of amplitudes (image, row, column).

    `window` gives odd numbers of rows and columns. Samples that are not `valid` or not finite are
    missing; two pixels are compared on the images that both have.
    """

    def __init__(
        self,
        amplitudes: np.ndarray,
        window: tuple[int, int],
        test: NeighbourTest | None = None,
        valid: np.ndarray | None = None,
    ) -> None:
        if amplitudes.ndim != 3:
            raise ValueError(f"amplitudes must be (image, row, column), not {amplitudes.shape}")
        self.window = check_window(window)
        self.test = test or NeighbourTest()
        self._limits = self.test.limits(len(amplitudes))
        self._series = summarise(amplitudes, valid, ranked=self.test.test != "lr")

    def at(self, centres: Centres) -> np.ndarray:
        """Bool (centre, window row, window column), false beyond the block.

        A centre is its own neighbour unless it has no samples, and then it has none.
        """
        centres.check_inside(self._series.counts.shape)
        neighbours = np.zeros((centres.size, *self.window), bool)
        places = (centres.rows, centres.columns)
        compare_windows(self._series, TESTS[self.test.test], self._limits, places, neighbours)
        if self.test.connected:
            _keep_connected(neighbours)
        return neighbours


@kernel
def _keep_connected(neighbours: np.ndarray) -> None:
    count, height, width = neighbours.shape
    # A border of false spares the flood its edge tests.
    stride = width + 2
    unreached = np.zeros((height + 2) * stride, np.bool_)
    pending = np.empty(height * width + 1, np.int64)
    for p in range(count):
        for y in range(height):
            for x in range(width):
                unreached[(y + 1) * stride + x + 1] = neighbours[p, y, x]
        pending[0] = (height // 2 + 1) * stride + width // 2 + 1
        unreached[pending[0]] = False
        waiting = 1
        while waiting:
            waiting -= 1
            here = pending[waiting]
            for down in range(-1, 2):
                for across in range(-1, 2):
                    beside = here + down * stride + across
                    pending[waiting] = beside
                    waiting += unreached[beside]
                    unreached[beside] = False
        for y in range(height):
            for x in range(width):
                neighbours[p, y, x] &= not unreached[(y + 1) * stride + x + 1]
