"""The machine's float32 peak, measured as the rate of multiply-adds that never touch memory."""

from __future__ import annotations

import numpy as np

from ..algorithms.core import batches
from ..algorithms.core.jit import kernel
from ..algorithms.core.simd import LANES, load, multiply_add, store
from .harness import Bench

_CHAINS = 12  # enough independent sums to hide the latency of each


def peak_flops(bench: Bench) -> float:
    """Operations a second on all the bench's threads."""
    steps = 1_000_000 if bench.quick else 50_000_000
    states = [batches.zeros(_CHAINS + 1) + np.float32(0.5) for _ in range(bench.threads)]
    _spin(states[0], 1)
    measured = bench.call(lambda: bench.on_threads(lambda state: _spin(state, steps), states))
    return 2 * LANES * _CHAINS * steps * bench.threads / measured.seconds


@kernel(exact=True)
def _spin(state: np.ndarray, steps: int) -> None:
    a, b, c, d = load(state, 0), load(state, 1), load(state, 2), load(state, 3)
    e, f, g, h = load(state, 4), load(state, 5), load(state, 6), load(state, 7)
    i, j, k, m = load(state, 8), load(state, 9), load(state, 10), load(state, 11)
    x = load(state, _CHAINS)
    for _ in range(steps):
        a, b, c = multiply_add(a, x, x), multiply_add(b, x, x), multiply_add(c, x, x)
        d, e, f = multiply_add(d, x, x), multiply_add(e, x, x), multiply_add(f, x, x)
        g, h, i = multiply_add(g, x, x), multiply_add(h, x, x), multiply_add(i, x, x)
        j, k, m = multiply_add(j, x, x), multiply_add(k, x, x), multiply_add(m, x, x)
    store(state, 0, a + b + c + d + e + f + g + h + i + j + k + m)
