"""Elevation and temporal properties, as far as the running QGIS has them."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
from qgis.core import Qgis, QgsDateTimeRange, QgsDoubleRange, QgsWkbTypes
from qgis.PyQt.QtCore import QDateTime, Qt

from ..pixels import Raster
from ..points import dated_fields

_HAS_PROFILES = Qgis.QGIS_VERSION_INT >= 32600
_HAS_RANGE_PER_BAND = Qgis.QGIS_VERSION_INT >= 33800
_DAY = datetime.timedelta(days=1)


def describe_raster(layer: Any, raster: Raster, style: str) -> None:
    if style in ("height", "terrain") and _HAS_PROFILES:
        layer.elevationProperties().setEnabled(True)
    if len(raster.heights) > 1 and _HAS_RANGE_PER_BAND:
        elevation = layer.elevationProperties()
        elevation.setMode(Qgis.RasterElevationMode.FixedRangePerBand)
        elevation.setFixedRangePerBand(_slabs(raster.heights))
        elevation.setEnabled(True)
    describe_dates(layer, raster.dates)


def describe_points(layer: Any) -> None:
    if QgsWkbTypes.hasZ(layer.wkbType()) and _HAS_PROFILES:
        layer.elevationProperties().setClamping(Qgis.AltitudeClamping.Absolute)
    dates = list(dated_fields(layer))
    if dates:
        temporal = layer.temporalProperties()
        temporal.setMode(Qgis.VectorTemporalMode.FixedTemporalRange)
        temporal.setFixedTemporalRange(_period(dates[0], dates[-1] + _DAY))
        temporal.setIsActive(True)


def _slabs(heights: Sequence[float]) -> dict[int, Any]:
    """Each band reaches halfway to its neighbours."""
    order = np.argsort(heights)
    levels = np.pad(np.sort(heights), 1, "reflect", reflect_type="odd")
    edges = ((levels[1:] + levels[:-1]) / 2).tolist()
    return {
        int(index) + 1: QgsDoubleRange(low, high, True, False)
        for index, low, high in zip(order, edges, edges[1:])
    }


def describe_dates(layer: Any, dates: Sequence[datetime.date]) -> None:
    """Each band of a raster lasts until the next date."""
    if len(dates) < 2:
        return
    temporal, ordered = layer.temporalProperties(), sorted(dates)
    ends = dict(zip(ordered, [*ordered[1:], ordered[-1] + _DAY]))
    if _HAS_RANGE_PER_BAND:
        temporal.setMode(Qgis.RasterTemporalMode.FixedRangePerBand)
        temporal.setFixedRangePerBand(
            {band: _period(date, ends[date]) for band, date in enumerate(dates, 1)}
        )
    else:
        temporal.setMode(Qgis.RasterTemporalMode.FixedTemporalRange)
        temporal.setFixedTemporalRange(_period(ordered[0], ends[ordered[-1]]))
    temporal.setIsActive(True)


def _period(start: datetime.date, end: datetime.date) -> Any:
    first, last = (
        QDateTime.fromString(f"{day.isoformat()}T00:00:00Z", Qt.DateFormat.ISODate)
        for day in (start, end)
    )
    return QgsDateTimeRange(first, last, True, False)
