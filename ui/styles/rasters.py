"""Renderers for raster outputs."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from qgis import core
from qgis.PyQt.QtGui import QColor

from ..pixels import Raster, decibels
from . import ramps

_STOPS = 9
_MOST_CLASSES = 32
_DEEPEST_DB = 24  # below the brightest layer there are only sidelobes
_COMPOSITE_GAMMA = 1.6  # brings a linear stretch of power close to one in dB


class Scale(NamedTuple):
    low: float
    high: float
    colours: str
    unit: str = ""
    per_decade: float = 0  # 10 or 20: limits are dB, and the pixels are power or amplitude


def resolve(style: str, raster: Raster) -> str:
    """The style to draw with. "automatic" and unknown names are settled by the contents."""
    if raster.heights:
        return "layers"
    if raster.is_complex or style == "stack":
        return "backscatter"
    if style in _SCALES or style == "classes":
        return style
    unit, text = raster.bands[0].unit.lower(), raster.bands[0].description.lower()
    if unit in ("db", "intensity", "amplitude") or "intensity" in text or "backscatter" in text:
        return "backscatter"
    if "coherence" in text:
        return "coherence"
    if unit == "m":
        return "terrain" if "terrain" in text or "ground" in text else "height"
    return {"mm/yr": "velocity", "mm": "difference", "rad": "phase"}.get(unit, "quantity")


def draw(layer: Any, raster: Raster, style: str) -> None:
    layer.brightnessFilter().setGamma(1)
    if style == "classes":
        _draw_classes(layer, raster)
    elif style == "layers" and len(raster.bands) == 3:
        draw_composite(layer, raster)
    else:
        draw_band(layer, raster, style, _first_band(raster, style))


def draw_band(layer: Any, raster: Raster, style: str, band: int) -> None:
    """One band. Layers share one stretch, so that stepping through them shows real changes."""
    bands = _spread_bands(raster) if style == "layers" else [band]
    scale = _SCALES[style](raster.typical_values(bands), raster)
    shader = _shader(scale)
    wrapper = core.QgsRasterShader(shader.minimumValue(), shader.maximumValue())
    renderer = core.QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band)
    renderer.setClassificationMin(shader.minimumValue())
    renderer.setClassificationMax(shader.maximumValue())
    wrapper.setRasterShaderFunction(shader)
    renderer.setShader(wrapper)
    layer.brightnessFilter().setGamma(1)
    layer.setRenderer(renderer)


def draw_composite(layer: Any, raster: Raster) -> None:
    """Red for the highest of three layers and blue for the lowest, each stretched alone."""
    bands = [int(index) + 1 for index in np.argsort(raster.heights)[::-1]]
    renderer = core.QgsMultiBandColorRenderer(layer.dataProvider(), *bands)
    stretching = core.QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum
    for colour, band in zip(("Red", "Green", "Blue"), bands):
        values = raster.typical_values([band])
        low, high = np.percentile(values, [2, 98]) if len(values) else (0, 1)
        contrast = core.QgsContrastEnhancement(layer.dataProvider().dataType(band))
        contrast.setContrastEnhancementAlgorithm(stretching)
        contrast.setMinimumValue(float(low))
        contrast.setMaximumValue(float(high))
        getattr(renderer, f"set{colour}ContrastEnhancement")(contrast)
    layer.setRenderer(renderer)
    if raster.decibels_per_decade == 10:
        layer.brightnessFilter().setGamma(_COMPOSITE_GAMMA)


def _draw_classes(layer: Any, raster: Raster) -> None:
    values = np.unique(raster.typical_values([1]).round())
    if not len(values) or values[-1] - values[0] >= _MOST_CLASSES:
        draw_band(layer, raster, "quantity", 1)
        return
    classes = [
        core.QgsPalettedRasterRenderer.Class(
            value, QColor(ramps.DISTINCT[value % len(ramps.DISTINCT)]), str(value)
        )
        for value in range(int(values[0]), int(values[-1]) + 1)
    ]
    layer.setRenderer(core.QgsPalettedRasterRenderer(layer.dataProvider(), 1, classes))


def _first_band(raster: Raster, style: str) -> int:
    if style == "layers":  # the brightest one; the ends of the range are usually empty
        return max(_spread_bands(raster), key=lambda band: _median(raster.typical_values([band])))
    # A displacement series starts at zero.
    return len(raster.bands) if style in ("velocity", "difference") and raster.dates else 1


def _spread_bands(raster: Raster) -> list[int]:
    return sorted({round(number) for number in np.linspace(1, len(raster.bands), 9)})


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if len(values) else -math.inf


def _shader(scale: Scale) -> Any:
    ramp = ramps.gradient(scale.colours)
    items = []
    for share in np.linspace(0, 1, _STOPS):
        level = scale.low + share * (scale.high - scale.low)
        value = 10 ** (level / scale.per_decade) if scale.per_decade else level
        text = ramps.label(level, scale.unit)
        items.append(core.QgsColorRampShader.ColorRampItem(value, ramp.color(share), text))
    shader = core.QgsColorRampShader(items[0].value, items[-1].value, ramp)
    shader.setColorRampItemList(items)
    legend = core.QgsColorRampLegendNodeSettings()
    legend.setSuffix(f" {scale.unit}" if scale.unit else "")
    legend.setUseContinuousLegend(not scale.per_decade)  # a bar would be linear in power
    shader.setLegendSettings(legend)
    return shader


def _power(values: np.ndarray, raster: Raster, colours: str, deepest: float) -> Scale:
    levels = decibels(raster.as_power(values))
    levels = levels[np.isfinite(levels)]
    low, high = np.percentile(levels, [2, 99]) if len(levels) else (-20, 0)
    step = max(1, round(2 * min(high - low, deepest) / (_STOPS - 1))) / 2
    top = math.ceil(high)
    return Scale(top - step * (_STOPS - 1), top, colours, "dB", raster.decibels_per_decade)


def _height(values: np.ndarray, raster: Raster) -> Scale:
    low, high = ramps.rounded_range(values)
    from_the_ground = -0.1 * high <= low <= 0.7 * high
    return Scale(0 if from_the_ground else low, high, ramps.VIRIDIS, raster.bands[0].unit)


def _diverging(values: np.ndarray, raster: Raster) -> Scale:
    return Scale(*ramps.symmetric_range(values), ramps.RED_YELLOW_BLUE, raster.bands[0].unit)


def _sequential(colours: str) -> Any:
    return lambda values, raster: Scale(*ramps.rounded_range(values), colours, raster.bands[0].unit)


_SCALES = {
    "backscatter": lambda values, raster: _power(values, raster, ramps.GREYS, math.inf),
    "layers": lambda values, raster: _power(values, raster, ramps.MAGMA, _DEEPEST_DB),
    "height": _height,
    "terrain": _sequential(ramps.CIVIDIS),
    "quantity": _sequential(ramps.VIRIDIS),
    "velocity": _diverging,
    "difference": _diverging,
    "coherence": lambda *_: Scale(0, 1, ramps.MAGMA),
    "phase": lambda *_: Scale(-math.pi, math.pi, ramps.TWILIGHT, "rad"),
}
