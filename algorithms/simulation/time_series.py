"""Flattened, geocoded stacks of dates over sinking ground."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .patterns import (
    complex_normal,
    generator,
    label_uniform,
    parcels,
    smooth_field,
    turbulent_field,
)

_PARCEL_PIXELS = 20
_TURBULENCE_METRES = 20_000.0


class Cover(IntEnum):
    INCOHERENT = 0
    DS = 1
    CLUTTER = 2
    PS = 3
    MISSING = 4
    """Not imaged on one of the dates."""


@dataclass(frozen=True)
class Acquisitions:
    """The dates and geometry of a stack; Sentinel-1 by default. Lengths are in metres."""

    count: int = 30
    revisit: int = 12
    start: datetime.date = datetime.date(2020, 1, 4)
    gaps: float = 0.1
    """Chance that a pass is skipped."""
    baseline_sd: float = 60.0
    wavelength: float = 0.0554658
    incidence: float = 39.0
    slant_range: float = 850e3
    heading: float = 350.0
    spacing: float = 15.0
    atmosphere: float = 3.0
    """Standard deviation of each date's delay over a wide scene, mm."""
    short_rows: int = 0
    """Rows missing at the bottom of the middle date."""

    def schedule(self, seed: int) -> tuple[list[datetime.date], np.ndarray]:
        """The dates, and the perpendicular baselines against the first."""
        rng = generator(seed, "schedule")
        passes = np.cumsum([0, *rng.geometric(1 - self.gaps, self.count - 1)])
        dates = [self.start + datetime.timedelta(int(n) * self.revisit) for n in passes]
        baselines = rng.normal(0, self.baseline_sd, self.count)
        return dates, baselines - baselines[0]


@dataclass(frozen=True)
class Deformation:
    """Land cover and motion. Motions are those of the deepest bowl, towards the sensor."""

    velocity: float = -25.0
    """mm/yr."""
    seasonal: float = 0.0
    """Amplitude of a yearly sine, mm."""
    acceleration: float = 0.0
    """mm/yr², about the middle of the period."""
    step: float = 0.0
    """A sudden movement, mm."""
    step_at: float = 0.6
    """Share of the period before the step."""
    height_error: float = 10.0
    """Standard deviation for persistent scatterers, m. Fields have a smooth fifth of it."""
    town: float = 0.25
    fields: float = 0.45
    """Shares of the parcels that are town and coherent fields; the rest is incoherent."""
    ps_density: float = 0.2
    rural_ps_density: float = 0.005
    coherence: float = 0.7
    """Of a typical field between close dates."""
    lasting_coherence: float = 0.2
    decay_days: float = 60.0

    def history(self, years: np.ndarray) -> np.ndarray:
        """Displacement of the deepest bowl since the first date, mm."""
        motion = (
            self.velocity * years
            + self.seasonal * np.sin(2 * np.pi * years)
            + self.acceleration / 2 * (years - years[-1] / 2) ** 2
            + self.step * (years > self.step_at * years[-1])
        )
        return motion - motion[0]


class TimeSeriesScene(NamedTuple):
    slc: np.ndarray
    """(date, row, column), with arg(s_k·conj(s_0)) = (4π/λ)·(d_k + B_k·Δh/(R·sinθ))."""
    dates: list[datetime.date]
    years: np.ndarray
    baselines: np.ndarray
    velocity: np.ndarray
    """The linear part of the motion, mm/yr."""
    displacement: np.ndarray
    """(date, row, column), mm since the first date."""
    atmosphere: np.ndarray
    """(date, row, column): apparent displacement, mm."""
    height_error: np.ndarray
    cover: np.ndarray
    acquisitions: Acquisitions


_SENTINEL = Acquisitions()
_SUBSIDENCE = Deformation()


