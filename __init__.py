"""SAR Strata: georeferenced layers from stacks of coregistered radar images."""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    """The entry point that QGIS calls."""
    from .plugin import SarStrataPlugin

    return SarStrataPlugin(iface)
