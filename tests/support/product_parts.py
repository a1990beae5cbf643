"""What the writers of producers' layouts share: file formats, and a satellite over hills."""

from dataclasses import dataclass

import numpy as np
import pyproj
from osgeo import gdal, gdal_array

LIGHT = 299_792_458.0
_GEODETIC = pyproj.Transformer.from_crs("EPSG:4978", "EPSG:4979", always_xy=True)


def put(path, content):
    """Write text, bytes or an array's bytes, making the folders."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        content = content.encode()
    path.write_bytes(content if isinstance(content, bytes) else content.tobytes())
    return path


def write_hdf5(path, arrays, attributes=()):
    """NetCDF-4 is HDF5, and GDAL can write it. Keys are paths; strings may come in lists."""
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional(str(path))
    text = gdal.ExtendedDataType.CreateString()
    groups = {"": dataset.GetRootGroup()}
    for key, value in dict(attributes).items():
        groups[""].CreateAttribute(key, [], text).Write(value)
    for name, value in arrays.items():
        *parts, leaf = name.split("/")
        place = ""
        for part in parts:
            if f"{place}/{part}" not in groups:
                groups[f"{place}/{part}"] = groups[place].CreateGroup(part)
            place += f"/{part}"
        values, group = np.asarray([value] if isinstance(value, str) else value), groups[place]
        names = [leaf] if leaf.endswith("Time") else [f"{leaf}_{i}" for i in range(values.ndim)]
        axes = [group.CreateDimension(axis, "", "", n) for axis, n in zip(names, values.shape)]
        if values.dtype.kind == "U":
            group.CreateMDArray(leaf, axes, text).Write(values.ravel().tolist())
        else:
            values = values.astype(np.int32) if values.dtype.kind == "i" else values
            code = gdal_array.NumericTypeCodeToGDALTypeCode(values.dtype.type)
            array = group.CreateMDArray(leaf, axes, gdal.ExtendedDataType.Create(code))
            array.Write(values.tobytes())
    return path


def hills(longitude, latitude):
    """Ellipsoidal terrain height, with slopes of up to 14 degrees."""
    return 400 + 30 * np.sin(600 * (longitude % 360)) * np.cos(700 * latitude)


@dataclass
class Satellite:
    """Circular polar orbits over a fixed Earth, solved without the code under test.

    All passes share their zero-Doppler planes, so each range is a distance in one plane.
    """

    shape: tuple
    baselines: np.ndarray
    looks_right: bool = True
    meridian: float = 5.0
    radius = 7_060_000.0
    rate = 1.06e-3
    first_time, line_interval = 760.0, 2.2e-3
    near_range, range_spacing = 850_000.0, 9.5

    def __post_init__(self):
        rows, columns = np.indices(self.shape)
        self.time = self.first_time + rows * self.line_interval
        self.range = self.near_range + columns * self.range_spacing
        side = 1 if self.looks_right else -1
        low, high = np.zeros(self.shape), np.ones(self.shape)
        for _ in range(44):
            look = (low + high) / 2
            self.up = self.radius - self.range * np.cos(look)
            self.east = side * self.range * np.sin(look)
            place = _GEODETIC.transform(*self._cartesian(self.time, self.up, self.east))
            below = place[2] < hills(*place[:2])
            low, high = np.where(below, look, low), np.where(below, high, look)
        self.longitude, self.latitude, self.height = place
        self.look = look.mean()
        self.incidence = np.degrees(look + np.arctan2(np.abs(self.east), self.up))
        # Each pass also has a parallel baseline, which gives flat-earth fringes of its own.
        parallel = 0.6 * np.roll(self.baselines, 1) * (self.baselines != 0)
        self.rise = self.baselines * np.sin(self.look) - parallel * np.cos(self.look)
        self.shift = side * (self.baselines * np.cos(self.look) + parallel * np.sin(self.look))

    def _cartesian(self, time, up, east):
        angle, turn = self.rate * time, np.radians(self.meridian)
        x = up * np.cos(angle)
        return (
            x * np.cos(turn) - east * np.sin(turn),
            x * np.sin(turn) + east * np.cos(turn),
            up * np.sin(angle),
        )

    def vectors(self, index):
        """Rows of time, position and velocity."""
        time = self.first_time + np.arange(-50.0, 51, 10)

        def position(at):
            return np.array(self._cartesian(at, self.radius + self.rise[index], self.shift[index]))

        return np.vstack(
            [time, position(time), (position(time + 0.01) - position(time - 0.01)) * 50]
        ).T

    def unflattened(self, samples, wavelength):
        """With the phase −4πR/λ of each pass's own range to the terrain."""
        rise, shift = self.rise[:, None, None], self.shift[:, None, None]
        extra = np.hypot(self.radius + rise - self.up, shift - self.east) - self.range
        return (samples * np.exp(-4j * np.pi / wavelength * extra)).astype(np.complex64)
