"""Icons and translated text."""

from __future__ import annotations

from pathlib import Path

from qgis.PyQt.QtCore import QCoreApplication
from qgis.PyQt.QtGui import QIcon

_ICONS = Path(__file__).parents[1] / "icons"


def icon_path(name: str) -> str:
    return str(_ICONS / f"{name}.svg")


def icon(name: str) -> QIcon:
    return QIcon(icon_path(name))


def tr(text: str) -> str:
    return QCoreApplication.translate("SarStrata", text)
