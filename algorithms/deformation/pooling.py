"""Taking speckle out of the velocity of fields, as far as the field's motion is smooth.

One window of a weakly coherent field gives a noisy rate, and a wider one would blur real detail.
So the velocity is split by scale, and a scale is kept only where it stands above its own noise.
Decoys measure that noise: they are slow shapes in time that motion does not have, and they pick
up speckle and atmosphere as strongly as the rate does.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from .surface import Grid

_SCALES = 1.0, 1.6, 2.5, 4.0  # Gaussian SD in cells
_POWERS = (0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)
_RIDGE = np.diag([1e-9, 1e-5, 1e-5, 1e-4, 1e-4, 1e-4])
_DETAIL_EXCESS = 1.5  # the power, against that of its noise, below which a scale is dropped
_POINT_EXCESS = 9.0
_MOST_REDNESS = 8.0
_OVERLAP = 1.5  # windows that share each pixel of a field, and so do not count as independent


@dataclass(frozen=True, eq=False)
class PooledRates:
    """Rates are (point, layer): the velocity, then its decoys."""

    grid: Grid
    layers: np.ndarray  # (node, layer): the pooled velocity, then the decoys at the finest scale
    redness: float  # the noise power in the velocity of fields over that in the decoys

    def velocity(self, pixels: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """The pooled velocity, plus whatever of each point's own stands clear of its noise."""
        pooled = self.grid.sample(self.layers, pixels)
        detail = rates - pooled
        noise = self.redness * np.mean(detail[:, 1:] ** 2, axis=1)
        return pooled[:, 0] + detail[:, 0] * _gain(detail[:, 0] ** 2, _POINT_EXCESS * noise)


def pool_rates(
    grid: Grid, smooth: np.ndarray, pixels: np.ndarray, local: np.ndarray, is_ds: np.ndarray
) -> PooledRates:
    """From the rates of the screen at the nodes, and the `local` rates of points against it."""
    noise = np.mean(local[:, 1:] ** 2, axis=1) + 1e-8
    redness = measure_redness(local[is_ds])
    for kind in filter(np.any, (is_ds, ~is_ds)):
        noise[kind] += np.median(noise[kind])
    weights = 1 / (noise * np.where(is_ds, redness * _OVERLAP, 1))
    nodes = np.ravel_multi_index(grid.nodes_at(pixels), grid.parts.shape)
    # A trace of the screen everywhere carries the surface over gaps.
    weight = np.bincount(nodes, weights, len(smooth)) + 1e-3 * np.median(weights[is_ds])
    sums = np.stack([np.bincount(nodes, weights * rate, len(smooth)) for rate in local.T], axis=1)
    values = (smooth + sums / weight[:, None]).reshape(*grid.parts.shape, -1)
    weight = weight.reshape(grid.parts.shape)
    layers = np.zeros(values.shape, np.float32)
    for part, box in enumerate(ndimage.find_objects(grid.parts), 1):
        if box is not None:
            inside = grid.parts[box] == part
            layers[box][inside] = _pool(values[box], weight[box] * inside, redness)[inside]
    return PooledRates(grid, layers.reshape(len(smooth), -1), redness)


def measure_redness(rates: np.ndarray) -> float:
    """The noise power in the velocity of fields over that in their decoys.

    Speckle drifts, so the slowest shape of all takes more of it than the decoys do.
    """
    if not len(rates):
        return 1.0
    ratios = rates[:, 0] ** 2 / (np.mean(rates[:, 1:] ** 2, axis=1) + 1e-8)
    median_of_chi_squared = 0.5
    return float(np.clip(np.median(ratios) / median_of_chi_squared, 1, _MOST_REDNESS))


def _pool(values: np.ndarray, weight: np.ndarray, redness: float) -> np.ndarray:
    levels = [_local_quadratic(values, weight, scale) for scale in _SCALES]
    velocity = levels[-1][..., 0]
    speckle = np.inf
    for fine, coarse, scale in zip(levels, levels[1:], _SCALES):
        power = ndimage.gaussian_filter((fine - coarse) ** 2 * weight[..., None], (scale, scale, 0))
        noise = power[..., 1:].mean(axis=-1)
        # Speckle only falls with scale. What the decoys gain is atmosphere, which is not red.
        speckle = np.minimum(speckle, noise)
        gain = _gain(power[..., 0], _DETAIL_EXCESS * (noise + (redness - 1) * speckle))
        velocity = velocity + gain * (fine - coarse)[..., 0]
    return np.dstack([velocity, levels[0][..., 1:]])


def _gain(power: np.ndarray, threshold: np.ndarray) -> np.ndarray:
    """0 up to the threshold, and soon 1 above it, so that clear signal is not weakened."""
    return 1 - np.minimum(threshold / (power + 1e-20), 1) ** 2


def _local_quadratic(values: np.ndarray, weight: np.ndarray, scale: float) -> np.ndarray:
    """At each node, the value of the best quadratic under a Gaussian: it keeps a bowl's depth."""
    steps = np.arange(-np.ceil(3 * scale), np.ceil(3 * scale) + 1) / scale

    def moment(image: np.ndarray, powers: tuple[int, int]) -> np.ndarray:
        for axis, power in enumerate(powers):
            taps = steps**power * np.exp(-0.5 * steps**2)
            image = ndimage.correlate1d(image, taps, axis, mode="constant")
        return image

    sums = [(a[0] + b[0], a[1] + b[1]) for a, b in product(_POWERS, repeat=2)]
    moments = {powers: moment(weight, powers) for powers in set(sums)}
    normal = np.stack([moments[powers] for powers in sums], axis=-1).reshape(*weight.shape, 6, 6)
    normal += (moments[0, 0][..., None, None] + 1e-20) * _RIDGE
    shares = np.linalg.inv(normal)[..., 0]
    weighted = values * weight[..., None]
    return sum(shares[..., [i]] * moment(weighted, powers) for i, powers in enumerate(_POWERS))
