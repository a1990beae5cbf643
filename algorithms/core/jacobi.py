"""The full eigendecomposition of one batch of Hermitian matrices, by cyclic Jacobi rotations."""

from __future__ import annotations

from typing import Any

import numpy as np

from .jit import kernel
from .simd import abs2, any_lane, conj, load, maximum, splat, sqrt, store, where

_MOST_SWEEPS = 20
_NEGLIGIBLE = 1e-15  # squared, as a share of the largest element


@kernel(inline=True)
def largest_element(matrix: np.ndarray, n: int) -> Any:
    """The largest real or imaginary part in the lower triangle, by size; never zero."""
    largest = splat(1e-30)
    for i in range(n):
        for j in range(i + 1):
            z = load(matrix, (i, j))
            largest = maximum(largest, maximum(maximum(z.real, -z.real), maximum(z.imag, -z.imag)))
    return largest


@kernel
def diagonalise_batch(
    matrix: np.ndarray, work: np.ndarray, values: np.ndarray, vectors: np.ndarray
) -> None:
    """Write the values (n, LANES), largest first, and their vectors as the rows of `vectors`."""
    n = len(matrix)
    scale = largest_element(matrix, n)
    for i in range(n):
        for j in range(n):
            store(work, (i, j), load(matrix, (i, j)) / scale)
            store(vectors, (i, j), 1.0 if i == j else 0.0)
    for _ in range(_MOST_SWEEPS):
        settled = True
        for p in range(n):
            for q in range(p + 1, n):
                if any_lane(abs2(load(work, (p, q))) > _NEGLIGIBLE):
                    _rotate(work, vectors, p, q)
                    settled = False
        if settled:
            break
    for i in range(n):
        store(values, i, load(work, (i, i)).real * scale)
    _sort_descending(values, vectors)


@kernel(inline=True)
def _rotate(matrix: np.ndarray, vectors: np.ndarray, p: int, q: int) -> None:
    """Zero element (p, q). Lanes in which it is already negligible stay exactly as they are."""
    element = load(matrix, (p, q))
    size = abs2(element)
    active = size > _NEGLIGIBLE
    first, second = load(matrix, (p, p)).real, load(matrix, (q, q)).real
    half_gap = 0.5 * (second - first)
    radius = sqrt(half_gap * half_gap + maximum(size, _NEGLIGIBLE))
    ratio = where(active, 1.0 / (half_gap + where(half_gap < 0.0, -radius, radius)), 0.0)
    cosine = where(active, 1.0 / sqrt(1.0 + ratio * ratio * size), 1.0)
    sine = element * (ratio * cosine)
    for k in range(len(matrix)):
        a, b = load(matrix, (p, k)), load(matrix, (q, k))
        a, b = cosine * a - sine * b, conj(sine) * a + cosine * b
        if k != p and k != q:
            store(matrix, (p, k), a)
            store(matrix, (q, k), b)
            store(matrix, (k, p), conj(a))
            store(matrix, (k, q), conj(b))
        a, b = load(vectors, (p, k)), load(vectors, (q, k))
        store(vectors, (p, k), cosine * a - conj(sine) * b)
        store(vectors, (q, k), sine * a + cosine * b)
    store(matrix, (p, p), first - ratio * size)
    store(matrix, (q, q), second + ratio * size)
    store(matrix, (p, q), where(active, 0.0, element))
    store(matrix, (q, p), where(active, 0.0, conj(element)))


@kernel(inline=True)
def _sort_descending(values: np.ndarray, vectors: np.ndarray) -> None:
    n = len(values)
    for p in range(n):
        for q in range(p + 1, n):
            first, second = load(values, p), load(values, q)
            swap = second > first
            if any_lane(swap):
                store(values, p, where(swap, second, first))
                store(values, q, where(swap, first, second))
                for k in range(n):
                    a, b = load(vectors, (p, k)), load(vectors, (q, k))
                    store(vectors, (p, k), where(swap, b, a))
                    store(vectors, (q, k), where(swap, a, b))
