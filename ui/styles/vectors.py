"""Renderers for point outputs and outlines."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis import core

from ..points import number
from ..resources import tr
from . import ramps

# The field that each style colours by, and its unit.
POINT_STYLES = {
    "velocity_points": ("velocity", "mm/yr"),
    "height_points": ("height", "m"),
    "power_points": ("power_db", "dB"),
}
_SAMPLE = 3000
_CLASSES = 11
_BEYOND = 1e6  # the outer classes are open-ended
_OWN_DATUM = 10 * _BEYOND


def resolve(style: str, layer: Any) -> str:
    """The style to draw with, as far as the layer's shapes and fields allow; else empty."""
    shape = core.QgsWkbTypes.geometryDisplayString(layer.geometryType())
    if shape != "Point":
        return "outlines" if shape == "Polygon" else ""
    possible = [name for name, (field, _) in POINT_STYLES.items() if _has(layer, field)]
    possible += ["height_points"] * core.QgsWkbTypes.hasZ(layer.wkbType())
    return style if style in possible else next(iter(possible), "")


def draw(layer: Any, style: str) -> None:
    if style == "velocity_points":
        layer.setRenderer(_velocity_renderer(layer))
    elif style in POINT_STYLES:
        layer.setRenderer(_sequential_renderer(layer, *POINT_STYLES[style]))
    elif style == "outlines":
        outline = {"style": "no", "outline_color": "#404040", "outline_width": "0.4"}
        layer.setRenderer(core.QgsSingleSymbolRenderer(core.QgsFillSymbol.createSimple(outline)))


def _velocity_renderer(layer: Any) -> Any:
    low, high = ramps.symmetric_range(_typical_values(layer, "velocity"))
    half = (high - low) / (_CLASSES - 1) / 2  # so that the middle class straddles zero
    edges = np.linspace(low + half, high - half, _CLASSES - 1)
    classes = _classes(edges, ramps.RED_YELLOW_BLUE, "mm/yr", {"outline_style": "no", "size": "1"})
    if not _has(layer, "part"):
        return core.QgsGraduatedSymbolRenderer("velocity", classes)
    # Such velocities cannot be compared with the others, so they get no colour of the scale.
    marker = _marker({"name": "triangle", "color": "#9a9a9a", "outline_style": "no", "size": "1.6"})
    text = tr("not tied to the reference")
    classes.append(core.QgsRendererRange(_OWN_DATUM - 1, _OWN_DATUM + 1, marker, text))
    expression = f'CASE WHEN "part" > 1 THEN {_OWN_DATUM:.0f} ELSE "velocity" END'
    return core.QgsGraduatedSymbolRenderer(expression, classes)


def _sequential_renderer(layer: Any, field: str, unit: str) -> Any:
    field = field if _has(layer, field) else ""
    low, high = ramps.rounded_range(_typical_values(layer, field), tail=2)
    step = ramps.round_up((high - low) / _CLASSES, (1, 2, 5, 10))
    edges = step * np.arange(low // step + 1, max(np.ceil(high / step), low // step + 2))
    look = {"outline_color": "#303030", "outline_width": "0.1", "size": "2"}
    classes = _classes(edges, ramps.VIRIDIS, unit, look)
    return core.QgsGraduatedSymbolRenderer(field or "z($geometry)", classes)


def _classes(edges: np.ndarray, colours: str, unit: str, look: dict[str, str]) -> list[Any]:
    ramp = ramps.gradient(colours)
    limits = [-_BEYOND, *map(float, edges), _BEYOND]
    classes = []
    for index, (low, high) in enumerate(zip(limits, limits[1:])):
        if index == 0:
            text = f"≤ {ramps.label(high, unit)}"
        elif index == len(edges):
            text = f"> {ramps.label(low, unit)}"
        else:
            text = tr("{} to {}").format(ramps.label(low), ramps.label(high, unit))
        marker = _marker({**look, "color": ramp.color(index / len(edges)).name()})
        classes.append(core.QgsRendererRange(low, high, marker, text))
    return classes


def _marker(look: dict[str, str]) -> Any:
    return core.QgsMarkerSymbol.createSimple(look)


def _typical_values(layer: Any, field: str) -> np.ndarray:
    """Of a field, or else of Z, at points from all over the layer."""
    request = core.QgsFeatureRequest().setSubsetOfAttributes([field] * bool(field), layer.fields())
    if layer.featureCount() > _SAMPLE:
        ids = np.linspace(1, layer.featureCount() - 1, _SAMPLE).astype(int)
        request.setFilterFids(ids.tolist())
    values = np.array(
        [
            number(point[field]) if field else point.geometry().vertexAt(0).z()
            for point in layer.getFeatures(request)
        ]
    )
    return values[np.isfinite(values)]


def _has(layer: Any, field: str) -> bool:
    return layer.fields().lookupField(field) >= 0
