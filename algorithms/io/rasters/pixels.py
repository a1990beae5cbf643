"""Reading radar samples, and telling data from the values that stand for a gap."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...paths import Source
from .datasets import (
    Window,
    masked_out,
    open_raster,
    read_into,
    read_raw,
    reading_parts_of_rows,
    shape_of,
)
from .gaps import find_gaps
from .suspects import find_suspects
from .two_parts import Opener, TwoParts, recent_files, two_part_bands

# What processors fill gaps with, often without declaring it as nodata.
_FILLS = (-999, -9999, -32767, -32768, -99999)
_BLANKS = (0, 9999, 32767, 65535)  # these can be data too, so only their runs are gaps
_NEAR_FLOAT_LIMIT = 1e30
_ROUNDING = 5e-7  # of a float32 sample's magnitude after its phase was turned


class Pixels(NamedTuple):
    samples: np.ndarray  # (image, row, column); 0 where missing
    valid: np.ndarray  # bool, the same shape


@dataclass(frozen=True)
class _Band:
    dataset: Any
    number: int
    parts: TwoParts | None
    opener: Opener

    def read_into(self, plane: np.ndarray, window: Window) -> None:
        if self.parts is None or not self.parts.read_into(plane, window, self.opener):
            read_into(plane[None], self.dataset, window, [self.number])


def read_pixels(sources: Sequence[Source], window: Window, dtype: Any = np.complex64) -> Pixels:
    """Read one band of each source, scaled as its file asks.

    Missing are NaN, the nodata value, the customary fill values and long runs of zeros. In a real
    band that declares its nodata, zeros are data.
    """
    members: dict[Source, list[int]] = {}  # a file's bands are decoded together, in any order
    for index, source in enumerate(sources):
        members.setdefault(replace(source, band=1), []).append(index)
    shape = len(sources), *(int(part.stop - part.start) for part in window)
    samples, valid = np.empty(shape, dtype), np.empty(shape, bool)
    opener = recent_files()
    for container, indices in members.items():
        dataset, numbers = open_raster(container), [sources[index].band for index in indices]
        joined = two_part_bands(container, numbers) if samples.dtype == np.complex64 else {}
        if not joined:
            _read_together(samples, indices, dataset, window, numbers)
        for index, number in zip(indices, numbers):
            plane, good = samples[index], valid[index]
            band = _Band(dataset, number, joined.get(number), opener)
            if joined:
                band.read_into(plane, window)
            _mark_missing(plane, good, band, window)
            if not good.all():
                plane[~good] = 0
            _unscale(plane, good, dataset.GetRasterBand(number))
    return Pixels(samples, valid)


def _read_together(
    samples: np.ndarray, indices: list[int], dataset: Any, window: Window, bands: list[int]
) -> None:
    step = indices[1] - indices[0] if len(indices) > 1 else 1
    # Bands that share a file may be interleaved, and then need GDAL's cache.
    own_files = len(dataset.GetFileList() or ()) >= dataset.RasterCount
    with reading_parts_of_rows() if own_files else nullcontext():
        if indices == list(range(indices[0], indices[-1] + 1, step)):
            read_into(samples[indices[0] : indices[-1] + 1 : step], dataset, window, bands)
        else:
            samples[indices] = read_raw(dataset, window, bands, samples.dtype)


def _mark_missing(plane: np.ndarray, good: np.ndarray, source: _Band, window: Window) -> None:
    band, real = source.dataset.GetRasterBand(source.number), not np.iscomplexobj(plane)
    suspects, zeros = _suspects(plane)
    good[...] = True
    if suspects.size:
        _mark_fill(plane, good, suspects)
    nodata = band.GetNoDataValue()
    if nodata is not None and np.isfinite(nodata) and (nodata or real):
        with np.errstate(over="ignore"):
            good &= plane.real != np.float32(nodata)
    masked = masked_out(band, window)
    if masked is not None:
        good &= ~masked
    blanks = zeros or _filled_with(plane.reshape(-1)[suspects], _BLANKS).any()
    if (nodata is None or not real) and blanks:
        read = partial(_read_blanks, source, plane.dtype)
        good &= ~find_gaps(_blank(plane, suspects), window, shape_of(source.dataset), read)


def _mark_fill(plane: np.ndarray, good: np.ndarray, at: np.ndarray) -> None:
    values = plane.reshape(-1)[at]
    fill = ~(np.maximum(abs(values.real), abs(values.imag)) < _NEAR_FLOAT_LIMIT)
    fill |= _filled_with(values, _FILLS)
    if np.iscomplexobj(values):  # a stack may turn the phase of its sources, fill and all
        turned = values != np.rint(values)
        sizes = np.outer(np.abs(_FILLS), [1, 2**0.5]).ravel()
        size = np.abs(values.astype(complex))
        for fill_size in sizes:
            fill |= turned & (abs(size - fill_size) < _ROUNDING * fill_size)
    good.reshape(-1)[at[fill]] = False


def _suspects(plane: np.ndarray) -> tuple[np.ndarray, bool]:
    return find_suspects(plane, (*_FILLS, *_BLANKS[1:]))


def _filled_with(values: np.ndarray, numbers: Sequence[int]) -> np.ndarray:
    """As the real part, with an imaginary part of zero or of the same size."""
    alike = (values.imag == 0) | (abs(values.imag) == abs(values.real))
    return alike & np.isin(values.real, numbers)


def _blank(plane: np.ndarray, at: np.ndarray) -> np.ndarray:
    blank = plane.view(plane.real.dtype) == 0
    if np.iscomplexobj(plane):  # both flags at once: NumPy compares complex numbers slowly
        blank = blank.view(np.uint16) == 0x0101
    blank.reshape(-1)[at] = _filled_with(plane.reshape(-1)[at], _BLANKS)
    return blank


def _unscale(plane: np.ndarray, good: np.ndarray, band: Any) -> None:
    """GDAL adds the offset to both parts of a complex sample."""
    scale, offset = band.GetScale() or 1.0, band.GetOffset() or 0.0
    if scale != 1:
        plane *= scale
    if offset:
        plane[good] += complex(offset, offset) if np.iscomplexobj(plane) else offset


def _read_blanks(band: _Band, dtype: Any, window: Window) -> np.ndarray:
    plane = np.empty([part.stop - part.start for part in window], dtype)
    band.read_into(plane, window)
    return _blank(plane, _suspects(plane)[0])
