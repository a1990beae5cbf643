"""From a block of images to vertical profiles, still in the images' own geometry."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..core import batches
from ..core.centres import Centres
from ..core.covariance import CovarianceEstimator
from ..core.hermitian import mean_diagonal
from ..core.neighbours import NeighbourSelector, NeighbourTest
from .estimators import Estimator
from .kronecker import separate
from .scan import plan_sweep

# Matrix elements in work at a time: few enough to stay in cache, enough to hide Python's share.
_CHUNK_ELEMENTS = 150_000


class Images(NamedTuple):
    """A block of a stack, and the cells of it for which profiles are wanted."""

    samples: np.ndarray  # complex64 (polarisation, track, row, column)
    valid: np.ndarray  # bool (row, column)
    cells: Centres
    kz: np.ndarray  # rad/m, (track, *cells.shape)


class Profiles(NamedTuple):
    power: np.ndarray  # float32 (*cells, height); NaN where there are no data
    looks: np.ndarray  # independent looks, all polarisations together
    intensity: np.ndarray  # mean over tracks and polarisations


@dataclass(frozen=True)
class Focusing:
    window: tuple[int, int]
    """Odd numbers of rows and columns."""
    estimator: Estimator = field(default_factory=Estimator)
    part: str = "all"
    """"all", or the "ground" or "volume" term of the Kronecker separation."""
    neighbours: NeighbourTest | None = None
    """The test of an adaptive neighbourhood; None averages the whole window."""
    looks_per_pixel: float = 1.0
    """Of one image. Below 1 where the images are oversampled."""
    cross_polar: int = -1
    """The index of a cross-polar channel, which helps to tell volume from ground."""

    @property
    def joint(self) -> bool:
        """Whether the correlations between polarisations are needed."""
        return self.part != "all" or self.estimator.method == "polarimetric_capon"

    def profiles(self, images: Images, heights: np.ndarray) -> Profiles:
        """Power at `heights` above the surface that the images are flattened with."""
        samples, valid, cells, kz = images
        count, tracks = samples.shape[:2]
        kz = kz.reshape(tracks, -1)
        known = np.isfinite(kz).all(axis=0)
        kz = kz if known.all() else np.where(known, kz, 0)
        channels = samples.reshape(-1, *valid.shape)
        groups = channels[None] if self.joint else samples
        sources = [CovarianceEstimator(group, self.window, valid) for group in groups]
        selector = self.neighbours and NeighbourSelector(
            np.abs(channels), self.window, self.neighbours, np.broadcast_to(valid, channels.shape)
        )
        power = np.empty((cells.size, len(heights)), np.float32)
        pixels, intensity = np.empty((2, cells.size), np.float32)
        size = batches.count(max(_CHUNK_ELEMENTS // groups.shape[1] ** 2, 256)) * batches.LANES
        for part, chunk in cells.chunks(size):
            chosen = selector.at(chunk) if selector else None
            matrices, pixels[part] = _mean_covariance(sources, chunk, chosen)
            intensity[part] = mean_diagonal(matrices).ravel()[: chunk.size]
            sweep = plan_sweep(kz[:, part], heights)
            matrices = self._chosen_part(matrices, count)
            looks = pixels[part] * (self.looks_per_pixel * count * tracks / matrices.shape[1])
            self.estimator.estimate(matrices, looks, sweep, power[part])
        # A lone missing pixel leaves no hole, yet the edge of the footprint stays where it is.
        surrounded = pixels > self.window[0] * self.window[1] / 2
        edge = np.flatnonzero(~surrounded)
        power[edge[~valid[cells.rows[edge], cells.columns[edge]]]] = np.nan
        power[np.flatnonzero(~(known & (intensity > 0)))] = np.nan
        looks = pixels * np.float32(self.looks_per_pixel * count)
        shape = cells.shape
        return Profiles(power.reshape(*shape, -1), looks.reshape(shape), intensity.reshape(shape))

    def _chosen_part(self, matrices: np.ndarray, polarisations: int) -> np.ndarray:
        if self.part == "all":
            return matrices
        parts = separate(matrices, polarisations, self.cross_polar)
        return (parts.ground if self.part == "ground" else parts.volume) / np.float32(polarisations)


def _mean_covariance(
    sources: list[CovarianceEstimator], cells: Centres, neighbours: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    matrices, pixels = sources[0].at(cells, neighbours)
    if len(sources) > 1:
        for source in sources[1:]:
            matrices += source.at(cells, neighbours).matrices
        matrices /= np.float32(len(sources))
    return matrices, pixels


def flatten_again(samples: np.ndarray, kz: np.ndarray, lift: np.ndarray) -> np.ndarray:
    """Move 0 m up by `lift` (row, column), in place, and return where that could be done.

    `samples` are (polarisation, track, row, column) and `kz` is (track, row, column).
    """
    known = np.isfinite(lift) & np.isfinite(kz).all(axis=0)
    turn = np.empty(lift.shape, np.complex64)
    for track, wavenumber in enumerate(kz):
        phase = np.where(known, wavenumber * lift.astype(np.float32), np.float32(0))
        turn.real, turn.imag = np.cos(phase), -np.sin(phase)
        samples[:, track] *= turn
    return known


def complex_layers(samples: np.ndarray, kz: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Fourier focusing of every pixel alone: complex64 (height, polarisation, row, column).

    `samples` are (polarisation, track, row, column) and `kz` is (track, row, column).
    """
    layers = np.empty((len(heights), len(samples), *kz.shape[1:]), np.complex64)
    weights = np.empty(kz.shape, np.complex64)
    for layer, height in zip(layers, heights):
        phase = kz * np.float32(-height)
        weights.real, weights.imag = np.cos(phase), np.sin(phase)
        np.einsum("ptrc,trc->prc", samples, weights, out=layer)
    layers /= np.float32(len(kz))
    return layers
