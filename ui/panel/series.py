"""Time series of velocity points and of dated rasters, and the curves fitted to them."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from itertools import islice
from typing import Any

import numpy as np
from qgis.core import QgsFeatureRequest, QgsGeometry

from ...algorithms.errors import UserError
from ..pixels import Raster, decibels
from ..points import dated_fields, number
from ..resources import STYLE_PROPERTY, tr
from .cubes import finite_mean, pixels_at, require_data
from .shapes import Kind, Shape

MOST_POINTS = 20_000
_YEAR_DAYS = 365.25


class Fit(Enum):
    LINEAR = "linear"
    SEASONAL = "seasonal"
    ACCELERATING = "accelerating"


@dataclass(frozen=True)
class Series:
    place: Shape
    position: tuple[float, float]  # in the layer's CRS
    dates: list[datetime.date]
    values: np.ndarray
    unit: str
    fit: Fit | None
    velocity: float = np.nan  # as the layer has it, per year
    velocity_sd: float = np.nan
    note: str = ""

    columns = "x", "y", "date", "value", "fit", "unit"

    @property
    def days(self) -> np.ndarray:
        return np.array([(date - self.dates[0]).days for date in self.dates], float)

    def fitted(self, days: np.ndarray) -> tuple[np.ndarray, float]:
        """The curve at `days` since the first date, and its rate per year in mid-period.

        A straight line takes the layer's own velocity, so that the plot agrees with the map.
        """
        known = np.isfinite(self.values)
        design, values = self._design(self.days[known]), self.values[known]
        if self.fit is None or known.sum() < design.shape[1]:
            return np.full(len(days), np.nan), np.nan
        if self.fit is Fit.LINEAR and np.isfinite(self.velocity):
            terms = np.array([np.mean(values - self.velocity * design[:, 1]), self.velocity])
        else:
            terms = np.linalg.lstsq(design, values, rcond=None)[0]
        return self._design(days) @ terms, float(terms[1])

    def rows(self) -> Iterator[tuple[Any, ...]]:
        for date, value, fitted in zip(self.dates, self.values, self.fitted(self.days)[0]):
            yield *self.position, date.isoformat(), value, fitted, self.unit

    def _design(self, days: np.ndarray) -> np.ndarray:
        years = (days - self.days[-1] / 2) / _YEAR_DAYS
        terms = [np.ones_like(years), years]
        if self.fit is Fit.SEASONAL:
            terms += [np.sin(2 * np.pi * years), np.cos(2 * np.pi * years)]
        if self.fit is Fit.ACCELERATING:
            terms.append(years**2)
        return np.column_stack(terms)


def read_raster_series(layer: Any, place: Shape, fit: Fit) -> Series:
    raster = Raster(layer.source())
    order = np.argsort(raster.dates)
    pixels = pixels_at(raster, layer, place)[order]
    if raster.is_complex or layer.customProperty(STYLE_PROPERTY) == "backscatter":
        values, unit = decibels(finite_mean(raster.as_power(pixels))), "dB"
    else:
        values, unit = finite_mean(pixels), raster.bands[0].unit
    require_data(values, layer)
    dates = sorted(raster.dates)
    return Series(place, place.centre(layer), dates, values, unit, fit if unit == "mm" else None)


def read_point_series(layer: Any, place: Shape, fit: Fit) -> Series:
    """Of the point nearest to a click, or the mean of the points inside a polygon."""
    points = _inside(layer, place) if place.kind is Kind.POLYGON else _nearest(layer, place)
    if not points:
        raise UserError(tr("{} has no point there.").format(layer.name()))
    table = np.array([[number(cell) for cell in point.attributes()] for point in points])

    def column(name: str) -> np.ndarray:
        index = layer.fields().lookupField(name)
        return table[:, index] if index >= 0 else np.full(len(table), np.nan)

    parts = np.nan_to_num(column("part"), nan=1)
    table = table[parts == parts.min()]  # other parts of the network have another datum
    notes = [tr("not tied to the reference")] if parts.min() > 1 else []
    if place.kind is Kind.POLYGON:
        notes.insert(0, tr("mean of {}").format(len(table)))
        deviation = np.nan
    else:
        place = Shape(points[0].geometry(), layer.crs(), place.reach_on(layer))
        deviation = float(np.fmax(column("velocity_sd"), column("vel_sd"))[0])  # or a shapefile's
        notes[:0] = [points[0]["type"]] if _has_text(points[0], "type") else []
    fields = dated_fields(layer)
    values = finite_mean(table[:, list(fields.values())].T)
    require_data(values, layer)
    rates = float(finite_mean(column("velocity"))), deviation
    return Series(
        place, place.centre(layer), [*fields], values, "mm", fit, *rates, ", ".join(notes)
    )


def _nearest(layer: Any, place: Shape) -> list[Any]:
    """The search widens from a small box: on a distant view a click covers countless points."""
    click, reach = place.on(layer), place.reach_on(layer)
    for radius in reach / 4.0 ** np.arange(4, -1, -1):
        request = QgsFeatureRequest(click.boundingBox().buffered(float(radius))).setNoAttributes()
        near = [(click.distance(p.geometry()), p.id()) for p in layer.getFeatures(request)]
        if near and min(near)[0] <= radius:
            return [layer.getFeature(min(near)[1])]
    return []


def _inside(layer: Any, place: Shape) -> list[Any]:
    area = place.on(layer)
    engine = QgsGeometry.createGeometryEngine(area.constGet())
    engine.prepareGeometry()
    candidates = layer.getFeatures(QgsFeatureRequest(area.boundingBox()))
    inside = (point for point in candidates if engine.intersects(point.geometry().constGet()))
    points = list(islice(inside, MOST_POINTS + 1))
    if len(points) > MOST_POINTS:
        text = tr("That polygon holds more than {} points. Draw a smaller one.")
        raise UserError(text.format(MOST_POINTS))
    return points


def _has_text(point: Any, field: str) -> bool:
    return point.fieldNameIndex(field) >= 0 and isinstance(point[field], str)
