"""Distributed scatterers (DS), one to a cell: linked phase, and how far to trust it.

Each is linked over its statistically homogeneous pixels (SHP; Ferretti et al. 2011). Short pairs
are biased by fading signals (Ansari, De Zan and Parizzi 2021), and a chain of them drifts. So a DS
is *lasting* only if the first and the last third of its dates, each compressed into one image, are
still coherent. That one long pair gives the precision of its rate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import spatial

from ..core.centres import Centres
from ..core.jit import kernel
from ..core.neighbours import NeighbourSelector
from ..phase_linking.linking import link_series
from .epochs import phasors_of
from .fringes import any_slope, demodulated_windows, find_fringes
from .patch import Patch
from .settings import Settings

_TYPICAL = 1.05  # the mean amplitude of speckle against the geometric mean of such means
_ROOMY_WINDOW = 45  # pixels; a smaller one cannot spare eight
# Looks times squared coherence is exponential with mean 1 in noise.
LASTING = 7.0  # passed by chance once in 1,000
_UNMISTAKABLE = 21.0  # linking fits white noise up to 11 with our EMI, and 20 with the published
_COHERENT_PAIR = 3.0  # once in 20
_BELONGS = 3.0  # the log-likelihood ratio of the centre following its SHPs
_SHORT_PAIR_BIAS = 1.1  # rad/yr: 5 mm/yr at C-band, about the worst that Ansari et al. found
_UNSEEN_JUMP = 0.5  # rad that a DS may move against its surroundings during a break
BROKEN = np.pi**2 / 3  # rad², the variance of a random phase


class Nodes(NamedTuple):
    pixels: np.ndarray  # (node, 2) row and column
    phase: np.ndarray  # (node, date), wrapped; NaN on dates that the centre lacks
    interval_variance: np.ndarray  # (node, date − 1) rad², of each consecutive pair
    slopes: np.ndarray  # float16 (node, date − 1, 2) rad/pixel of steep fringes, else 0
    strength: np.ndarray  # looks times the squared coherence of the long pair
    long_variance: np.ndarray  # (rad/yr)² of the rate, by the long pair
    chain_variance: np.ndarray  # by the consecutive pairs, their bias included
    closure: np.ndarray  # rad/yr by which the long pair differs from the linked phase
    lasting_coherence: np.ndarray  # between single dates far apart
    short_coherence: np.ndarray  # between consecutive dates

    def take(self, chosen: np.ndarray) -> Nodes:
        return Nodes(*(values[chosen] for values in self))

    @property
    def lasting(self) -> np.ndarray:
        return self.strength > LASTING

    @property
    def rate_variance(self) -> np.ndarray:
        return np.where(self.lasting, self.long_variance, self.chain_variance)


def find_nodes(patch: Patch, settings: Settings, cells: np.ndarray | None = None) -> Nodes:
    """The DS of the cells whose centres lie in the core of `patch`; only of `cells`, if given."""
    plain = _plain(patch, settings)
    centres = _typical_pixels(patch, plain, settings)
    if cells is not None:
        centres = centres[cells[tuple(((centres + patch.origin) // settings.cell).T)]]
    shp, series = _shp(patch, centres, plain, settings), patch.series()
    nodes, belongs = _link(series, centres, shp, patch, settings)
    looks = shp.sum(axis=(1, 2)) / settings.pixels_per_look
    slopes = find_fringes(series, centres, shp, nodes.interval_variance, looks)
    steep = any_slope(slopes).any(axis=1)
    if steep.any():
        mosaic, middles = demodulated_windows(series, centres[steep], shp[steep], slopes[steep])
        again, belongs[steep] = _link(mosaic, middles, shp[steep], None, settings)
        again.phase[np.isnan(nodes.phase[steep])] = np.nan
        for values, better in zip(nodes, again):
            values[steep] = better
    nodes = nodes._replace(pixels=centres + patch.origin, slopes=slopes)
    chained = np.median(nodes.interval_variance, axis=1) < np.float32(BROKEN) / 2
    real = ((belongs > _BELONGS) & (chained | nodes.lasting)) | (nodes.strength > _UNMISTAKABLE)
    return nodes.take(real & (shp.sum(axis=(1, 2)) >= settings.fewest_neighbours))


def doubt_lone_claims(nodes: Nodes, settings: Settings) -> None:
    """A DS that barely lasts, among others that do not, passed by chance: it had several tries."""
    doubtful = np.flatnonzero(nodes.lasting & (nodes.strength < _UNMISTAKABLE))
    cells = nodes.pixels / settings.cell
    away, nearest = spatial.cKDTree(cells).query(cells[doubtful], 13, distance_upper_bound=2.3)
    lasting = np.append(nodes.lasting, False)[nearest[:, 1:]].sum(axis=1)
    nodes.strength[doubtful[2 * lasting < np.isfinite(away[:, 1:]).sum(axis=1)]] = 0


def link_again(patch: Patch, series: np.ndarray, pixels: np.ndarray, settings: Settings) -> Nodes:
    """The nodes at `pixels`, from (row, column, date) `series` that are rid of a screen."""
    centres = pixels - patch.origin
    shp = _shp(patch, centres, _plain(patch, settings), settings)
    nodes, _ = _link(series, centres, shp, patch, settings)
    return nodes._replace(pixels=pixels)


def _typical_pixels(patch: Patch, plain: np.ndarray, settings: Settings) -> np.ndarray:
    """Of each cell's centre and the pixels beside it, the one most like the ground around.

    An unusually bright or dark one would have few SHPs, and a dark one only weak ones.
    """
    rows, columns = (
        np.arange(part.start, part.stop)[
            (np.arange(part.start, part.stop) + first) % size == size // 2
        ]
        for part, first, size in zip(patch.core, patch.origin, settings.cell)
    )
    steps = (np.arange(-1, 2 if size > 2 else 1) for size in settings.cell)
    offsets = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1).reshape(-1, 2)
    middles = np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1).reshape(-1, 1, 2)
    near = np.clip(middles + offsets, 0, np.subtract(plain.shape, 1))
    at = near[..., 0], near[..., 1]
    fit = plain[at] & patch.usable[at] & settings.use_ds
    unlike = np.where(fit, np.abs(patch.brightness[at] - _TYPICAL * patch.background[at]), np.inf)
    return near[np.arange(len(near)), unlike.argmin(axis=1)][fit.any(axis=1)]


def _plain(patch: Patch, settings: Settings) -> np.ndarray:
    """The sidelobes of a town are alike and coherent, but they are no DS."""
    return ~patch.targets & ~patch.glare(settings.response)


def _shp(patch: Patch, centres: np.ndarray, plain: np.ndarray, settings: Settings) -> np.ndarray:
    """Adjacent pixels are left out: they share the centre's noise, and would vouch for it."""
    if not len(centres):
        return np.zeros((0, *settings.window), bool)
    valid = patch.valid & (patch.usable & plain)
    selector = NeighbourSelector(patch.amplitudes, settings.window, settings.neighbour_test, valid)
    shp = selector.at(Centres.points(*centres.T))
    row, column = (size // 2 for size in settings.window)
    if np.prod(settings.window) >= _ROOMY_WINDOW:
        shp[:, max(0, row - 1) : row + 2, max(0, column - 1) : column + 2] = False
    shp[:, row, column] = True
    return shp


def _link(
    series: np.ndarray,
    centres: np.ndarray,
    shp: np.ndarray,
    patch: Patch | None,
    settings: Settings,
) -> tuple[Nodes, np.ndarray]:
    """Also the log-likelihood ratio of each centre belonging to its DS."""
    phase, belongs = link_series(series, centres, shp, settings.estimator)
    if patch is not None and not patch.complete:
        phase[~patch.valid[:, centres[:, 0], centres[:, 1]].T] = np.nan
    return _describe(series, centres, shp, phase, settings), belongs


def _describe(
    series: np.ndarray, centres: np.ndarray, shp: np.ndarray, phase: np.ndarray, settings: Settings
) -> Nodes:
    time, present = settings.epochs.time, ~np.isnan(phase)
    order, dates = np.cumsum(present, axis=1), present.sum(axis=1)
    third = (dates[:, None] + 1) // 3
    early, late = present & (order <= third), present & (order > dates[:, None] - third)
    bounds = np.stack([np.sum(order <= third, 1), np.sum(order <= dates[:, None] - third, 1)], 1)
    pairs, powers, long_pair = sum_pairs(series, centres, shp, phasors_of(-phase), bounds)
    looks = np.maximum(shp.sum(axis=(1, 2)) / settings.pixels_per_look, 2)

    scales = powers[:, 1:].astype(float) * powers[:, :-1]
    short = _debiased(np.abs(pairs).astype(float) ** 2 / (scales + 1e-60), looks[:, None])
    coherent = looks[:, None] * short > _COHERENT_PAIR
    interval_variance = np.where(coherent, _phase_variance(short, looks[:, None]), BROKEN)
    long = np.abs(long_pair[:, 0]) ** 2 / (long_pair[:, 1].real * long_pair[:, 2].real + 1e-60)
    strength = looks * _debiased(long, looks)

    span = (np.sum(late * time, axis=1) - np.sum(early * time, axis=1)) / third[:, 0]
    closure = np.angle(long_pair[:, 0]) / span
    by_long_pair = _phase_variance(strength / looks, looks) / span**2 + closure**2
    leverage = settings.epochs.jump_leverage
    by_chain = np.sum(np.where(coherent, interval_variance, _UNSEEN_JUMP**2) * leverage, axis=1)
    by_chain += _SHORT_PAIR_BIAS**2

    power = powers.sum(axis=1) / dates + 1e-30
    shared = np.abs(long_pair[:, 0]) * np.sqrt(strength / looks / (long + 1e-30))
    typical = np.sum(np.sqrt(short) * (scales > 0), axis=1) / np.maximum(np.sum(scales > 0, 1), 1)
    numbers = strength, by_long_pair, by_chain, closure, shared / third[:, 0] ** 2 / power, typical
    return Nodes(
        centres.copy(),
        phase,
        interval_variance.astype(np.float32),
        np.zeros((*pairs.shape, 2), np.float16),
        *(values.astype(np.float32) for values in numbers),
    )


def _debiased(squared_coherence: np.ndarray, looks: np.ndarray) -> np.ndarray:
    return np.clip((looks * squared_coherence - 1) / (looks - 1), 0, 1)


def _phase_variance(squared_coherence: np.ndarray, looks: np.ndarray) -> np.ndarray:
    """The Cramér–Rao bound of one interferogram, in rad²."""
    return (1 - squared_coherence) / (2 * looks * np.maximum(squared_coherence, 1e-4))


@kernel
def sum_pairs(
    series: np.ndarray, centres: np.ndarray, shp: np.ndarray, turns: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over each centre's SHPs: the consecutive pairs, the powers, and the long pair.

    The dates before the first bound, and those from the second on, are summed after `turns`. The
    long pair is (late·conj(early), |early|², |late|²).
    """
    dates = series.shape[2]
    pairs = np.zeros((len(centres), dates - 1), np.complex64)
    powers = np.zeros((len(centres), dates), np.float32)
    long_pair = np.zeros((len(centres), 3), np.complex128)
    up, left = shp.shape[1] // 2, shp.shape[2] // 2
    for node in range(len(centres)):
        pair, power, turn = pairs[node], powers[node], turns[node]
        for y in range(shp.shape[1]):
            for x in range(shp.shape[2]):
                if not shp[node, y, x]:
                    continue
                own = series[centres[node, 0] + y - up, centres[node, 1] + x - left]
                for date in range(dates):
                    power[date] += own[date].real ** 2 + own[date].imag ** 2
                for date in range(dates - 1):
                    pair[date] += own[date + 1] * own[date].conjugate()
                early = late = np.complex64(0)
                for date in range(np.uint64(bounds[node, 0])):
                    early += own[date] * turn[date]
                for date in range(np.uint64(bounds[node, 1]), np.uint64(dates)):
                    late += own[date] * turn[date]
                long_pair[node, 0] += late * early.conjugate()
                long_pair[node, 1] += early.real**2 + early.imag**2
                long_pair[node, 2] += late.real**2 + late.imag**2
    return pairs, powers, long_pair
