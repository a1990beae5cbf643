"""Eigenvalues and unit eigenvectors of batches of small Hermitian matrices.

Arrays have the layout of `batches`. Values are right to about 1e-6 of the largest one.
"""

from __future__ import annotations

import numpy as np

from . import batches
from .jacobi import diagonalise_batch
from .jit import kernel
from .simd import load, store
from .tridiagonal import WORK_ROWS, smallest_batch


def decompose(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All values (batch, k, LANES), largest first, and their vectors (batch, k, n, 2, LANES)."""
    count, n = matrices.shape[:2]
    values, vectors = batches.empty(count, n), batches.empty(count, n, n, 2)
    _decompose(matrices, batches.empty(n, n, 2), values, vectors)
    return values, vectors


def smallest(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least value (batch, LANES) and its vector (batch, n, 2, LANES)."""
    return _extreme(matrices, 1.0)


def largest(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The greatest value (batch, LANES) and its vector (batch, n, 2, LANES)."""
    return _extreme(matrices, -1.0)


def _extreme(matrices: np.ndarray, sign: float) -> tuple[np.ndarray, np.ndarray]:
    count, n = matrices.shape[:2]
    values, vectors = batches.empty(count), batches.empty(count, n, 2)
    copy, work = batches.empty(n, n, 2), batches.empty(WORK_ROWS, n, 2)
    _find_extremes(matrices, sign, copy, work, values, vectors)
    return values, vectors


@kernel
def _decompose(
    matrices: np.ndarray, copy: np.ndarray, values: np.ndarray, vectors: np.ndarray
) -> None:
    for batch in range(len(matrices)):
        diagonalise_batch(matrices[batch], copy, values[batch], vectors[batch])


@kernel
def _find_extremes(
    matrices: np.ndarray,
    sign: float,
    copy: np.ndarray,
    work: np.ndarray,
    values: np.ndarray,
    vectors: np.ndarray,
) -> None:
    n = matrices.shape[1]
    for batch in range(len(matrices)):
        for i in range(n):
            for j in range(i + 1):
                store(copy, (i, j), sign * load(matrices, (batch, i, j)))
        store(values, batch, sign * smallest_batch(copy, n, work, vectors[batch]))
