"""The least eigenpair of one batch of Hermitian matrices, through their tridiagonal form.

Unlike power iteration, this costs the same and stays exact however close the next eigenvalue is,
and in a weakly coherent stack it is very close.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .jacobi import largest_element
from .jit import kernel
from .simd import abs2, conj, czero, load, maximum, minimum, splat, sqrt, store, where

WORK_ROWS = 4
_PRODUCT, _COUPLING, _PHASE, _PIVOT = range(WORK_ROWS)
_BISECTIONS = 26
_NEGLIGIBLE = 1e-20


@kernel
def smallest_batch(matrix: np.ndarray, n: int, work: np.ndarray, vector: np.ndarray) -> Any:
    """Return the least eigenvalue and write its unit vector (n, 2, LANES).

    Reads and destroys the lower triangle of `matrix`. `work` is (WORK_ROWS, n, 2, LANES).
    """
    scale = largest_element(matrix, n)
    for i in range(n):
        for j in range(i + 1):
            store(matrix, (i, j), load(matrix, (i, j)) * (1.0 / scale))
    for k in range(n - 1, 0, -1):
        _make_reflector(matrix, k, work)
        _reflect(matrix, k, work)
    value = _bisect(matrix, n, work)
    _iterate_inverse(matrix, n, work, value, vector)
    _undo_reflections(matrix, n, work, vector)
    return value * scale


@kernel
def _make_reflector(matrix: np.ndarray, k: int, work: np.ndarray) -> None:
    """Replace row k by the v for which `I − v·vᴴ` leaves it one element beside the diagonal.

    That element is `−coupling·conj(phase)`.
    """
    squares = splat(0.0)
    for j in range(k):
        squares += abs2(load(matrix, (k, j)))
    norm = sqrt(maximum(squares, _NEGLIGIBLE))
    last = conj(load(matrix, (k, k - 1)))
    size = sqrt(maximum(abs2(last), 1e-36))
    phase = where(abs2(last) > 1e-36, last / size, 1.0)
    scale = where(squares > _NEGLIGIBLE, 1.0 / sqrt(norm * (norm + size)), 0.0)
    for j in range(k - 1):
        store(matrix, (k, j), conj(load(matrix, (k, j))) * scale)
    store(matrix, (k, k - 1), (last + phase * norm) * scale)
    store(work, (_COUPLING, k), norm)
    store(work, (_PHASE, k), phase)


@kernel
def _reflect(matrix: np.ndarray, k: int, work: np.ndarray) -> None:
    """Apply the reflector in row k to both sides of the leading k × k block."""
    for i in range(k):
        v = load(matrix, (k, i))
        total = load(matrix, (i, i)).real * v
        for j in range(i):
            element = load(matrix, (i, j))
            total += element * load(matrix, (k, j))
            store(work, (_PRODUCT, j), load(work, (_PRODUCT, j)) + conj(element) * v)
        store(work, (_PRODUCT, i), total)
    half = splat(0.0)
    for i in range(k):
        half += 0.5 * (conj(load(matrix, (k, i))) * load(work, (_PRODUCT, i))).real
    for i in range(k):
        v = load(matrix, (k, i))
        w = load(work, (_PRODUCT, i)) - half * v
        store(work, (_PRODUCT, i), w)
        for j in range(i + 1):
            change = v * conj(load(work, (_PRODUCT, j))) + w * conj(load(matrix, (k, j)))
            store(matrix, (i, j), load(matrix, (i, j)) - change)


@kernel
def _bisect(matrix: np.ndarray, n: int, work: np.ndarray) -> Any:
    """The greatest shift that leaves the tridiagonal matrix positive definite."""
    high = load(matrix, (0, 0)).real
    widest = splat(0.0)
    for k in range(1, n):
        high = minimum(high, load(matrix, (k, k)).real)
        widest = maximum(widest, load(work, (_COUPLING, k)).real)
    low = high - 2.0 * widest
    for _ in range(_BISECTIONS):
        shift = 0.5 * (low + high)
        pivot = load(matrix, (0, 0)).real - shift
        least = pivot
        for k in range(1, n):
            drop = abs2(load(work, (_COUPLING, k)).real) / maximum(pivot, _NEGLIGIBLE)
            pivot = load(matrix, (k, k)).real - shift - drop
            least = minimum(least, pivot)
        low, high = where(least > 0.0, shift, low), where(least > 0.0, high, shift)
    return low


@kernel
def _iterate_inverse(
    matrix: np.ndarray, n: int, work: np.ndarray, value: Any, vector: np.ndarray
) -> None:
    """The real tridiagonal matrix's vector. Its couplings are negative, so it is all positive."""
    shift = value - 1e-6 * maximum(maximum(value, -value), 0.1)
    pivot = splat(1.0)
    for k in range(n):
        drop = abs2(load(work, (_COUPLING, k)).real) / pivot if k else splat(0.0)
        pivot = maximum(load(matrix, (k, k)).real - shift - drop, 1e-8)
        store(work, (_PIVOT, k), 1.0 / pivot)
        store(vector, k, 1.0)
    for _ in range(3):
        carried = splat(0.0)
        for k in range(n):
            x = (load(vector, k).real + carried) * load(work, (_PIVOT, k)).real
            store(vector, k, x)
            carried = x * load(work, (_COUPLING, min(k + 1, n - 1))).real
        carried, squares = splat(0.0), splat(0.0)
        for k in range(n - 1, -1, -1):
            x = load(vector, k).real + carried * load(work, (_PIVOT, k)).real
            store(vector, k, x)
            squares += x * x
            carried = x * load(work, (_COUPLING, k)).real
        for k in range(n):
            store(vector, k, load(vector, k).real / sqrt(squares))


@kernel
def _undo_reflections(matrix: np.ndarray, n: int, work: np.ndarray, vector: np.ndarray) -> None:
    phase = czero() + 1.0
    for k in range(1, n):
        phase *= conj(load(work, (_PHASE, k)))
        store(vector, k, load(vector, k).real * phase)
    for k in range(1, n):
        projection = czero()
        for j in range(k):
            projection += conj(load(matrix, (k, j))) * load(vector, j)
        for j in range(k):
            store(vector, j, load(vector, j) - projection * load(matrix, (k, j)))
