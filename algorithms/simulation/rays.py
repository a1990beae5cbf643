"""Ray tracing through one slice of the landscape, across the track."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core.jit import kernel
from .landscape import Land, Transect
from .scattering import BOUNCE, SURFACE, VOLUME, Scattering
from .swath import Swath

COLUMN, HEIGHT, POWER, MECHANISM = range(4)
_TERRAIN, _BASE, _TOP, _UNDERSTORY, _SURFACE_POWER, _BOUNCE_POWER = range(6)

_WATER_DB = -30.0
_BOUNCE_SLOPE = np.tan(np.radians(12.0))
_GOLDEN = (np.sqrt(5) - 1) / 2


class _Beam(NamedTuple):
    """The scalars of a slice. Rays are even in log(drop / distance), hence in height."""

    sensor_height: float
    near_edge: float
    range_spacing: float
    columns: float
    first_log: float
    log_step: float
    extinction: float
    volume_backscatter: float
    understory_density: float


class RayTracer:
    """Finds what scatters into each range cell, after extinction, shadow and layover."""

    def __init__(self, land: Land, swath: Swath, scattering: Scattering) -> None:
        sensor = swath.sensor
        self.steps = swath.steps(land)
        self._scattering = scattering
        lowest, highest, tallest = land.height_range
        tallest = max(tallest, scattering.understory_height)
        ray_spacing = min(sensor.range_spacing / 2, 1.0)
        step = self.steps[1] - self.steps[0]
        first = np.log((swath.sensor_height - highest - tallest) / (self.steps[-1] + step))
        last = np.log((swath.sensor_height - lowest) / (self.steps[0] - step / 2))
        log_step = ray_spacing / sensor.altitude
        self._drops = np.exp(first + log_step * np.arange(int((last - first) / log_step) + 3))
        self._capacity = self.steps.size * int(1.5 * tallest / ray_spacing + 16)
        self._beam = _Beam(
            sensor_height=float(swath.sensor_height),
            near_edge=float(swath.slant_range[0] - sensor.range_spacing / 2),
            range_spacing=float(sensor.range_spacing),
            columns=float(swath.shape[1]),
            first_log=float(first),
            log_step=float(log_step),
            extinction=float(scattering.extinction),
            volume_backscatter=scattering.volume_backscatter(sensor.incidence),
            understory_density=float(scattering.understory_density),
        )

    def trace(self, transect: Transect) -> Iterator[np.ndarray]:
        """For each row of a transect along `steps`, its scatterers as rows of four values.

        They are the image column, the absolute height, the backscatter and the mechanism.
        The array is reused: it is valid until the next one is asked for.
        """
        scatterers = np.empty((self._capacity, 4))
        for profile in self._profiles(transect):
            count = _trace(profile, self.steps, self._drops, self._beam, scatterers)
            yield scatterers[:count]

    def _profiles(self, transect: Transect) -> np.ndarray:
        scattering, terrain, canopy = self._scattering, transect.terrain, transect.canopy
        base = np.where(
            np.isnan(transect.crown_base),
            (1 - scattering.crown_depth) * canopy,
            np.minimum(transect.crown_base, canopy),
        )
        understory = np.minimum(scattering.understory_height, base)
        surface = np.where(transect.water, _WATER_DB, scattering.ground_db)
        # A slope opens or closes the corner between trunk and ground, which dims the bounce.
        slope = np.gradient(terrain, self.steps[1] - self.steps[0], axis=1)
        bounce = (
            10 ** (scattering.bounce_db / 10) * canopy / 30 / (1 + (slope / _BOUNCE_SLOPE) ** 2)
        )
        heights = [terrain, terrain + base, terrain + canopy, terrain + understory]
        return np.stack([*heights, transect.inside * 10 ** (surface / 10), bounce], axis=-1)


@kernel
def _trace(
    profile: np.ndarray, steps: np.ndarray, drops: np.ndarray, beam: _Beam, out: np.ndarray
) -> int:
    """Walk away from the track, keeping the optical depth that each ray has crossed."""
    depth = np.zeros(drops.size)
    step = steps[1] - steps[0]
    horizon = 1e30
    count = 0
    for index in range(steps.size):
        y, here = steps[index], profile[index]
        drop = (beam.sensor_height - here[_TERRAIN]) / y
        secant = np.sqrt(1 + 1 / drop**2)
        pixel_width = beam.range_spacing * drop * secant
        loss = beam.extinction * secant
        first = _ray(beam, (beam.sensor_height - here[_TOP]) / (y + step / 2))
        last = min(_ray(beam, drop * y / (y - step / 2)), drops.size - 2)
        ground_ray = _ray(beam, drop)
        ground_depth = depth[ground_ray]
        for ray in range(max(first, 0), last + 1):
            height = beam.sensor_height - y * drops[ray]
            fall = drops[ray] * step / 2
            halfway = depth[ray] + loss * _foliage(here, beam, height, height + fall)
            depth[ray] = halfway + loss * _foliage(here, beam, height - fall, height)
            if ray == ground_ray:
                ground_depth = halfway
            thickness = y * drops[ray] * beam.log_step
            foliage = _foliage(here, beam, height - thickness / 2, height + thickness / 2)
            if foliage <= 0 or drops[ray] > horizon or halfway > 8:
                continue
            # Dithering spreads the voxels evenly over the range cells and heights they span.
            sideways = (ray * _GOLDEN) % 1 - 0.5
            column = _column(beam, y + sideways * step, height)
            if 0 <= column < beam.columns and count < len(out):
                power = beam.volume_backscatter * foliage * np.exp(-2 * halfway)
                height += ((index * _GOLDEN + ray * _GOLDEN**0.5) % 1 - 0.5) * thickness
                _emit(out[count], column, height, power * step / pixel_width, VOLUME)
                count += 1
        if drop <= horizon:
            horizon = drop
            gain = np.exp(-2 * ground_depth) * step / pixel_width
            count += _ground(profile, index, y, step, gain, beam, out[count:])
    return count


@kernel
def _ground(
    profile: np.ndarray,
    index: int,
    y: float,
    step: float,
    gain: float,
    beam: _Beam,
    out: np.ndarray,
) -> int:
    """Share one step of ground among the range cells that it spans."""
    here = profile[index]
    near_height = (here[_TERRAIN] + profile[max(index - 1, 0), _TERRAIN]) / 2
    far_height = (here[_TERRAIN] + profile[min(index + 1, len(profile) - 1), _TERRAIN]) / 2
    near, far = _column(beam, y - step / 2, near_height), _column(beam, y + step / 2, far_height)
    if abs(far - near) < 1e-6:
        far = near + 1e-6
    low, high = min(near, far), max(near, far)
    # Soil scatters in proportion to the area that it turns towards the radar.
    facing = max(1 + (far_height - near_height) / step * y / (beam.sensor_height - near_height), 0)
    count = 0
    for column in range(max(int(low), 0), min(int(high) + 1, int(beam.columns))):
        start, stop = max(low, column), min(high, column + 1)
        if stop <= start or count + 2 > len(out):
            continue
        share = gain * (stop - start) / (high - low)
        along = ((start + stop) / 2 - near) / (far - near)
        height = near_height + along * (far_height - near_height)
        if here[_SURFACE_POWER] > 0:
            _emit(out[count], column, height, share * facing * here[_SURFACE_POWER], SURFACE)
            count += 1
        if here[_BOUNCE_POWER] > 0:
            _emit(out[count], column, height, share * here[_BOUNCE_POWER], BOUNCE)
            count += 1
    return count


@kernel
def _foliage(here: np.ndarray, beam: _Beam, low: float, high: float) -> float:
    """Metres of crown, or their worth in understory, between two heights."""
    crown = max(min(high, here[_TOP]) - max(low, here[_BASE]), 0.0)
    understory = max(min(high, here[_UNDERSTORY]) - max(low, here[_TERRAIN]), 0.0)
    return crown + beam.understory_density * understory


@kernel
def _ray(beam: _Beam, drop: float) -> int:
    return int((np.log(drop) - beam.first_log) / beam.log_step)


@kernel
def _column(beam: _Beam, y: float, height: float) -> float:
    slant_range = np.sqrt(y * y + (beam.sensor_height - height) ** 2)
    return (slant_range - beam.near_edge) / beam.range_spacing


@kernel
def _emit(row: np.ndarray, column: float, height: float, power: float, mechanism: int) -> None:
    row[COLUMN], row[HEIGHT], row[POWER], row[MECHANISM] = int(column), height, power, mechanism
