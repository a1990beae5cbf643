"""Smooth fields from noisy, patchy values on a grid of cells."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy.signal import fftconvolve

Scales = tuple[float, float]  # of a Gaussian weight along rows and along columns, in cells

_SMALLEST_SCALE = 0.7
_SCALE_STEP = 1.6
_TRIAL_CELLS = 4000
# Holds slopes and curvatures back where few cells support them; one cell has a weight near 1.
_RIDGE = 0.01
_QUADRATIC = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]


@dataclass(frozen=True, eq=False)
class ScreenModel:
    """The shapes that a screen may take.

    Without `across`, any surface that is quadratic over `scales`. With it, each row is a
    combination of the fields `across` (term, row, column), the first of them all ones, whose
    coefficients are quadratic over `scales[0]` rows.
    """

    scales: Scales
    across: np.ndarray | None = None


class Smoother:
    """Weighted local regression. `weights` is (row, column), 0 where a cell has no value."""

    def __init__(self, model: ScreenModel, weights: np.ndarray) -> None:
        self._model = model
        self._weights = weights / weights[weights > 0].mean()
        if model.across is None:
            normal, here = self._surface_equations()
        else:
            normal, here = self._line_equations(model.across)
        free = np.arange(1, normal.shape[-1])
        normal[..., free, free] += _RIDGE
        self._combination = np.einsum("...ij,...j->...i", np.linalg.inv(normal), here)
        self._leverage = self._weights * (self._combination * here).sum(-1)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Smooth finite `values` (row, column, field)."""
        fields = np.moveaxis(values, -1, 0) * self._weights
        return np.stack([(self._combination * self._sums(f)).sum(-1) for f in fields], -1)

    def held_out_residuals(self, values: np.ndarray) -> np.ndarray:
        """Each cell's values less what the other cells predict for it."""
        return (values - self(values)) / np.maximum(1 - self._leverage, 0.02)[..., None]

    def _sums(self, field: np.ndarray) -> np.ndarray:
        scales, across = self._model.scales, self._model.across
        if across is None:
            return np.stack(_moments(field, scales, _QUADRATIC), -1)
        lines = (across * field).sum(-1).T
        return np.concatenate([_blur(lines, scales[0], 0, p) for p in range(3)], -1)[:, None]

    def _surface_equations(self) -> tuple[np.ndarray, np.ndarray]:
        products = [(a + c, b + d) for a, b in _QUADRATIC for c, d in _QUADRATIC]
        powers = sorted(set(products))
        moments = dict(zip(powers, _moments(self._weights, self._model.scales, powers)))
        normal = np.stack([moments[power] for power in products], -1)
        return normal.reshape(*self._weights.shape, 6, 6), np.eye(6)[0]

    def _line_equations(self, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lines = np.einsum("irc,jrc,rc->rij", across, across, self._weights)
        moments = [_blur(lines, self._model.scales[0], 0, power) for power in range(5)]
        normal = np.block([[moments[i + j] for j in range(3)] for i in range(3)])
        here = np.zeros((*self._weights.shape, normal.shape[-1]))
        here[..., : len(across)] = np.moveaxis(across, 0, -1)
        return normal[:, None], here


def robust_weights(model: ScreenModel, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`weights`, lowered for the cells whose `values` their neighbours contradict."""
    lowered = weights
    for _ in range(2):
        misfit = weights * (Smoother(model, lowered).held_out_residuals(values) ** 2).sum(-1)
        lowered = weights / (1 + misfit / (4 * np.median(misfit[weights > 0]) + 1e-9)) ** 2
    return lowered


def blur(values: np.ndarray, scales: Scales) -> np.ndarray:
    """Weighted sums around each cell of (row, column, ...); the cell itself has weight 1."""
    return _blur(_blur(values, scales[0], 0, 0), scales[1], 1, 0)


def best_scales(error: Callable[[Scales], float], shape: tuple[int, int]) -> tuple[Scales, float]:
    """The scales with the least `error`, and that error, found by walking a ladder of scales."""
    ladders = [_ladder(size) for size in shape]
    errors: dict[tuple[int, int], float] = {}

    def error_at(rung: tuple[int, int]) -> float:
        if rung not in errors:
            errors[rung] = error((ladders[0][rung[0]], ladders[1][rung[1]]))
        return errors[rung]

    def nearest(rung: tuple[int, int]) -> tuple[int, int]:
        row, column = (min(max(r, 0), len(steps) - 1) for r, steps in zip(rung, ladders))
        return row, column

    best = min((nearest((r, r)) for r in range(0, max(map(len, ladders)), 2)), key=error_at)
    while True:
        moves = itertools.product((best[0], best[0] - 1, best[0] + 1), (0, -1, 1))
        step = min((nearest((row, best[1] + move)) for row, move in moves), key=error_at)
        if step == best:
            return (ladders[0][best[0]], ladders[1][best[1]]), errors[best]
        best = step


def busiest_rows(weights: np.ndarray) -> slice:
    """A run of rows with many values: enough to choose scales on, and quick to smooth."""
    count = min(len(weights), max(_TRIAL_CELLS // weights.shape[1], 24))
    filled = np.convolve((weights > 0).sum(axis=1), np.ones(count), mode="valid")
    best = np.flatnonzero(filled == filled.max())
    first = int(best[len(best) // 2])
    return slice(first, first + count)


def _ladder(size: int) -> list[float]:
    rungs = int(np.log(max(size / _SMALLEST_SCALE, 1)) / np.log(_SCALE_STEP)) + 1
    return [_SMALLEST_SCALE * _SCALE_STEP**rung for rung in range(rungs)]


def _moments(field: np.ndarray, scales: Scales, powers: list[tuple[int, int]]) -> list[np.ndarray]:
    down = {power: _blur(field, scales[0], 0, power) for power in {row for row, _ in powers}}
    return [_blur(down[row], scales[1], 1, column) for row, column in powers]


def _blur(values: np.ndarray, scale: float, axis: int, power: int) -> np.ndarray:
    size = values.shape[axis]
    offsets = np.arange(1 - size, size)
    # The faint, long tail carries the nearest values across gaps, such as a lake.
    tail = 1e-3 / (1 + (offsets / scale) ** 2)
    weights = (np.exp(-0.5 * (offsets / scale) ** 2) + tail) / 1.001
    reach = np.clip(offsets / min(scale, size / 3), -5, 5)
    shape = [1] * values.ndim
    shape[axis] = -1
    return fftconvolve(values, (weights * reach**power).reshape(shape), mode="same", axes=axis)
