"""Where the pixels of a radar image lie on the map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .landscape import Land
from .sensors import Sensor

_MOST_STEPS_PER_PIXEL = 4


@dataclass(frozen=True)
class Swath:
    """Rows follow the heading and columns the slant range, centred on a landscape."""

    sensor: Sensor
    shape: tuple[int, int]
    centre: tuple[float, float]
    level: float
    """The height above which the sensor's altitude is counted."""

    @classmethod
    def over(cls, land: Land, sensor: Sensor, shape: tuple[int, int] | None = None) -> Swath:
        """Without a shape, the smallest image that holds the landscape and its layover."""
        west, south, east, north = land.bounds
        lowest, highest, tallest = land.height_range
        if shape is None:
            along, across = rotated_extent(east - west, north - south, sensor.heading)
            look = np.radians(sensor.incidence)
            slant = np.hypot(sensor.altitude * np.tan(look) + across / 2, sensor.altitude)
            reach = slant - sensor.slant_range + ((highest - lowest) / 2 + tallest) * np.cos(look)
            shape = (
                int(np.ceil(along / sensor.azimuth_spacing)),
                int(np.ceil(2 * reach / sensor.range_spacing)),
            )
        return cls(sensor, shape, ((west + east) / 2, (south + north) / 2), (lowest + highest) / 2)

    @property
    def sensor_height(self) -> float:
        return self.level + self.sensor.altitude

    @property
    def slant_range(self) -> np.ndarray:
        """Of each column's centre."""
        offsets = np.arange(self.shape[1]) - (self.shape[1] - 1) / 2
        return self.sensor.slant_range + offsets * self.sensor.range_spacing

    def azimuth(self, rows: np.ndarray) -> np.ndarray:
        """Distance along the track from the centre of the scene."""
        return (rows - (self.shape[0] - 1) / 2) * self.sensor.azimuth_spacing

    def ground_range(self, slant_range: np.ndarray, height: float) -> np.ndarray:
        return np.sqrt(np.maximum(slant_range**2 - (self.sensor_height - height) ** 2, 1.0))

    def to_map(self, rows: np.ndarray, ground_range: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """East and north (row, point) of points at these distances from the ground track."""
        sensor = self.sensor
        along = self.azimuth(rows)[:, None]
        right = ground_range - sensor.altitude * np.tan(np.radians(sensor.incidence))
        if sensor.look_side == "left":
            right = -right
        sine, cosine = np.sin(np.radians(sensor.heading)), np.cos(np.radians(sensor.heading))
        return (
            self.centre[0] + along * sine + right * cosine,
            self.centre[1] + along * cosine - right * sine,
        )

    def steps(self, land: Land) -> np.ndarray:
        """Even ground ranges that take in all that can scatter into the image, or shade it."""
        lowest, highest, tallest = land.height_range
        edges = self.slant_range[[0, -1]] + np.array([-1, 1]) * self.sensor.range_spacing
        near = float(self.ground_range(edges[0], lowest))
        far = float(self.ground_range(edges[1], highest + tallest))
        shadow = (highest + tallest - lowest) * near / (self.sensor_height - lowest)
        spacing = self.sensor.ground_spacing
        step = spacing / min(np.ceil(spacing / land.cell), _MOST_STEPS_PER_PIXEL)
        return np.arange(max(near - shadow - step, step), far + 2 * step, step)


def rotated_extent(width: float, height: float, heading: float) -> tuple[float, float]:
    """The extent of a north-up rectangle along and across a heading."""
    sine, cosine = abs(np.sin(np.radians(heading))), abs(np.cos(np.radians(heading)))
    return width * sine + height * cosine, width * cosine + height * sine
