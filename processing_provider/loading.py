"""How finished outputs appear in QGIS."""

from __future__ import annotations

from typing import Any

from ..algorithms.workflows.catalogue import Spec
from ..ui.resources import tr


def present_outputs(spec: Spec, results: dict[str, Any], context: Any, feedback: Any) -> None:
    for option in spec.options:
        path = results.get(option.key)
        if option.style and path and context.willLoadLayerOnCompletion(path):
            context.layerToLoadOnCompletionDetails(path).name = tr(option.label)
