"""How finished outputs appear in QGIS: styled, named, and with the style stored for later."""

from __future__ import annotations

from collections import deque
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
)

from ..algorithms.errors import UserError
from ..algorithms.workflows.catalogue import Spec
from ..algorithms.workflows.options import Kind
from ..ui.resources import tr

# QGIS calls these after the algorithm is gone, and only while their Python objects live.
_waiting: deque[Any] = deque(maxlen=4096)


class _Output(NamedTuple):
    key: str
    label: str
    path: str
    style: str
    is_raster: bool
    is_parameter: bool  # the user has said whether to load it


def present_outputs(spec: Spec, results: dict[str, Any], context: Any, feedback: Any) -> None:
    # Rasters go last: if a shapefile has the same name, they keep the one .qml.
    for output in sorted(_styled_outputs(spec, results), key=lambda output: output.is_raster):
        _store_style(output, feedback)
        if not output.is_parameter and context.project():
            hints = QgsProcessingUtils.LayerHint
            hint = hints.Raster if output.is_raster else hints.Vector
            details = QgsProcessingContext.LayerDetails(
                tr(output.label), context.project(), output.key, hint
            )
            context.addLayerToLoadOnCompletion(output.path, details)
        if context.willLoadLayerOnCompletion(output.path):
            details = context.layerToLoadOnCompletionDetails(output.path)
            _waiting.append(_Styler(output, details.name or tr(output.label)))
            details.setPostProcessor(_waiting[-1])


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, output: _Output, name: str) -> None:
        super().__init__()
        self._output = output
        self._name = name

    def postProcessLayer(self, layer: Any, _context: Any, feedback: Any) -> None:
        from ..ui.styles.styling import apply_style

        try:
            unit = apply_style(layer, self._output.style)
        except UserError as error:
            feedback.pushWarning(str(error))
            return
        name = f"{self._name} ({unit})" if unit and f"({unit})" not in self._name else self._name
        path = Path(self._output.path)
        named_by_user = Path(QgsProcessingUtils.tempFolder()) not in path.parents
        layer.setName(
            f"{name} – {path.stem}" if named_by_user and self._output.is_parameter else name
        )


def _styled_outputs(spec: Spec, results: dict[str, Any]) -> list[_Output]:
    declared = [(o.key, o.label, o.style, o.kind is Kind.RASTER_OUTPUT, True) for o in spec.options]
    declared += [(r.key, r.label, r.style, r.kind == "raster", False) for r in spec.results]
    return [
        _Output(key, label, results[key], style, is_raster, is_parameter)
        for key, label, style, is_raster, is_parameter in declared
        if style and results.get(key)
    ]


def _store_style(output: _Output, feedback: Any) -> None:
    from ..ui.styles.styling import store_raster_style, store_vector_style

    store = store_raster_style if output.is_raster else store_vector_style
    try:
        store(Path(output.path).expanduser(), output.style)
    except (UserError, OSError) as error:  # the result itself is complete
        feedback.pushWarning(tr("The style of {} was not saved: {}").format(output.path, error))
