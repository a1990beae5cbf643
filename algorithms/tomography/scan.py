"""Kernels that sweep a steering vector through heights, in the layout of `core.batches`.

The vector moves from one height to the next by a complex product, so a regular series of heights
costs two sines and cosines per track instead of one for each height.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..core import batches
from ..core.hermitian import cholesky_batch, trace_batch
from ..core.jit import kernel
from ..core.simd import (
    LANES,
    abs2,
    conj,
    czero,
    load,
    make_complex,
    maximum,
    multiply_add,
    scatter_rows,
    splat,
    sqrt,
    store,
)
from ..core.trigonometry import phasor

# The robust multiplier's equation is nearly linear as solved here, so this many steps settle it.
_NEWTON_STEPS = 8
_TINY = 1e-30


class Sweep(NamedTuple):
    """Phases are relative to the first track, which changes no power."""

    turns: np.ndarray  # cos and sin of kz·step for each distinct step, (2, step, track, pixel)
    order: np.ndarray  # the step that leads to each height, from the one before or from 0 m


def plan_sweep(kz: np.ndarray, heights: np.ndarray) -> Sweep:
    """The sweep through `heights`, for `kz` of shape (track, pixel)."""
    steps, order = _distinct_steps(np.asarray(heights, float).tobytes())
    tracks, pixels = kz.shape
    count = batches.count(pixels)
    relative = np.zeros((tracks, count * LANES), np.float32)
    np.subtract(kz, kz[0], out=relative[:, :pixels])
    turns = batches.empty(2, len(steps), tracks, count).reshape(2, len(steps), tracks, -1)
    _fill_turns(relative, steps, turns)
    return Sweep(turns, order)


@lru_cache(maxsize=16)
def _distinct_steps(packed_heights: bytes) -> tuple[np.ndarray, np.ndarray]:
    heights = np.frombuffer(packed_heights)
    steps, order = np.unique(np.diff(heights).round(6), return_inverse=True)
    return np.append(heights[0], steps).astype(np.float32), np.append(0, order + 1).astype(np.int64)


@kernel(exact=True)
def _fill_turns(relative: np.ndarray, steps: np.ndarray, turns: np.ndarray) -> None:
    for step in range(len(steps)):
        for track in range(len(relative)):
            for first in range(0, relative.shape[1], LANES):
                value = phasor(load(relative, (track, first)) * steps[step])
                store(turns, (0, step, track, first), value.real)
                store(turns, (1, step, track, first), value.imag)


@kernel(inline=True)
def turn(turns: np.ndarray, step: int, track: int, batch: int) -> Any:
    first = batch * LANES
    return make_complex(load(turns, (0, step, track, first)), load(turns, (1, step, track, first)))


@kernel(inline=True)
def _advance(sweep: Sweep, batch: int, level: int, steering: np.ndarray) -> None:
    for n in range(len(steering)):
        step = turn(sweep.turns, sweep.order[level], n, batch)
        store(steering, n, step * load(steering, n) if level else step)


@kernel(inline=True)
def _add_product(total: Any, a: Any, b: Any) -> Any:
    real = multiply_add(-a.imag, b.imag, multiply_add(a.real, b.real, total.real))
    imaginary = multiply_add(a.imag, b.real, multiply_add(a.real, b.imag, total.imag))
    return make_complex(real, imaginary)


@kernel(inline=True)
def _add_square(total: Any, value: Any) -> Any:
    return multiply_add(value.real, value.real, multiply_add(value.imag, value.imag, total))


@kernel(inline=True)
def _product(rows: np.ndarray, row: int, span: tuple[int, int, int], steering: np.ndarray) -> Any:
    """Columns `first` to `stop` of one row, times the steering vector that starts at `origin`."""
    first, stop, origin = span
    total = czero()
    for column in range(first, stop):
        total = _add_product(total, load(rows, (row, column)), load(steering, column - origin))
    return total


@kernel
def whiten_batch(matrix: np.ndarray, loading: Any) -> Any:
    """Load the diagonal by a share of the mean power, which is returned, and leave L⁻¹."""
    n, trace = len(matrix), trace_batch(matrix)
    for i in range(n):
        store(matrix, (i, i), load(matrix, (i, i)).real + loading * trace / n)
    cholesky_batch(matrix, n, matrix)
    for i in range(n):
        scale = 1.0 / load(matrix, (i, i)).real
        for j in range(i):
            total = czero()
            for k in range(j, i):
                total -= load(matrix, (i, k)) * load(matrix, (k, j))
            store(matrix, (i, j), total * scale)
        store(matrix, (i, i), scale)
    return trace / n


@kernel
def scan_batch(
    matrix: np.ndarray,
    columns: int,
    sweep: Sweep,
    batch: int,
    steering: np.ndarray,
    norms: np.ndarray,
) -> None:
    """‖M·a‖² at each height. Row i of M has `columns` + i entries, or all if that is more."""
    n, last = len(matrix), len(sweep.order) - 1
    turns, order = sweep.turns, sweep.order
    for i in range(n):
        store(steering, (i, 3), 1.0)
    # Four heights at a time share each load of the matrix; spare ones repeat the last step.
    for level in range(0, last + 1, 4):
        for i in range(1, n):
            turned = load(steering, (i, 3))
            for k in range(4):
                turned = _add_product(
                    czero(), turned, turn(turns, order[min(level + k, last)], i, batch)
                )
                store(steering, (i, k), turned)
        first = second = third = fourth = splat(_TINY)
        for i in range(n):
            a = b = c = d = load(matrix, (i, 0))
            for j in range(1, min(columns + i, n)):
                entry = load(matrix, (i, j))
                a = _add_product(a, entry, load(steering, (j, 0)))
                b = _add_product(b, entry, load(steering, (j, 1)))
                c = _add_product(c, entry, load(steering, (j, 2)))
                d = _add_product(d, entry, load(steering, (j, 3)))
            first, second = _add_square(first, a), _add_square(second, b)
            third, fourth = _add_square(third, c), _add_square(fourth, d)
        store(norms, min(level + 3, last), fourth)
        store(norms, min(level + 2, last), third)
        store(norms, min(level + 1, last), second)
        store(norms, level, first)


@kernel
def unpack_batch(powers: np.ndarray, batch: int, profiles: np.ndarray) -> None:
    """Copy one batch's (height, LANES) to its rows of (pixel, height)."""
    first, count = batch * LANES, len(powers)
    if count >= LANES and first + LANES <= len(profiles):
        for start in range(0, count, LANES):
            level = min(start, count - LANES)  # the last square overlaps the one before
            scatter_rows(powers, level, profiles, (first, level))
        return
    for lane in range(min(LANES, len(profiles) - batch * LANES)):
        profile = profiles[batch * LANES + lane]
        for level in range(len(profile)):
            profile[level] = powers[level, lane]


