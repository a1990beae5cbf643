"""Measuring every pixel of a block against the phase screen of the first-order network."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from . import sidelobes
from .motion import Series
from .patch import Patch
from .screens import Screens
from .settings import Settings
from .tracking import Tracker

_FALSE_POINT = 3e-4
_VOTING_ROUNDS = 3
_NEIGHBOUR_VOTE = 0.6  # nats that each of eight sure neighbours adds to a pixel's own evidence
_DOUBT = 1.0  # nats against every pixel: a window of pure noise gives no evidence either way
_SUREST = 2.0  # nats; less than the votes, so that the lone sidelobe of a target is no field
_CLEAR_DISPERSION = 0.25
_FEW_ALIKE = 0.3  # of the window
_TARGET_COHERENCE = 0.85
MARGIN = max(_VOTING_ROUNDS, sidelobes.REACH)


class Points(NamedTuple):
    pixels: np.ndarray  # (point, 2) row and column
    is_ds: np.ndarray
    coherence: np.ndarray  # of the point's phase with its surroundings
    height: np.ndarray  # metres above the terrain model, at the scene's typical kz
    parts: np.ndarray
    series: Series


def halo(settings: Settings) -> tuple[int, int]:
    rows, columns = settings.window if settings.use_ds else (0, 0)
    return rows // 2 + MARGIN, columns // 2 + MARGIN


def densify(patch: Patch, screens: Screens, settings: Settings) -> Points:
    """The PS and DS in the core of `patch`, which must have the `halo` around it."""
    patch = _demodulated(patch, screens)
    tracker = Tracker(settings.epochs, settings.largest_height)
    threshold = max(settings.least_coherence, tracker.chance_level(_FALSE_POINT))
    shape = patch.usable.shape
    phase = np.zeros((*shape, settings.epochs.count), np.float32)
    coherence, is_ds = np.zeros(shape, np.float32), np.zeros(shape, bool)

    looks = np.zeros(shape, np.float32)
    if settings.use_ds:
        is_ds, linked, looks = _field_members(patch, settings)
        phase[is_ds], coherence[is_ds] = tracker.follow(linked)
        is_ds &= coherence >= threshold

    steady = patch.inside(MARGIN) & (patch.dispersion < settings.largest_dispersion)
    own = patch.own_phase(steady)
    tracks = tracker.follow(own)
    stable, is_ps = np.zeros((2, *shape), bool)
    stable[steady] = tracks.coherence >= threshold
    # A field's phase is the less noisy, unless the pixel is a target that stands out from it.
    unlike = looks[steady] < _FEW_ALIKE * np.prod(settings.window)
    distinct = unlike | (patch.dispersion[steady] < _CLEAR_DISPERSION)
    target = (tracks.coherence > _TARGET_COHERENCE) & ~patch.fading(steady)
    is_ps[steady] = stable[steady] & (~is_ds[steady] | (distinct & target)) & settings.use_ps
    phase[is_ps], coherence[is_ps] = (values[is_ps[steady]] for values in tracks)
    is_ds &= ~is_ps
    if settings.weed_sidelobes:
        is_ps &= ~sidelobes.find_echoes(patch.samples, patch.brightness, stable)

    found = (is_ps | is_ds) & patch.inside()
    pixels = patch.pixels(found)
    series, height = _series(pixels, phase[found], is_ds[found], screens)
    parts = screens.grid.parts_at(pixels)
    return Points(pixels, is_ds[found], coherence[found], height, parts, series)


def relink(patch: Patch, pixels: np.ndarray, screens: Screens, settings: Settings) -> np.ndarray:
    """The unwrapped phase of the fields at (point, 2) `pixels`, linked again without the screen.

    The network's first linking gave each the phase of its window's centroid, which at the edge
    of a field lies several pixels away. `pixels` are in row-major order.
    """
    chosen = np.zeros_like(patch.usable)
    chosen[tuple((pixels - patch.origin).T)] = True
    linked = _demodulated(patch, screens).linked_phase(chosen, settings).phase
    tracker = Tracker(settings.epochs, settings.largest_height)
    local = tracker.follow(np.ascontiguousarray(linked.T)).phase
    return screens.grid.sample(screens.phase, pixels) + local


def _series(
    pixels: np.ndarray, local: np.ndarray, is_ds: np.ndarray, screens: Screens
) -> tuple[Series, np.ndarray]:
    grid, model = screens.grid, screens.model
    local, height = model.epochs.split_height(local)
    smooth = grid.sample(screens.motion, pixels)
    if screens.pooled:
        rates = model.rates(smooth, local)
        change = (screens.pooled.velocity(pixels, rates) - rates[:, 0]) * is_ds
        local += change[:, None] * (model.epochs.time / model.epochs.mm_per_radian).astype(
            np.float32
        )
    height += grid.sample(screens.ground, pixels)[:, 0]
    drift = model.drift_variance(local, is_ds, screens.redness)
    return Series(smooth, grid.sample(screens.filtered, pixels), local, drift), height


def _demodulated(patch: Patch, screens: Screens) -> Patch:
    """Without the screen, fringes neither blur a window nor pull it towards its brighter side."""
    pixels = patch.pixels(np.ones_like(patch.usable))
    screen = screens.grid.sample(screens.phase, pixels).T.reshape(patch.samples.shape)
    samples = np.empty_like(patch.samples)
    samples.real, samples.imag = np.cos(screen), -np.sin(screen)
    samples *= patch.samples
    within_reach = screens.grid.parts_at(pixels).reshape(patch.usable.shape) > 0
    return replace(patch, samples=samples, usable=patch.usable & within_reach)


def _field_members(patch: Patch, settings: Settings) -> tuple[np.ndarray, ...]:
    """The pixels whose own samples follow the field around them, its phase, and all looks.

    A window beside a coherent field links to that field's phase even if its centre is noise.
    So each pixel gives its own evidence, and since fields are contiguous its neighbours vote.
    """
    near = patch.inside(MARGIN)
    linked = patch.linked_phase(near, settings)
    enough = linked.looks >= settings.fewest_neighbours
    evidence = np.zeros(near.shape, np.float32)
    evidence[near] = np.minimum(np.where(enough, linked.membership, 0) - _DOUBT, _SUREST)
    ring = _NEIGHBOUR_VOTE * np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]])
    belief = evidence
    for _ in range(_VOTING_ROUNDS):
        belief = evidence + ndimage.correlate(np.tanh(belief / 2) * near, ring, mode="constant")
    members = patch.inside() & (belief > 0)
    members[near] &= enough
    looks = np.zeros(near.shape, np.float32)
    looks[near] = linked.looks
    return members, np.ascontiguousarray(linked.phase.T[members[near]]), looks
