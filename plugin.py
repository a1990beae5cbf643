"""Registration with QGIS."""

from __future__ import annotations

import sys
from typing import Any

from qgis import utils
from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication

from .processing_provider import settings
from .processing_provider.provider import SarStrataProvider
from .ui.interpreter import worker_python
from .ui.resources import load_translation


class SarStrataPlugin:
    def __init__(self, iface: Any) -> None:
        self.desktop: Any = None
        self._iface = iface
        self._provider: SarStrataProvider | None = None
        self._translator = load_translation(QgsApplication.locale())
        if self._translator is not None:
            QCoreApplication.installTranslator(self._translator)

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = SarStrataProvider()
            QgsApplication.processingRegistry().addProvider(self._provider)
            self._provider.load_models()

    def initGui(self) -> None:
        from .ui.desktop import Desktop

        self.initProcessing()
        self.desktop = Desktop(self._iface, lambda: worker_python(settings.interpreter()))

    def unload(self) -> None:
        if self.desktop is not None:
            self.desktop.close()
            self.desktop = None
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
            self._provider = None
        if self._translator is not None:
            QCoreApplication.removeTranslator(self._translator)
        _hand_over_modules()


def _hand_over_modules() -> None:
    """QGIS forgets only modules named in import statements; the rest would outlive an upgrade."""
    package = __name__.partition(".")[0]
    forgotten = getattr(utils, "_plugin_modules", {}).get(package, set())
    forgotten.update(name for name in list(sys.modules) if name.partition(".")[0] == package)
