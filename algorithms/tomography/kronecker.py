"""Ground and volume told apart by polarisation: the sum of two Kronecker products (Tebaldini).

The joint covariance is modelled as `Cg⊗Rg + Cv⊗Rv`, with C across polarisations and R across
tracks. With the polarisations whitened it becomes `I⊗mean + D⊗contrast`, and every physical Rg
and Rv lies on the line `mean + t·contrast`. The two ends of the line, where the matrices stop
being positive definite, hold the least of each other.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..core import batches
from ..core.hermitian import TINY, cholesky_batch, invert_factored_batch
from ..core.jit import kernel
from ..core.simd import conj, czero, load, maximum, minimum, splat, sqrt, store, where

_POWER_ITERATIONS = 6
_BISECTIONS = 10
_LOADING = 0.01
# The very ends of the line are singular, which Capon's method cannot take.
_SHORT_OF_THE_END = 0.9


class Separation(NamedTuple):
    """Covariances across tracks, each (batch, track, track, 2, LANES) and positive definite."""

    ground: np.ndarray  # with the ground's power, summed over polarisations
    volume: np.ndarray  # with the rest of the power
    mean: np.ndarray  # of the whitened polarisations, with unit power


def separate(joint: np.ndarray, polarisations: int, cross_polar: int = -1) -> Separation:
    """Split packed covariances whose channel is `polarisation * tracks + track`.

    The ground is the end with the smaller share of channel `cross_polar`, or, where that is -1,
    the more coherent end. Pixels of zeros give zeros.
    """
    tracks, rest = divmod(joint.shape[1], polarisations)
    if polarisations < 2 or rest:
        raise ValueError(f"cannot split {joint.shape} into {polarisations} polarisations")
    parts = Separation(*(batches.empty(len(joint), tracks, tracks, 2) for _ in range(3)))
    first_guess = np.diag(np.linspace(1, 0.3, polarisations)).astype(np.complex64)
    first_guess[0, -1], first_guess[-1, 0] = -0.4 + 0.1j, -0.4 - 0.1j
    if cross_polar >= 0:
        first_guess[cross_polar, cross_polar] = -1
    guess = batches.pack(np.broadcast_to(first_guess, (joint.shape[-1], *first_guess.shape)))[0]
    polar = batches.empty(5, polarisations, polarisations, 2)
    _separate(joint, guess, cross_polar, polar, batches.empty(2, tracks, tracks, 2), *parts)
    return parts


@kernel
def _separate(
    joint: np.ndarray,
    guess: np.ndarray,
    cross_polar: int,
    polar: np.ndarray,
    work: np.ndarray,
    ground: np.ndarray,
    volume: np.ndarray,
    mean: np.ndarray,
) -> None:
    inverse, weights, signature, total, spare = polar[0], polar[1], polar[2], polar[3], polar[4]
    contrast, trial = work[0], work[1]
    p = len(guess)
    for batch in range(len(joint)):
        power = _polarimetric_covariance(joint[batch], total)
        scale = 1.0 / maximum(power, TINY)
        # HV and VH may be copies of each other, which leaves fewer polarisations than channels.
        _combine(total, total, splat(0.0), splat(1e-6), inverse)
        for i in range(p):
            store(inverse, (i, i), load(inverse, (i, i)) * 1.002)
        cholesky_batch(inverse, p, inverse)
        invert_factored_batch(inverse, p)
        rank = maximum(_inner(total, inverse), 1.0)
        _combine_channels(joint[batch], inverse, scale / rank, trial)
        _combine(trial, trial, splat(0.0), where(power > TINY, _LOADING, 0.0), mean[batch])
        _combine(guess, guess, splat(0.0), splat(0.0), signature)
        for iteration in range(_POWER_ITERATIONS):
            if iteration:
                _combine_tracks(joint[batch], contrast, scale, signature)
            _combine(signature, total, -_inner(signature, inverse) / rank, splat(0.0), signature)
            _to_weights(signature, inverse, spare, weights)
            _combine_channels(joint[batch], weights, scale, contrast)
        up = _reach(mean[batch], contrast, 1.0, trial)
        down = _reach(mean[batch], contrast, -1.0, trial)
        if cross_polar >= 0:
            rising = -load(signature, (cross_polar, cross_polar)).real
        else:
            size = _inner(contrast, contrast)
            rising = 2.0 * _inner(mean[batch], contrast) + (up + down) * size
        to_ground, to_volume = where(rising > 0, up, down), where(rising > 0, down, up)
        signature_power = splat(0.0)
        for i in range(p):
            signature_power += load(signature, (i, i)).real
        share = (signature_power - to_volume) / (to_ground - to_volume)
        share = minimum(maximum(share, 0.01), 0.99)
        _scaled_point(mean[batch], contrast, to_ground, share * power, ground[batch])
        _scaled_point(mean[batch], contrast, to_volume, (1.0 - share) * power, volume[batch])


@kernel
def _polarimetric_covariance(joint: np.ndarray, total: np.ndarray) -> Any:
    """Write the mean over tracks, scaled to a unit trace, and return the trace that it had."""
    p = len(total)
    n = len(joint) // p
    power = splat(0.0)
    for i in range(p * n):
        power += load(joint, (i, i)).real
    scale = 1.0 / maximum(power, TINY)
    for i in range(p):
        for j in range(p):
            value = czero()
            for track in range(n):
                value += load(joint, (i * n + track, j * n + track))
            store(total, (i, j), value * scale)
    return power / n


@kernel
def _combine_channels(joint: np.ndarray, weights: np.ndarray, scale: Any, out: np.ndarray) -> None:
    """The matrix across tracks that the polarimetric `weights` select."""
    p, n = len(weights), len(out)
    for a in range(n):
        for b in range(a + 1):
            value = czero()
            for i in range(p):
                for j in range(p):
                    value += load(joint, (i * n + a, j * n + b)) * load(weights, (j, i))
            store(out, (b, a), conj(value) * scale)
            store(out, (a, b), value * scale)


@kernel
def _combine_tracks(joint: np.ndarray, weights: np.ndarray, scale: Any, out: np.ndarray) -> None:
    """The matrix across polarisations that the `weights` across tracks select."""
    p, n = len(out), len(weights)
    for i in range(p):
        for j in range(i + 1):
            value = czero()
            for a in range(n):
                for b in range(n):
                    value += load(joint, (i * n + a, j * n + b)) * load(weights, (b, a))
            store(out, (j, i), conj(value) * scale)
            store(out, (i, j), value * scale)


@kernel
def _to_weights(
    signature: np.ndarray,
    inverse: np.ndarray,
    spare: np.ndarray,
    out: np.ndarray,
) -> None:
    """Give `signature` a unit norm once whitened; `out` is C⁻¹·signature·C⁻¹."""
    p = len(signature)
    _multiply(inverse, signature, spare)
    _multiply(spare, inverse, out)
    scale = 1.0 / sqrt(maximum(_inner(out, signature), TINY))
    for i in range(p):
        for j in range(p):
            store(out, (i, j), load(out, (i, j)) * scale)
            store(signature, (i, j), load(signature, (i, j)) * scale)


@kernel
def _reach(mean: np.ndarray, contrast: np.ndarray, sign: float, trial: np.ndarray) -> Any:
    """A signed t a little short of where `mean + t·contrast` stops being positive definite."""
    n = len(mean)
    step = (sign * n) / sqrt(maximum(_inner(contrast, contrast), 1e-8))
    reached = step * 1e-6
    for _ in range(_BISECTIONS):
        _combine(mean, contrast, reached + step, splat(0.0), trial)
        reached = where(cholesky_batch(trial, n, trial) > 1e-5, reached + step, reached)
        step = step * 0.5
    return reached * _SHORT_OF_THE_END


@kernel
def _combine(a: np.ndarray, b: np.ndarray, factor: Any, loading: Any, out: np.ndarray) -> None:
    """`a + factor·b + loading·I`."""
    for i in range(len(a)):
        for j in range(len(a)):
            store(out, (i, j), load(a, (i, j)) + load(b, (i, j)) * factor)
        store(out, (i, i), load(out, (i, i)).real + loading)


@kernel
def _scaled_point(
    mean: np.ndarray, contrast: np.ndarray, t: Any, power: Any, out: np.ndarray
) -> None:
    scale = power / (1.0 + _LOADING)
    for i in range(len(mean)):
        for j in range(len(mean)):
            store(out, (i, j), (load(mean, (i, j)) + load(contrast, (i, j)) * t) * scale)


@kernel
def _multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(a)):
        for j in range(len(a)):
            value = czero()
            for k in range(len(a)):
                value += load(a, (i, k)) * load(b, (k, j))
            store(out, (i, j), value)


@kernel
def _inner(a: np.ndarray, b: np.ndarray) -> Any:
    """The trace of the product of two Hermitian matrices."""
    total = splat(0.0)
    for i in range(len(a)):
        for j in range(len(a)):
            total += (load(a, (i, j)) * load(b, (j, i))).real
    return total