def simulate_time_series(
    shape: tuple[int, int] = (96, 96),
    acquisitions: Acquisitions = _SENTINEL,
    ground: Deformation = _SUBSIDENCE,
    seed: int = 0,
    rows: slice | None = None,
) -> TimeSeriesScene:
    """A scene of `shape`, or only some of its `rows`, which match those of the whole."""
    down, across = np.arange(shape[0])[rows or slice(None)], np.arange(shape[1])
    dates, baselines = acquisitions.schedule(seed)
    days = np.array([(date - dates[0]).days for date in dates], float)
    labels = parcels(down, across, _PARCEL_PIXELS, seed)
    pixels = down[:, None] * shape[1] + across
    cover = _cover(labels, pixels, ground, seed)
    bowls = subsidence_bowls(down / shape[0], across / shape[1])
    displacement = ground.history(days / 365.25).astype(np.float32)[:, None, None] * bowls
    atmosphere = _atmosphere(down, across, acquisitions, seed)
    height_error = ground.height_error * np.where(
        cover == Cover.PS,
        np.sqrt(12) * (label_uniform(pixels, seed, "ps height") - 0.5),
        0.2 * smooth_field(generator(seed, "dem"), down, across, 15.0),
    ).astype(np.float32)

    slc = _echoes(down, days, cover, labels, ground, seed)
    ground_range = acquisitions.slant_range * np.sin(np.radians(acquisitions.incidence))
    for date, image in enumerate(slc):
        path = 1e-3 * (displacement[date] + atmosphere[date])
        path += float(baselines[date] / ground_range) * height_error
        phase = path * float(4 * np.pi / acquisitions.wavelength)
        image *= np.cos(phase) + 1j * np.sin(phase)
    missing = down >= shape[0] - acquisitions.short_rows
    slc[len(dates) // 2, missing] = 0
    cover[missing] = Cover.MISSING
    return TimeSeriesScene(
        slc=slc,
        dates=dates,
        years=days / 365.25,
        baselines=baselines,
        velocity=ground.velocity * bowls,
        displacement=displacement,
        atmosphere=atmosphere,
        height_error=height_error,
        cover=cover,
        acquisitions=acquisitions,
    )


BOWLS = ((0.42, 0.38, 0.13, 1.0), (0.72, 0.74, 0.08, 0.55), (0.2, 0.8, 0.07, -0.3))
"""Row, column and radius as shares of the scene, and relative depth, of each moving area."""


def subsidence_bowls(down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Relative motion on a grid of positions given as shares of the scene."""
    depths = [
        depth * np.exp(-((down[:, None] - row) ** 2 + (across - column) ** 2) / (2 * radius**2))
        for row, column, radius, depth in BOWLS
    ]
    return np.sum(depths, axis=0).astype(np.float32)


def _cover(labels: np.ndarray, pixels: np.ndarray, ground: Deformation, seed: int) -> np.ndarray:
    use = label_uniform(labels, seed, "land use")
    town = use < ground.town
    cover = np.where(use < ground.town + ground.fields, Cover.DS, Cover.INCOHERENT)
    cover[town] = Cover.CLUTTER
    density = np.where(town, ground.ps_density, ground.rural_ps_density)
    cover[label_uniform(pixels, seed, "ps") < density] = Cover.PS
    return cover.astype(np.uint8)


def _atmosphere(
    down: np.ndarray, across: np.ndarray, acquisitions: Acquisitions, seed: int
) -> np.ndarray:
    length = _TURBULENCE_METRES / acquisitions.spacing
    delays = [
        turbulent_field(generator(seed, "atmosphere", date), down, across, length)
        for date in range(acquisitions.count)
    ]
    return np.array(delays) * np.float32(acquisitions.atmosphere)


def _echoes(
    down: np.ndarray,
    days: np.ndarray,
    cover: np.ndarray,
    labels: np.ndarray,
    ground: Deformation,
    seed: int,
) -> np.ndarray:
    """Each pixel is a lasting part, a part that forgets exponentially, and white clutter."""
    field, town, ps = cover == Cover.DS, cover == Cover.CLUTTER, cover == Cover.PS
    quality = field * (0.75 + 0.5 * label_uniform(labels, seed, "coherence"))
    lasting = np.minimum(ground.lasting_coherence * quality, 1)
    fading = np.clip(ground.coherence * quality, lasting, 1) - lasting
    power = np.where(town | ps, 0.25, 10 ** (-1.8 + 1.2 * label_uniform(labels, seed, "level")))
    weights = np.sqrt(power * [lasting, fading, 1 - lasting - fading]).astype(np.float32)
    memory = np.exp(-np.diff(days) / ground.decay_days).astype(np.float32)
    slc = np.empty((len(days), *cover.shape), np.complex64)
    for row, index in enumerate(down):
        rng = generator(seed, "time series line", int(index))
        drifting, white = complex_normal(rng, (2, len(days), cover.shape[1]))
        for date, kept in enumerate(memory, 1):
            drifting[date] = kept * drifting[date - 1] + np.sqrt(1 - kept**2) * drifting[date]
        steady = complex_normal(rng, cover.shape[1:])
        contrast, texture = rng.uniform(7, 20, cover.shape[1]), rng.normal(0, 2, steady.shape)
        target = np.sqrt(power[row] * 10 ** (contrast / 10)) * np.exp(1j * np.angle(steady))
        steady = np.where(ps[row], target, weights[0, row] * steady).astype(np.complex64)
        clutter = (weights[2, row] * 10 ** (town[row] * texture / 20)).astype(np.float32)
        slc[:, row] = steady + weights[1, row] * drifting + clutter * white
    return slc
