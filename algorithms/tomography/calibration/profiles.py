"""Vertical profiles and track phases fitted together by maximum likelihood.

A cell's covariance is modelled as `Σ p(z)·a(z)·a(z)ᴴ + noise·I`, with `p ≥ 0` and
`a(z) = exp(j·(phase + kz·z))`. Only the right phases let a non-negative profile fit, except that
adding `kz·constant` to them merely shifts it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...core import batches
from ...core.hermitian import (
    back_substitute_batch,
    cholesky_batch,
    forward_substitute_batch,
    invert_factored_batch,
    trace_batch,
)
from ...core.jit import kernel
from ...core.simd import conj, czero, load, maximum, splat, store

# Noise is held above this share of the power, which keeps bare ground from dominating.
NOISE_FLOOR = 0.003
_LARGEST_STEP = 0.7
_ITERATIONS_PER_STEP = 2


class Heights(NamedTuple):
    """`size` heights from `first` on, `step` apart."""

    first: float
    step: float
    size: int

    @property
    def levels(self) -> np.ndarray:
        return self.first + self.step * np.arange(self.size)


class Fit(NamedTuple):
    phases: np.ndarray  # (cell, track), radians
    power: np.ndarray  # (cell, height), as shares of the cell's power
    noise: np.ndarray  # (cell,), likewise
    information: np.ndarray  # (cell,), on a track's phase, per look


def fit_profiles(
    matrices: np.ndarray,
    phases: np.ndarray,
    kz: np.ndarray,
    *,
    heights: Heights,
    phase_steps: int = 0,
    iterations: int = 0,
) -> Fit:
    """Improve `phases` by `phase_steps` Newton steps, then sharpen the profile by `iterations`.

    `matrices` (cell, track, track) have a mean diagonal of 1. `phases` and `kz` are (cell, track).
    """
    cells, n = phases.shape
    observed, phase, kz = batches.pack(matrices), batches.pack(phases), batches.pack(kz)
    count = len(observed)
    power = batches.zeros(count, heights.size + 1)  # the last is the noise
    change, information = batches.empty(count, n, 2), batches.empty(count)
    room = batches.empty(heights.size, n, 2), batches.empty(4, n, n, 2)
    turn = _phasors(kz * np.float32(heights.step))
    for index, repeats in enumerate([_ITERATIONS_PER_STEP] * phase_steps + [iterations]):
        lowest = _phasors(phase + kz * np.float32(heights.first))
        _fit(observed, (lowest, turn), repeats, room, power, (change, information), index == 0)
        if index < phase_steps:
            phase += np.clip(change[:, :, 0], -_LARGEST_STEP, _LARGEST_STEP)
    profile = batches.unpack_real(power, cells)
    fitted = batches.unpack_real(phase, cells)
    return Fit(fitted, profile[:, :-1], profile[:, -1], batches.unpack_real(information, cells))


def _phasors(phase: np.ndarray) -> np.ndarray:
    return np.stack([np.cos(phase), np.sin(phase)], axis=-2)


@kernel
def _fit(
    observed: np.ndarray,
    phasors: tuple[np.ndarray, np.ndarray],
    iterations: int,
    room: tuple[np.ndarray, np.ndarray],
    power: np.ndarray,
    results: tuple[np.ndarray, np.ndarray],
    afresh: bool,
) -> None:
    steering, work = room
    model, inverse, spare, sandwich = work[0], work[1], work[2], work[3]
    heights, n = steering.shape[:2]
    for batch in range(len(observed)):
        for track in range(n):
            value = load(phasors[0], (batch, track))
            for z in range(heights):
                store(steering, (z, track), value)
                value *= load(phasors[1], (batch, track))
        if afresh:
            _start_from_capon(observed[batch], steering, inverse, power[batch])
        for iteration in range(iterations + 1):
            _synthesise(steering, power[batch], model)
            cholesky_batch(model, n, inverse)
            invert_factored_batch(inverse, n)
            if iteration < iterations:
                _sandwich(inverse, observed[batch], spare, sandwich)
                _update_power(steering, sandwich, inverse, power[batch])
        information = _newton_step(observed[batch], model, inverse, spare, results[0][batch])
        store(results[1], batch, information)


@kernel
def _start_from_capon(
    observed: np.ndarray, steering: np.ndarray, inverse: np.ndarray, power: np.ndarray
) -> None:
    heights, n = steering.shape[:2]
    for i in range(n):
        for j in range(i + 1):
            store(inverse, (i, j), load(observed, (i, j)) + (NOISE_FLOOR if i == j else 0.0))
    cholesky_batch(inverse, n, inverse)
    invert_factored_batch(inverse, n)
    total = splat(0.0)
    for z in range(heights):
        store(power, z, 1.0 / maximum(_forms(steering[z], inverse, inverse)[0], 1e-3))
        total += load(power, z)
    for z in range(heights):
        store(power, z, load(power, z) / total)
    store(power, heights, maximum(0.5 * n / trace_batch(inverse), NOISE_FLOOR))


@kernel
def _synthesise(steering: np.ndarray, power: np.ndarray, model: np.ndarray) -> None:
    """The lower triangle of the modelled covariance."""
    heights, n = steering.shape[:2]
    diagonal = splat(0.0)
    for z in range(heights + 1):
        diagonal += load(power, z)
    for i in range(n):
        store(model, (i, i), diagonal)
        for j in range(i):
            value = czero()
            for z in range(heights):
                value += load(steering, (z, i)) * conj(load(steering, (z, j))) * load(power, z)
            store(model, (i, j), value)


@kernel
def _sandwich(outer: np.ndarray, inner: np.ndarray, spare: np.ndarray, out: np.ndarray) -> None:
    """The lower triangle of `outer·inner·outer`."""
    n = len(outer)
    for i in range(n):
        for j in range(n):
            value = czero()
            for k in range(n):
                value += load(outer, (i, k)) * load(inner, (k, j))
            store(spare, (i, j), value)
        for j in range(i + 1):
            value = czero()
            for k in range(n):
                value += load(spare, (i, k)) * load(outer, (k, j))
            store(out, (i, j), value)


@kernel
def _update_power(
    steering: np.ndarray, sandwich: np.ndarray, inverse: np.ndarray, power: np.ndarray
) -> None:
    """Scale each power by the ratio that is 1 where the likelihood is stationary."""
    heights, n = steering.shape[:2]
    for z in range(heights):
        seen, expected = _forms(steering[z], sandwich, inverse)
        store(power, z, maximum(load(power, z) * seen / maximum(expected, 1e-3), 1e-9))
    seen, expected = splat(0.0), splat(0.0)
    for i in range(n):
        seen += load(sandwich, (i, i)).real
        expected += load(inverse, (i, i)).real
    store(power, heights, maximum(load(power, heights) * seen / expected, NOISE_FLOOR))


@kernel(inline=True)
def _forms(vector: np.ndarray, first: np.ndarray, second: np.ndarray) -> tuple[Any, Any]:
    """`vᴴ·M·v` for two matrices, from their lower triangles, for a vector of unit phasors."""
    a, b = splat(0.0), splat(0.0)
    for i in range(len(vector)):
        a += 0.5 * load(first, (i, i)).real
        b += 0.5 * load(second, (i, i)).real
        for j in range(i):
            pair = conj(load(vector, i)) * load(vector, j)
            a += (pair * load(first, (i, j))).real
            b += (pair * load(second, (i, j))).real
    return 2.0 * a, 2.0 * b


@kernel
def _newton_step(
    observed: np.ndarray,
    model: np.ndarray,
    inverse: np.ndarray,
    fisher: np.ndarray,
    change: np.ndarray,
) -> Any:
    """Write the Fisher-scoring step of the phases; return their mean information."""
    n = len(observed)
    information = splat(0.0)
    for i in range(n):
        gradient = splat(0.0)
        for j in range(n):
            gradient += (load(observed, (i, j)) * load(inverse, (j, i))).imag
        store(change, i, -gradient)
        for j in range(i):
            # The constant holds the phase common to all tracks, which nothing determines.
            store(fisher, (i, j), (load(inverse, (i, j)) * conj(load(model, (i, j)))).real + 1 / n)
        own = load(inverse, (i, i)).real * load(model, (i, i)).real - 1.0
        store(fisher, (i, i), own + (1 / n + 0.02))
        information += own
    cholesky_batch(fisher, n, fisher)
    forward_substitute_batch(fisher, n, change)
    back_substitute_batch(fisher, n, change)
    return maximum(information / n, 0.0)
