"""Smooth phase screens from the cells' own estimates.

A screen has two parts. One blurs a profile, and is measured wherever there is coherence. The
other, proportional to kz, only shifts a profile; it is fixed by putting the ground at 0 m.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Union

import numpy as np
from scipy.interpolate import make_interp_spline

from .fringes import smooth_fringes
from .ground import continuous_ground
from .observers import Surfaces, Volumes
from .smoothing import Scales, ScreenModel, Smoother, best_scales, busiest_rows, robust_weights

Observer = Union[Surfaces, Volumes]

# Phase errors of this size, in radians, put sidelobes more than 25 dB down.
HARMLESS_ERROR = 0.05
_ROUNDS = 3
# Sharpening draws a peak to the nearest sampled height, which overstates small offsets.
_DAMPING = 0.6
_NEAR_GROUND = 0.2  # vertical resolutions
_LINE_PREFERENCE = 0.95  # range lines are the simpler model, so they win a near tie
_FIRST_MODEL = ScreenModel((2.0, 2.0))


@dataclass(frozen=True, eq=False)
class Shapes:
    """The screens to choose among: surfaces, range lines made of `across`, or both."""

    surfaces: bool = True
    across: np.ndarray | None = None
    scales: Scales | None = None  # by default those that best predict cells left out


class Screens(NamedTuple):
    phases: np.ndarray  # (row, column, track), radians, unwrapped
    model: ScreenModel
    agreement: float  # between neighbouring cells: 1 at best, 0 for noise


class _Start(NamedTuple):
    screens: np.ndarray
    agreement: float
    upwards: int  # 1, or -1 if the profiles are mirrored
    grounded: np.ndarray  # the cells in which the ground was surely found
    sharpness: float = 0.0  # of the peaks taken for ground


def estimate_screens(observer: Observer, shapes: Shapes) -> Screens:
    """The screens that the cells carry. Removing them puts the ground at 0 m."""
    screens, agreement, upwards, grounded, _ = _first_screens(observer)
    model = _FIRST_MODEL
    for round_number in range(_ROUNDS):
        errors, weights = observer.errors(screens)
        measured = screens + errors
        if isinstance(observer, Volumes):
            blurring = observer.defocus_in(measured)
        else:
            blurring = measured - measured.mean(-1, keepdims=True)
        weights = robust_weights(model, weights, blurring)
        if round_number < _ROUNDS - 1:
            model = choose_model(blurring, weights, shapes)[0]
        screens = Smoother(model, weights)(blurring)
        if isinstance(observer, Volumes):
            ground, weight = observer.ground(measured, upwards, near_zero=True)
            grounded = grounded | (np.abs(ground) < _NEAR_GROUND)
            weight = weight * grounded
            gain = _DAMPING if round_number else 1
            shift = (observer.height_in(measured) + gain * ground)[..., None]
            # Errors of the ground are alike in nearby cells, so they cannot choose their own scale.
            shift = Smoother(model, robust_weights(model, weight, shift))(shift)
            screens += observer.kz * shift
    return Screens(screens, model, agreement)


def is_in_focus(observer: Observer) -> bool:
    """Whether the cells show no phase errors, or none that stand out from their noise."""
    errors, weights = observer.errors(np.zeros(observer.cells.coherence.shape[:-1]))
    weights = robust_weights(_FIRST_MODEL, weights, errors)
    model, held_out = choose_model(errors, weights, Shapes())
    smooth = _mean_size(Smoother(model, weights)(errors), weights)
    explained = 1 - held_out / max(_mean_size(errors, weights), 1e-9)
    return smooth < HARMLESS_ERROR or (explained < 0.1 and smooth < 4 * HARMLESS_ERROR)


def choose_model(
    values: np.ndarray, weights: np.ndarray, shapes: Shapes
) -> tuple[ScreenModel, float]:
    """The model that best predicts cells left out, and the size of its errors in radians."""
    rows = busiest_rows(weights)
    values, weights = values[rows], weights[rows]

    def trial(across: np.ndarray | None) -> tuple[ScreenModel, float]:
        def error(scales: Scales) -> float:
            model = ScreenModel(scales, None if across is None else across[:, rows])
            return _mean_size(Smoother(model, weights).held_out_residuals(values), weights)

        if shapes.scales is not None:
            return ScreenModel(shapes.scales, across), error(shapes.scales)
        scales, least = best_scales(error, weights.shape if across is None else (len(weights), 1))
        return ScreenModel(scales, across), least

    kinds = [shapes.across] * (shapes.across is not None) + [None] * shapes.surfaces
    return min(
        map(trial, kinds), key=lambda t: t[1] * (1 if t[0].across is None else _LINE_PREFERENCE)
    )


class PixelScreens:
    """Screens (row, column, track) at the centres of cells, interpolated to pixels."""

    def __init__(self, phases: np.ndarray, cell: tuple[int, int]) -> None:
        self._cell = cell
        self._down = _spline(np.moveaxis(phases, -1, 0), cell[0], axis=1)

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """Float32 (track, row, column)."""
        lines = self._down(np.arange(rows.start, rows.stop))
        across = _spline(lines, self._cell[1], axis=2)
        return np.ascontiguousarray(across(np.arange(columns.start, columns.stop)), np.float32)


def _first_screens(observer: Observer) -> _Start:
    if isinstance(observer, Surfaces):
        return _Start(*smooth_fringes(*observer.unaided()), 1, observer.cells.looks > 0)
    focused = observer.focused()
    upright = _tie_to_ground(observer, focused, 1)
    if observer.cells.ground is not None:
        return upright
    # With the sign of kz wrong, the lowest peak is the canopy: rougher, or less sharp.
    mirrored = _tie_to_ground(observer, focused, -1)
    roughness = (1.002 - mirrored.agreement) / (1.002 - upright.agreement)
    sharper = mirrored.sharpness > 2 * upright.sharpness
    return mirrored if roughness < (1 if sharper else 0.5) else upright


def _tie_to_ground(volumes: Volumes, focused: np.ndarray, upwards: int) -> _Start:
    height, weight = volumes.ground(focused, upwards, near_zero=False)
    phases, weight = focused + volumes.kz * height[..., None], np.sqrt(weight)
    screens, agreement = smooth_fringes(phases, weight)
    down, across = (volumes.height_in_wrapped(np.diff(phases, axis=axis)) for axis in (0, 1))
    grounded = continuous_ground(down, across, weight > 0)
    if (grounded != (weight > 0)).any():
        # The other cells still show the defocus, once they take the height of those around them.
        around = smooth_fringes(phases, weight * grounded).screens
        excess = volumes.height_in_wrapped(phases - around) * ~grounded
        screens = smooth_fringes(phases - volumes.kz * excess[..., None], weight).screens
    return _Start(screens, agreement, upwards, grounded, float(np.mean(weight**2)))


def _mean_size(errors: np.ndarray, weights: np.ndarray) -> float:
    return float(np.average(np.sqrt((errors**2).mean(-1)), weights=weights))


def _spline(values: np.ndarray, step: int, axis: int) -> Any:
    if values.shape[axis] == 1:
        values = np.repeat(values, 2, axis)
    count = values.shape[axis]
    return make_interp_spline(
        step * np.arange(count) + step // 2, values, min(2, count - 1), axis=axis
    )
