"""The search for the rate and height that best explain a series of wrapped phases."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from ..core import batches
from ..core.jit import kernel
from ..core.simd import LANES, abs2, czero, load, make_complex, multiply_add, splat, store, where
from ..core.trigonometry import phasor

_GRID_STEP = 0.6  # RMS radians between neighbouring trial models
_UNDERCOUNT = 2.5  # with few dates the formula misses about this factor of chance peaks


def chance_coherence(count: int, first: float, second: float, probability: float) -> float:
    """The coherence that `count` random phases exceed, with that probability, in a search.

    `first` and `second` are the lengths of the searched ranges in RMS radians. The expected
    number of high peaks is that of a smooth random field, with the exact large-deviation rate
    of a mean of unit phasors in place of the Gaussian one.
    """
    concentration = np.geomspace(0.02, 2000, 600)
    coherence = special.i1e(concentration) / special.i0e(concentration)
    rate = count * (concentration * (coherence - 1) - np.log(special.i0e(concentration)))
    sharpness = count * concentration * coherence / 2
    peaks = 1 + (first + second) * np.sqrt(sharpness / np.pi) + first * second * sharpness / np.pi
    likely = _UNDERCOUNT * peaks * np.exp(-rate) > probability
    return float(coherence[likely].max(initial=0.0))


class Trials:
    """Values of one parameter within ±`limit`: 0, −a, a, −2a, … so that ties go to the smallest."""

    def __init__(self, pattern: np.ndarray, limit: float, step: float = _GRID_STEP) -> None:
        self.extent = float(2 * limit * pattern.std())
        sizes = np.linspace(0, limit, int(np.ceil(self.extent / 2 / step)) + 1)
        self.values = np.append(0, np.outer(sizes[1:], [-1, 1])).astype(np.float32)
        phase = np.outer(self.values, pattern)
        self.phasors = np.array([np.cos(phase), -np.sin(phase)], np.float32)  # (2, trial, date)


def best_trial(
    phase: np.ndarray, outer: Trials, inner: Trials
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For (point, date) series, both values at the periodogram's peak, and its coherence.

    It is quickest if `inner` has the more trials.
    """
    found = batches.empty(batches.count(len(phase)), 3)
    room = batches.zeros(2, phase.shape[1], 2)
    _search(np.ascontiguousarray(phase, np.float32), outer.phasors, inner.phasors, room, found)
    first, second, power = batches.unpack_real(found, len(phase)).T
    coherence = np.sqrt(power) / phase.shape[1]
    return outer.values[first.astype(int)], inner.values[second.astype(int)], coherence


@kernel(exact=True)
def _search(
    phase: np.ndarray, outer: np.ndarray, inner: np.ndarray, room: np.ndarray, found: np.ndarray
) -> None:
    """A trial and its negative share their products, and two such pairs share their loads."""
    points, dates = phase.shape
    series, turned, last = room[0], room[1], inner.shape[1] - 1
    for batch in range(len(found)):
        for lane in range(min(LANES, points - batch * LANES)):
            for date in range(dates):
                series[date, 0, lane] = phase[batch * LANES + lane, date]
        for date in range(dates):
            store(series, date, phasor(load(series, date).real))
        power, best_outer, best_inner = splat(0.0), splat(0.0), splat(0.0)
        for first in range(outer.shape[1]):
            for date in range(dates):
                turn = make_complex(splat(outer[0, first, date]), splat(outer[1, first, date]))
                store(turned, date, load(series, date) * turn)
            before = power
            for near in range(0, last + 1, 4):
                far = min(near + 2, last)
                a = b = c = d = czero()
                for date in range(dates):
                    z = load(turned, date)
                    a, b = _add(a, z, inner[0, near, date]), _add(b, z, inner[1, near, date])
                    c, d = _add(c, z, inner[0, far, date]), _add(d, z, inner[1, far, date])
                power, best_inner = _higher(power, best_inner, a, b, near)
                power, best_inner = _higher(power, best_inner, c, d, far)
            best_outer = where(power > before, np.float32(first), best_outer)
        store(found, (batch, 0), best_outer)
        store(found, (batch, 1), best_inner)
        store(found, (batch, 2), power)


@kernel(inline=True, exact=True)
def _add(total: Any, z: Any, weight: float) -> Any:
    real = multiply_add(z.real, splat(weight), total.real)
    return make_complex(real, multiply_add(z.imag, splat(weight), total.imag))


@kernel(inline=True, exact=True)
def _higher(power: Any, best: Any, by_cosine: Any, by_sine: Any, trial: int) -> tuple[Any, Any]:
    """The peak so far, after the positive `trial` and the negative one before it."""
    odd = make_complex(-by_sine.imag, by_sine.real)
    negative, positive = abs2(by_cosine - odd), abs2(by_cosine + odd)
    best = where(negative > power, np.float32(max(trial - 1, 0)), best)
    power = where(negative > power, negative, power)
    best = where(positive > power, np.float32(trial), best)
    return where(positive > power, positive, power), best
