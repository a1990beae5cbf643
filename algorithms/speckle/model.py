"""What the filters take and return."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..core.windows import Window

TINY = 1e-20  # stands in for zero power under a logarithm or a division


class Correlation(NamedTuple):
    """Correlation of speckle intensity between pixels 1, 2, ... rows or columns apart."""

    rows: tuple[float, ...] = ()
    columns: tuple[float, ...] = ()

    @property
    def lengths(self) -> tuple[float, float]:
        """Pixels per independent sample along each axis."""
        return 1 + 2 * sum(self.rows), 1 + 2 * sum(self.columns)

    def independent(self, pixels: Any) -> Any:
        """How many independent samples a compact group of `pixels` pixels holds."""
        return 1 + np.maximum(pixels - 1, 0) / (self.lengths[0] * self.lengths[1])

    def inflation(self, sigmas: tuple[float, float]) -> float:
        """The variance of a Gaussian local mean, over its variance for uncorrelated speckle."""
        factor = 1.0
        for values, sigma in zip(self, sigmas):
            lags = np.arange(1, len(values) + 1)
            factor *= 1 + 2 * float(np.dot(values, np.exp(-((lags / sigma) ** 2) / 4)))
        return factor


class Speckled(NamedTuple):
    """One acquisition. All its planes are averaged with the same weights."""

    planes: np.ndarray  # float32 (plane, row, column), finite, 0 where not valid
    valid: np.ndarray  # bool (row, column)
    looks: Any = 1.0  # a number, or one per pixel
    correlation: Correlation = Correlation()
    channels: int = 1  # the first planes are intensities of like brightness; they set the weights

    @property
    def intensities(self) -> np.ndarray:
        """The channels' power, with the negative values of noise subtraction raised to zero."""
        return np.maximum(self.planes[: self.channels], 0)

    def only(self, keep: np.ndarray) -> Speckled:
        return self._replace(planes=self.planes * keep, valid=self.valid & keep)

    def cropped(self, window: Window) -> Speckled:
        """For an image with one number of looks."""
        return self._replace(planes=self.planes[(..., *window)], valid=self.valid[window])


class Filtered(NamedTuple):
    planes: np.ndarray  # float32 (plane, row, column); meaningless where the input is not valid
    looks: np.ndarray  # float32 (row, column): independent looks behind each pixel

    def cropped(self, window: Window) -> Filtered:
        return Filtered(self.planes[(..., *window)], self.looks[(..., *window)])
