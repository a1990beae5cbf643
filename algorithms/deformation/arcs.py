"""Arcs: pairs of nearby points, between which most of the atmosphere cancels."""

from __future__ import annotations

import numpy as np
from scipy import sparse, spatial

from ..core.jit import kernel


def nearest_arcs(positions: np.ndarray, count: int, longest: float) -> np.ndarray:
    """(arc, 2) indices that join each point to its `count` nearest."""
    return arcs_to(
        positions, np.arange(len(positions)), np.arange(len(positions)), count + 1, longest
    )


def arcs_to(
    positions: np.ndarray, starts: np.ndarray, ends: np.ndarray, count: int, longest: float
) -> np.ndarray:
    """Arcs from each of the points `starts` to the `count` nearest of the points `ends`."""
    distances, nearest = spatial.cKDTree(positions[ends]).query(
        positions[starts], list(range(1, count + 1)), distance_upper_bound=longest
    )
    found = np.isfinite(distances)
    return distinct(np.stack([starts[np.nonzero(found)[0]], ends[nearest[found]]], axis=1))


def redundant_arcs(positions: np.ndarray, longest: float) -> np.ndarray:
    """Delaunay edges, which span the gaps, and nearest neighbours, which bypass bad points."""
    arcs = nearest_arcs(positions, 6, longest)
    if len(positions) < 4:
        return arcs
    # Points on a lattice share circles, and points on a road share a line: nudge them apart.
    nudge = np.random.RandomState(0).uniform(-1e-2, 1e-2, positions.shape)
    triangles = spatial.Delaunay(positions + nudge).simplices
    edges = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    lengths = np.hypot(*(positions[edges[:, 0]] - positions[edges[:, 1]]).T)
    return distinct(np.concatenate([arcs, edges[lengths <= longest]]))


def distinct(arcs: np.ndarray) -> np.ndarray:
    """Each pair once, with the lower index first, and no point paired with itself."""
    low, high = np.sort(arcs[arcs[:, 0] != arcs[:, 1]], axis=1).astype(np.int64).T
    size = high.max(initial=0) + 1
    return np.stack(np.divmod(np.unique(low * size + high), size), axis=1)


def adjacency(arcs: np.ndarray, count: int) -> sparse.csr_matrix:
    one_way = sparse.csr_matrix((np.ones(len(arcs), np.int32), tuple(arcs.T)), (count, count))
    return one_way + one_way.T


def in_triangle(arcs: np.ndarray, count: int) -> np.ndarray:
    """Whether each arc is the side of a triangle, and so is checked by two others."""
    links = adjacency(arcs, count)
    return np.asarray(links[arcs[:, 0]].multiply(links[arcs[:, 1]]).sum(axis=1)).ravel() > 0


@kernel
def second_best(arcs: np.ndarray, quality: np.ndarray, count: int) -> np.ndarray:
    """For each point, the quality of its second-best arc; 0 if it has no two."""
    best, second = np.zeros(count, np.float32), np.zeros(count, np.float32)
    for arc in range(len(arcs)):
        for end in range(2):
            point = arcs[arc, end]
            second[point] = max(second[point], min(best[point], quality[arc]))
            best[point] = max(best[point], quality[arc])
    return second
