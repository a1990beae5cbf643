"""The graphical models in `models`, as toolbox algorithms."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingModelAlgorithm
from qgis.PyQt.QtGui import QIcon

from ..ui.resources import tr


class ReadyModel(QgsProcessingModelAlgorithm):
    """Its id is the file's name; that of a plain model would be its title."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self.fromFile(str(path))

    def createInstance(self) -> Any:
        return ReadyModel(self._path)

    def name(self) -> str:
        return self._path.stem

    def displayName(self) -> str:
        return tr(super().displayName())

    def group(self) -> str:
        return tr("Ready models")

    def groupId(self) -> str:
        return "models"

    def tags(self) -> list[str]:
        return ["sar", "radar", "model", "workflow"]

    def icon(self) -> QIcon:
        return self.provider().icon() if self.provider() else super().icon()


def ready_models() -> list[ReadyModel]:
    return [
        ReadyModel(path) for path in sorted(Path(__file__).with_name("models").glob("*.model3"))
    ]
