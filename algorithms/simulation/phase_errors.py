"""The phase errors that calibration has to remove."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .patterns import generator, smooth_field
from .sensors import Sensor


@dataclass(frozen=True)
class PhaseErrors:
    """Standard deviations of the errors of every track but the first."""

    screen: float = 0.0
    """A smooth screen, as from the atmosphere, rad."""
    screen_length: float = 300.0
    position: float = 0.0
    """Drift of the antenna across the track and in height, m."""
    position_length: float = 500.0
    offset: float = 0.0
    """A constant, rad."""

    @property
    def present(self) -> bool:
        return bool(self.screen or self.position or self.offset)

    def screens(
        self, sensor: Sensor, azimuth: np.ndarray, ground_range: np.ndarray, seed: int
    ) -> np.ndarray:
        """Phase (track, row, column) for rows and columns at these distances, in metres."""
        screens = np.zeros((len(sensor.baselines), azimuth.size, ground_range.size), np.float32)
        if not self.present:
            return screens
        look = np.arctan2(ground_range, sensor.altitude)
        for track in range(1, len(screens)):
            rng = generator(seed, "phase errors", track)
            sideways, up = (
                smooth_field(rng, azimuth, np.zeros(1), self.position_length) for _ in range(2)
            )
            path = self.position * (up * np.cos(look) - sideways * np.sin(look))
            screens[track] = (
                4 * np.pi / sensor.wavelength * path
                + self.screen * smooth_field(rng, azimuth, ground_range, self.screen_length)
                + self.offset * rng.normal()
            )
        return screens
