"""The scene on which Varekamp (2001) compared interferometers for detecting crowns."""

from __future__ import annotations

import math

import numpy as np

from .landscape import DEFAULT_ORIGIN, Landscape
from .patterns import generator
from .scattering import Scattering
from .sensors import Sensor
from .stands import rasterise_crowns

_RADIUS = 5.0
_SIDE = 240.0
_MARGIN = 35.0
_CELL = 0.5
_LOOK = math.radians(50.0)

SYSTEM_1 = Sensor(
    wavelength=0.056,
    altitude=3000.0,
    incidence=50.0,
    azimuth_spacing=0.25,
    range_spacing=1.0,
    baselines=(0.0, 1.0 * math.sin(_LOOK) + 0.5 * math.cos(_LOOK)),
    polarisations=("HH",),
    noise_db=-30.0,
    revisit=0.0,
)
"""Antennas 1 m apart in height and 0.5 m sideways; four looks per metre; an SNR of 20 dB."""

WATER_CLOUD = Scattering(
    extinction=0.3,
    canopy_db=-8.0,
    ground_db=-99.0,
    bounce_db=-99.0,
    understory_height=1.0,
    understory_density=1.0,
)


def sphere_field(count: int = 50, seed: int = 0) -> Landscape:
    """Spheres of 5 m radius that do not touch, 10 to 20 m high, over a layer 1 m deep."""
    rng = generator(seed, "spheres")
    places: list[np.ndarray] = []
    while len(places) < count:
        place = rng.uniform(_MARGIN, _SIDE - _MARGIN, 2)
        if all(math.dist(place, other) > 2 * _RADIUS for other in places):
            places.append(place)
    tops = rng.uniform(10, 20, count) + _RADIUS
    trees = np.column_stack([places, tops, np.tile([_RADIUS, 2 * _RADIUS], (count, 1))])
    top, base = rasterise_crowns(trees, (int(_SIDE / _CELL),) * 2, _CELL)
    trees[:, :2] = DEFAULT_ORIGIN + trees[:, :2] * [1, -1]
    canopy = np.maximum(top, WATER_CLOUD.understory_height)
    return Landscape(canopy, np.zeros_like(top), _CELL, DEFAULT_ORIGIN, base, trees=trees)
