"""Vertical and eastward motion from two lines of sight."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

LEAST_SEPARATION = 0.25
"""Of two lines of sight in the east-up plane, as a sine. Nearer ones magnify noise fourfold."""


class View(NamedTuple):
    """Arrays on one grid, with NaN where unknown."""

    velocity: np.ndarray  # mm/yr towards the sensor
    sd: np.ndarray
    east: Any  # of the unit vector from the ground to the sensor
    up: Any


class Components(NamedTuple):
    vertical: np.ndarray  # mm/yr, positive upwards
    east: np.ndarray  # mm/yr, positive eastwards
    vertical_sd: np.ndarray
    east_sd: np.ndarray


def line_of_sight(incidence: Any, look_azimuth: Any) -> tuple[Any, Any]:
    """East and up of the unit vector to a sensor that looks along `look_azimuth`; degrees."""
    incidence = np.radians(incidence)
    return -np.sin(incidence) * np.sin(np.radians(look_azimuth)), np.cos(incidence)


def decompose(first: View, second: View) -> Components:
    """Solve for both components, taking northward motion, which polar orbits barely see, as 0."""
    determinant = first.up * second.east - second.up * first.east
    determinant = np.where(np.abs(determinant) >= LEAST_SEPARATION, determinant, np.nan)
    vertical = (first.velocity * second.east - second.velocity * first.east) / determinant
    east = (second.velocity * first.up - first.velocity * second.up) / determinant
    return Components(
        vertical,
        east,
        np.hypot(first.sd * second.east, second.sd * first.east) / np.abs(determinant),
        np.hypot(second.sd * first.up, first.sd * second.up) / np.abs(determinant),
    )
