"""Cholesky algebra on batches of small Hermitian matrices, in the layout of `batches`.

The plain functions take whole arrays. The kernels ending in `_batch` take one batch, complex
(n, n, 2, LANES) or real (n, n, LANES), for use in other kernels; they read the lower triangle of
the leading `n` rows. A singular matrix gives finite results, as if slightly loaded.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from . import batches
from .jit import kernel
from .simd import LANES, abs2, conj, load, maximum, minimum, splat, sqrt, store, where

TINY = 1e-24
# Below this share of its diagonal element, a float32 pivot is rounding error.
PIVOT_FLOOR = 2e-6


def normalise(matrices: np.ndarray) -> np.ndarray:
    """Turn covariance into coherence in place, and return the powers (batch, n, LANES)."""
    powers = batches.empty(*matrices.shape[:2])
    _normalise(matrices, powers)
    return powers


def load_diagonal(matrices: np.ndarray, fraction: float | np.ndarray) -> None:
    """Add `fraction` of the mean power to the diagonal in place: a number or (batch, LANES)."""
    diagonal = np.einsum("biil->bil", matrices[:, :, :, 0])
    diagonal += (np.asarray(fraction, np.float32) * diagonal.mean(axis=1))[:, None]


def cholesky(matrices: np.ndarray) -> np.ndarray:
    """The lower triangular L with `L·Lᴴ` equal to each matrix."""
    factors = batches.zeros(*matrices.shape[:-1])
    _cholesky(matrices, factors)
    return factors


def inverse(matrices: np.ndarray) -> np.ndarray:
    """The inverse of each positive definite matrix."""
    inverses = batches.empty(*matrices.shape[:-1])
    _inverse(matrices, inverses)
    return inverses


def solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The x with `matrix·x = vector`; vectors are (batch, n, 2, LANES)."""
    if vectors.shape != matrices.shape[:2] + matrices.shape[3:]:
        raise ValueError(f"vectors {vectors.shape} do not fit matrices {matrices.shape}")
    solutions = vectors.copy()
    _solve(cholesky(matrices), solutions)
    return solutions


@kernel
def normalise_batch(matrix: np.ndarray, n: int, scales: np.ndarray) -> None:
    """Scale the lower triangle to a unit diagonal; `scales` (n, LANES) receives 1/√power."""
    for i in range(n):
        power = load(matrix, (i, i)).real
        scale = where(power > TINY, 1.0 / sqrt(maximum(power, TINY)), 0.0)
        store(scales, i, scale)
        for j in range(i + 1):
            store(matrix, (i, j), load(matrix, (i, j)) * (scale * load(scales, j)))


@kernel
def mirror_batch(matrix: np.ndarray, n: int) -> None:
    """Fill the upper triangle from the lower, and make the diagonal exactly real."""
    for i in range(n):
        store(matrix, (i, i), load(matrix, (i, i)).real)
        for j in range(i):
            store(matrix, (j, i), conj(load(matrix, (i, j))))


@kernel
def cholesky_batch(matrix: np.ndarray, n: int, factor: np.ndarray) -> Any:
    """Write L to the lower triangle of `factor`, which may be `matrix` itself.

    Returns the least pivot as a share of its diagonal element: near or below zero in the lanes
    whose matrix is not positive definite.
    """
    least = splat(1.0)
    for j in range(n):
        pivot = load(matrix, (j, j)).real
        diagonal = maximum(pivot, TINY)
        for k in range(j):
            pivot -= abs2(load(factor, (j, k)))
        least = minimum(least, pivot / diagonal)
        floor = PIVOT_FLOOR * diagonal
        root = sqrt(maximum(pivot, floor))
        store(factor, (j, j), root)
        # Dividing by a floored pivot would amplify rounding errors from column to column.
        scale = where(pivot > floor, 1.0 / root, 0.0)
        for i in range(j + 1, n):
            value = load(matrix, (i, j))
            for k in range(j):
                value -= load(factor, (i, k)) * conj(load(factor, (j, k)))
            store(factor, (i, j), value * scale)
    return least


@kernel
def invert_factored_batch(matrix: np.ndarray, n: int) -> None:
    """Replace a Cholesky factor L by both triangles of `(L·Lᴴ)⁻¹`."""
    # Lᴴ·inverse = L⁻¹ is lower triangular, which gives each row from the rows below it.
    for i in range(n - 1, -1, -1):
        scale = 1.0 / load(matrix, (i, i)).real
        diagonal = scale
        for j in range(i + 1, n):
            value = conj(load(matrix, (i + 1, i)) * load(matrix, (j, i + 1)))
            for k in range(i + 2, n):
                value += conj(load(matrix, (k, i)) * load(matrix, (j, k)))
            value = -value * scale
            store(matrix, (i, j), value)
            diagonal -= (value * load(matrix, (j, i))).real
        store(matrix, (i, i), diagonal * scale)
        for j in range(i + 1, n):
            store(matrix, (j, i), conj(load(matrix, (i, j))))


@kernel
def forward_substitute_batch(factor: np.ndarray, n: int, vector: np.ndarray) -> None:
    """Replace `vector` by `L⁻¹·vector`."""
    for i in range(n):
        value = load(vector, i)
        for k in range(i):
            value -= load(factor, (i, k)) * load(vector, k)
        store(vector, i, value / load(factor, (i, i)).real)


@kernel
def back_substitute_batch(factor: np.ndarray, n: int, vector: np.ndarray) -> None:
    """Replace `vector` by `L⁻ᴴ·vector`."""
    for i in range(n - 1, -1, -1):
        value = load(vector, i)
        for k in range(i + 1, n):
            value -= conj(load(factor, (k, i))) * load(vector, k)
        store(vector, i, value / load(factor, (i, i)).real)


@kernel
def _normalise(matrices: np.ndarray, powers: np.ndarray) -> None:
    n = matrices.shape[1]
    scales = np.empty(powers.shape[1:], np.float32)
    for batch in range(len(matrices)):
        for i in range(n):
            store(powers, (batch, i), load(matrices, (batch, i, i)).real)
        normalise_batch(matrices[batch], n, scales)
        mirror_batch(matrices[batch], n)


@kernel
def _cholesky(matrices: np.ndarray, factors: np.ndarray) -> None:
    for batch in range(len(matrices)):
        cholesky_batch(matrices[batch], matrices.shape[1], factors[batch])


@kernel
def _inverse(matrices: np.ndarray, inverses: np.ndarray) -> None:
    for batch in range(len(matrices)):
        cholesky_batch(matrices[batch], matrices.shape[1], inverses[batch])
        invert_factored_batch(inverses[batch], matrices.shape[1])


@kernel
def _solve(factors: np.ndarray, vectors: np.ndarray) -> None:
    for batch in range(len(factors)):
        forward_substitute_batch(factors[batch], factors.shape[1], vectors[batch])
        back_substitute_batch(factors[batch], factors.shape[1], vectors[batch])


@kernel(inline=True)
def trace_batch(matrix: np.ndarray) -> Any:
    trace = splat(0.0)
    for i in range(len(matrix)):
        trace += load(matrix, (i, i)).real
    return trace


@kernel(exact=True)
def mean_diagonal(matrices: np.ndarray) -> np.ndarray:
    """The mean power, (batch, LANES)."""
    means = np.empty((len(matrices), LANES), np.float32)
    for batch in range(len(matrices)):
        store(means, batch, trace_batch(matrices[batch]) / matrices.shape[1])
    return means
