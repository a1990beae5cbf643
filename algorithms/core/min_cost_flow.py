"""Minimum-cost flow by successive shortest paths (Ahuja, Magnanti and Orlin 1993, chapter 9).

Each search stops at the nearest demand, which for phase residues is mostly a step or two away.
SciPy's Dijkstra search cannot stop so, and it holds the interpreter's lock.
"""

from __future__ import annotations

import heapq

import numpy as np

from .jit import kernel


class FlowNetwork:
    """A connected graph whose (edge, 2) `ends` carry any whole flow in either direction."""

    def __init__(self, ends: np.ndarray, nodes: int) -> None:
        tails, heads = np.concatenate([ends, ends[:, ::-1]]).T
        order = np.argsort(tails, kind="stable")
        starts = np.searchsorted(tails[order], np.arange(nodes + 1))
        # Of each directed link: where it leads, and its edge (plus the edge count if it runs
        # backwards).
        self._links = tuple(each.astype(np.int64) for each in (starts, heads[order], order))

    def solve(self, supply: np.ndarray, forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
        """The int32 (edge,) flow, from first end to second, that takes `supply` out of each node.

        `supply` sums to zero. The costs of a unit of flow are positive whole numbers.
        """
        if supply.sum():
            raise ValueError("supply and demand differ")
        costs = np.concatenate([forward, backward], dtype=float)
        return _route(self._links, costs, supply.astype(np.int32))


@kernel(inline=True)
def _marginal_cost(costs: np.ndarray, flow: np.ndarray, link: int) -> float:
    """Undoing a flow in the other direction refunds its cost."""
    edges = len(flow)
    if link < edges:
        return costs[link] if flow[link] >= 0 else -costs[link + edges]
    return costs[link] if flow[link - edges] <= 0 else -costs[link - edges]


@kernel(exact=True)
def _route(links: tuple, costs: np.ndarray, supply: np.ndarray) -> np.ndarray:
    starts, heads, edges = links
    flow = np.zeros(len(costs) // 2, np.int32)
    potential, distance = np.zeros(len(supply)), np.full(len(supply), np.inf)
    before, through, reached = np.empty((3, len(supply)), np.int32)
    queue = [(0.0, 0)]
    for source in range(len(supply)):
        while supply[source] > 0:
            queue.clear()
            sink, nearest = source, np.inf
            node, far, count = source, 0.0, 1
            distance[source], reached[0] = 0.0, source
            while far < nearest:
                for at in range(starts[node], starts[node + 1] if far == distance[node] else 0):
                    other = heads[at]
                    cost = _marginal_cost(costs, flow, edges[at])
                    further = far + cost + potential[node] - potential[other]
                    if further < min(distance[other], nearest):
                        if distance[other] == np.inf:
                            reached[count], count = other, count + 1
                        distance[other], before[other], through[other] = further, node, edges[at]
                        if supply[other] < 0:
                            sink, nearest = other, further
                        else:
                            heapq.heappush(queue, (further, other))
                if not queue:
                    break
                far, node = heapq.heappop(queue)
            if sink == source:
                raise ValueError("the graph is not connected")
            # Only differences of potential count, so the nodes beyond the sink can keep theirs.
            for node in reached[:count]:
                potential[node] += min(distance[node] - nearest, 0.0)
                distance[node] = np.inf
            supply[source] -= 1
            supply[sink] += 1
            while sink != source:
                flow[through[sink] % len(flow)] += 1 if through[sink] < len(flow) else -1
                sink = before[sink]
    return flow
