"""A block of a stack, and what its amplitudes say of each pixel."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..core.dispersion import amplitude_dispersion
from ..core.jit import kernel
from ..core.window_means import window_mean

_FADING_MEMORY = 0.2  # correlation from one date to the next
_FADING_DISPERSION = 0.15
_TARGET = 2.5  # times the background's amplitude; lasting speckle is so bright in 1 of 500 pixels
_SURROUNDINGS = 7  # pixels a side
GLARE_REACH = 3 + _SURROUNDINGS // 2


@dataclass(frozen=True, eq=False)
class Patch:
    samples: np.ndarray  # complex64 (date, row, column); 0 where not valid
    valid: np.ndarray  # bool (date, row, column)
    usable: np.ndarray  # bool (row, column): present on enough dates, and not masked
    origin: tuple[int, int]  # of the first pixel in the stack
    core: tuple[slice, slice]  # the part that is not halo

    @property
    def window(self) -> tuple[slice, slice]:
        """Its rows and columns in the stack."""
        (top, left), (rows, columns) = self.origin, self.usable.shape
        return slice(top, top + rows), slice(left, left + columns)

    @cached_property
    def amplitudes(self) -> np.ndarray:
        return _magnitudes(self.samples)

    @cached_property
    def complete(self) -> bool:
        """Whether every usable pixel has every date."""
        return bool((self.valid.all(axis=0) | ~self.usable).all())

    @cached_property
    def brightness(self) -> np.ndarray:
        """The mean amplitude."""
        dates = len(self.valid) if self.complete else np.maximum(self.valid.sum(axis=0), 1)
        return self.amplitudes.sum(axis=0) / np.float32(dates)

    @cached_property
    def dispersion(self) -> np.ndarray:
        """Infinite where the pixel is not usable."""
        found = amplitude_dispersion(self.amplitudes, None if self.complete else self.valid)
        return np.where(self.usable, found, np.float32(np.inf))

    @cached_property
    def background(self) -> np.ndarray:
        """The geometric mean of the brightness around each pixel, which a target hardly raises."""
        logs = np.log(np.where(self.usable, self.brightness, 1) + np.float32(1e-20))
        window = _SURROUNDINGS, _SURROUNDINGS
        return np.exp(window_mean(logs, window, self.usable, empty=0.0))

    @cached_property
    def targets(self) -> np.ndarray:
        return self.usable & (self.brightness > _TARGET * self.background)

    def glare(self, response: np.ndarray) -> np.ndarray:
        """Bool: pixels whose echo may be mostly a target's main lobe and sidelobes.

        `response` is as `date_screening.impulse_response` gives it.
        """
        leak = np.where(self.targets, self.brightness, 0)
        for axis, shares in enumerate(response):
            source, leak = leak, leak.copy()
            for distance, share in enumerate(shares[shares > 0], 1):
                wide = ndimage.maximum_filter1d(source, 2 * distance + 1, axis, mode="constant")
                np.maximum(leak, wide * np.float32(share), out=leak)
        return (leak > 0.5 * self.brightness) & ~self.targets

    def inside(self, margin: int = 0) -> np.ndarray:
        """Usable pixels of the core, widened by `margin`."""
        chosen = np.zeros(self.usable.shape, bool)
        chosen[tuple(slice(max(0, s.start - margin), s.stop + margin) for s in self.core)] = True
        return chosen & self.usable

    def pixels(self, chosen: np.ndarray) -> np.ndarray:
        """(point, 2) rows and columns in the stack."""
        pixels = np.empty((np.count_nonzero(chosen), 2), np.int64)
        for axis, (places, first) in enumerate(zip(np.nonzero(chosen), self.origin)):
            pixels[:, axis] = places + first
        return pixels

    def present(self, chosen: np.ndarray) -> np.ndarray:
        """Bool (point, date)."""
        if self.complete:
            return np.ones((np.count_nonzero(chosen), len(self.valid)), bool)
        return np.ascontiguousarray(self.valid[:, chosen].T)

    def series(self) -> np.ndarray:
        """A copy of the samples as (row, column, date)."""
        return _dates_last(self.samples)


def is_fading(series: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Whether the amplitude of (point, date) samples wanders slowly, as speckle's does."""
    amplitudes, dates = np.abs(series) * present, present.sum(axis=1)
    mean = (amplitudes.sum(axis=1) / dates).astype(np.float32)
    change = (amplitudes - mean[:, None]) * present
    power = np.sum(change**2, axis=1)
    limit = np.maximum(_FADING_MEMORY, 1.8 / np.sqrt(dates))  # above chance
    wanders = np.sum(change[:, 1:] * change[:, :-1], axis=1) > limit * power
    return wanders & (power > dates * (_FADING_DISPERSION * mean) ** 2)


@kernel(exact=True)
def _magnitudes(samples: np.ndarray) -> np.ndarray:
    """NumPy's `abs` is not vectorised for complex values before 1.25."""
    flat, result = samples.ravel(), np.empty(samples.size, np.float32)
    for at in range(len(flat)):
        result[at] = np.sqrt(np.float64(flat[at].real) ** 2 + np.float64(flat[at].imag) ** 2)
    return result.reshape(samples.shape)


@kernel
def _dates_last(samples: np.ndarray) -> np.ndarray:
    dates, rows, columns = samples.shape
    series = np.empty((rows, columns, dates), samples.dtype)
    for row in range(rows):
        for date in range(dates):
            for column in range(columns):
                series[row, column, date] = samples[date, row, column]
    return series
