"""Linking the DS again, once the network's smooth phase is taken out of their windows.

Over a mine the fringes of a long pair cancel within a window, and at the edge of a field the first
linking gave the phase of the window's centroid. At a landslide's edge a smooth phase does harm, so
each DS keeps whichever linking leaves its long pair more coherent.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .ds_nodes import LASTING, Nodes, link_again
from .epochs import phasors_of, wrap
from .grid import Grid
from .network import Mapper, Network
from .patch import Patch
from .settings import Settings
from .surface import Smoother

_NEIGHBOURS = 12
_SHARPENING = 3
_STEEP = 1.0  # rad RMS over the dates, from one cell to the next
_CLEARLY_BETTER = 1.1


@dataclass(frozen=True, eq=False)
class Demodulation:
    grid: Grid
    phase: np.ndarray  # (node, date)

    @classmethod
    def of(
        cls, network: Network, settings: Settings, shape: tuple[int, int], mapper: Mapper = map
    ) -> Demodulation:
        """From the DS alone: a PS may stand high, or move by itself."""
        only_ds = Network(
            *(values[network.is_ds] for values in network._replace(arcs=network.node))
        )
        smoother = Smoother(only_ds, settings, shape, _NEIGHBOURS, mapper)
        noise = np.full(len(only_ds.pixels), np.median(only_ds.variance))
        return cls(smoother.grid, smoother.sharpened(only_ds.phase, noise, _SHARPENING))

    def is_steep(self, pixels: np.ndarray) -> np.ndarray:
        layers = self.phase.reshape(*self.grid.parts.shape, -1)
        steep = np.zeros(self.grid.parts.shape, bool)
        steep[1:] |= np.diff(layers, axis=0).std(axis=2) > _STEEP
        steep[:, 1:] |= np.diff(layers, axis=1).std(axis=2) > _STEEP
        return ndimage.binary_dilation(steep).ravel()[self.grid.nodes_at(pixels)]


def relink(patch: Patch, pixels: np.ndarray, smooth: Demodulation, settings: Settings) -> Nodes:
    """The DS at `pixels`, whose phase is now unwrapped as `smooth` is."""
    series = smooth.grid.demodulate(patch.samples, patch.origin, smooth.phase)
    nodes = link_again(patch, series, pixels, settings)
    # What is left changes slowly, and one noisy date must not shift all later ones by a cycle.
    course = np.angle(ndimage.correlate1d(phasors_of(nodes.phase), np.ones(3), 1, mode="constant"))
    course = np.cumsum(wrap(np.diff(course, prepend=np.float32(0))), axis=1)
    rest = course + np.nan_to_num(wrap(nodes.phase - course))
    rest -= rest.mean(axis=1, keepdims=True)
    return nodes._replace(phase=smooth.grid.sample(smooth.phase, pixels) + rest)


def adopt(network: Network, nodes: Nodes, points: np.ndarray, again: Nodes) -> None:
    """Update the `network`'s `points`, and their `nodes`, where linking them `again` helped."""
    index = network.node[points]
    better = nodes.strength[index] < np.maximum(LASTING, _CLEARLY_BETTER * again.strength)
    points, index, again = points[better], index[better], again.take(better)
    network.phase[points] = again.phase
    phase = np.where(np.isnan(nodes.phase[index]), np.float32(np.nan), wrap(again.phase))
    for values, new in zip(nodes, again._replace(phase=phase, slopes=nodes.slopes[index])):
        values[index] = new
