"""Unwrapping in space: from phase differences along arcs to the phase of points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from .arcs import adjacency, in_triangle
from .epochs import nearest_congruent
from .tracking import Tracks

_ROUNDS = 4
_MOST_SLIPS = 0.1  # the share of dates on which an arc may disagree with the network
_CHUNK = 20_000


class Integrated(NamedTuple):
    phase: np.ndarray  # (point, date), unwrapped; each group has an unknown series added
    kept: np.ndarray  # (arc,) bool: agrees with the network and is checked by a triangle
    groups: np.ndarray  # (point,) labels of the sets that the kept arcs connect


def integrate(wrapped: np.ndarray, arcs: np.ndarray, differences: Tracks) -> Integrated:
    """Solve every date by least squares, reweighted until wrongly unwrapped arcs have no say.

    `differences` holds the second point of each arc minus the first. The result differs from
    `wrapped` only by whole cycles and a constant per point.
    """
    count = len(wrapped)
    prior = 1 / (1.02 - differences.coherence.astype(float) ** 2)
    weights = prior
    for _ in range(_ROUNDS):
        estimate = _solve(wrapped, arcs, differences.phase, weights)
        misfit, _ = _disagreement(estimate, arcs, differences.phase)
        if misfit.max(initial=0) < 0.1:
            break
        weights = prior / (1 + (misfit / 0.1) ** 2)
    phase = nearest_congruent(wrapped, estimate)
    kept = _disagreement(phase, arcs, differences.phase)[1] <= _MOST_SLIPS
    kept[kept] = in_triangle(arcs[kept], count)
    return Integrated(phase, kept, csgraph.connected_components(adjacency(arcs[kept], count))[1])


def _solve(
    wrapped: np.ndarray, arcs: np.ndarray, differences: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    count = len(wrapped)
    signs, rows = np.tile([-1.0, 1.0], len(arcs)), np.repeat(np.arange(len(arcs)), 2)
    incidence = sparse.csr_matrix((signs, (rows, arcs.ravel())), (len(arcs), count))
    weighted = (incidence.T @ sparse.diags(weights)).tocsr()
    # Holding one point of each group leaves the system regular however the network has split.
    groups = csgraph.connected_components(adjacency(arcs, count))[1]
    strongest = np.argsort(-np.bincount(arcs.ravel(), np.repeat(weights, 2), count), kind="stable")
    anchors = strongest[np.unique(groups[strongest], return_index=True)[1]]
    held = sparse.diags(np.bincount(anchors, minlength=count).astype(float))
    factor = linalg.splu(
        (weighted @ incidence + held).tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    phase = np.empty_like(wrapped)
    for first in range(0, wrapped.shape[1], 16):
        dates = slice(first, first + 16)
        phase[:, dates] = factor.solve(weighted @ differences[:, dates])
    return phase + wrapped[anchors][groups]


def _disagreement(
    phase: np.ndarray, arcs: np.ndarray, differences: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The RMS misfit of each arc, and the share of its dates that are a cycle off."""
    misfit, slips = np.empty((2, len(arcs)))
    for first in range(0, len(arcs), _CHUNK):
        part = slice(first, first + _CHUNK)
        error = phase[arcs[part, 1]] - phase[arcs[part, 0]] - differences[part]
        error -= error.mean(axis=1, keepdims=True)
        misfit[part] = np.sqrt(np.mean(error**2, axis=1))
        slips[part] = np.mean(np.abs(error - error[:, :1]) > np.pi, axis=1)
    return misfit, np.minimum(slips, 1 - slips)
