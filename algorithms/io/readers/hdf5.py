"""Small values and rasters from an HDF5 or NetCDF-4 file, through GDAL."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ...errors import UserError
from ...paths import Source
from ..headers import MAX_HEADER_BYTES, damaged


class Hdf5:
    """Names are paths inside the file. An absent one raises KeyError."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._names: dict[str, list[str]] = {}
        self._arrays: dict[str, Any] = {}
        if '"' in str(path):
            raise UserError(f'GDAL cannot read {path}. Rename it to have no " in its path.')
        if gdal.GetDriverByName("HDF5") is None:
            raise UserError(f"{path} needs GDAL's HDF5 driver. Install that part of GDAL.")
        try:
            self._dataset = gdal.OpenEx(f"HDF5:{path}", gdal.OF_MULTIDIM_RASTER, ["HDF5"])
            self._root = self._dataset.GetRootGroup()
        except (RuntimeError, AttributeError) as error:
            raise damaged(path, "it cannot be opened as HDF5") from error

    def __contains__(self, name: str) -> bool:
        folder, _, leaf = name.rpartition("/")
        return leaf in self.names(folder)

    def names(self, group: str) -> list[str]:
        """The arrays in a group; none if the group is absent."""
        if group not in self._names:
            self._names[group] = self._list(group)
        return self._names[group]

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(dimension.GetSize() for dimension in self._open(name).GetDimensions())

    def numbers(self, name: str) -> np.ndarray:
        if 8 * np.prod(self.shape(name), dtype=float) > MAX_HEADER_BYTES:
            raise damaged(self.path, f"{name} is far too large")
        content = self._read(name, gdal.ExtendedDataType.Create(gdal.GDT_Float64))
        return np.frombuffer(content).reshape(self.shape(name))

    def number(self, name: str) -> float:
        return float(self.numbers(name).flat[0])

    def texts(self, name: str) -> list[str]:
        if self._open(name).GetDataType().GetClass() == gdal.GEDTC_NUMERIC:
            return [f"{value:.15g}" for value in self.numbers(name).flat]
        return [text.strip() for text in self._read(name, None)]

    def text(self, name: str, default: str | None = None) -> str:
        return default if default is not None and name not in self else self.texts(name)[0]

    def attributes(self) -> dict[str, str]:
        """Those of the file as a whole."""
        return {item.GetName(): item.ReadAsString() for item in self._root.GetAttributes()}

    def source(self, name: str, band: int = 1) -> Source:
        self._open(name)
        return Source(self.path, band, 'HDF5:"{}"://' + name)

    def _list(self, group: str) -> list[str]:
        found = self._root
        for part in filter(None, group.split("/")):
            if part not in (found.GetGroupNames() or []):
                return []
            found = found.OpenGroup(part)
        return found.GetMDArrayNames() or []

    def _open(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        try:
            if name not in self._arrays:
                self._arrays[name] = self._root.OpenMDArrayFromFullname("/" + name)
            return self._arrays[name]
        except RuntimeError as error:
            raise UserError(f"This GDAL cannot read {name} in {self.path} ({error}).") from error

    def _read(self, name: str, kind: Any) -> Any:
        try:
            return self._open(name).Read(buffer_datatype=kind)
        except RuntimeError as error:
            raise damaged(self.path, error) from error