@kernel
def whiten(matrices: np.ndarray, loading: np.ndarray) -> None:
    """Replace each matrix's lower triangle by the inverse Cholesky factor, after loading."""
    for batch in range(len(matrices)):
        whiten_batch(matrices[batch], load(loading, batch))


@kernel
def squared_norms(
    matrices: np.ndarray, sweep: Sweep, steering: np.ndarray, norms: np.ndarray
) -> None:
    """‖M·a‖² as (batch, height, LANES)."""
    for batch in range(len(matrices)):
        scan_batch(matrices[batch], matrices.shape[1], sweep, batch, steering, norms[batch])


@kernel
def robust_powers(
    values: np.ndarray, rows: np.ndarray, tolerance: float, sweep: Sweep, powers: np.ndarray
) -> None:
    """Robust Capon power, from eigenvalues scaled to a largest of 1 and conjugate eigenvectors.

    The steering vector may move by a squared distance of `tolerance`, and is then scaled back.
    """
    n = rows.shape[1]
    steering, shares = np.empty((n, 2, LANES), np.float32), np.empty((n, LANES), np.float32)
    for batch in range(len(rows)):
        matrix = rows[batch]
        for level in range(len(sweep.order)):
            _advance(sweep, batch, level, steering)
            for k in range(n):
                store(shares, k, abs2(_product(matrix, k, (0, n, 0), steering)))
            multiplier = splat(np.sqrt(n / tolerance) - 1)
            for _ in range(_NEWTON_STEPS):
                distance, slope = splat(_TINY), splat(_TINY)
                for k in range(n):
                    value = load(values, (batch, k))
                    shrink = 1.0 / (1.0 + multiplier * value)
                    term = load(shares, k) * shrink * shrink
                    distance += term
                    slope += term * shrink * value
                change = distance / slope * (sqrt(distance / tolerance) - 1.0)
                multiplier += maximum(change, 0.0)
            above, below = splat(0.0), splat(_TINY)
            for k in range(n):
                value = load(values, (batch, k))
                term = load(shares, k) * value / abs2(1.0 + multiplier * value)
                above += term * value
                below += term
            store(powers, (batch, level), above / (below * n))


@kernel
def polarimetric_forms(inverses: np.ndarray, sweep: Sweep, forms: np.ndarray) -> None:
    """The lower triangle of Bᴴ·W⁻¹·B with B = I ⊗ a, as (batch, height, pol, pol, 2, LANES).

    `inverses` are the inverse Cholesky factors of the joint covariance W.
    """
    size, count = inverses.shape[1], forms.shape[2]
    n = size // count
    steering, row = np.empty((n, 2, LANES), np.float32), np.empty((count, 2, LANES), np.float32)
    for batch in range(len(inverses)):
        matrix = inverses[batch]
        for level in range(len(sweep.order)):
            _advance(sweep, batch, level, steering)
            for i in range(size):
                for p in range(i // n + 1):
                    span = (p * n, min(p * n + n, i + 1), p * n)
                    store(row, p, _product(matrix, i, span, steering))
                    for q in range(p + 1):
                        term = conj(load(row, p)) * load(row, q)
                        store(forms, (batch, level, p, q), load(forms, (batch, level, p, q)) + term)
