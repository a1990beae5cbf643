"""The provider, which offers every algorithm class in this package."""

from __future__ import annotations

import importlib

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..algorithms.workflows.catalogue import all_specs
from ..ui.resources import icon, icon_path
from . import settings


class SarStrataProvider(QgsProcessingProvider):
    def id(self) -> str:
        return "sarstrata"

    def name(self) -> str:
        return "SAR Strata"

    def icon(self) -> QIcon:
        return icon("sarstrata")

    def svgIconPath(self) -> str:
        return icon_path("sarstrata")

    def load(self) -> bool:
        settings.register(self.name(), self.icon())
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        settings.unregister()

    def loadAlgorithms(self) -> None:
        for spec in all_specs():
            module = importlib.import_module(f".{spec.module}", __package__)
            self.addAlgorithm(module.Algorithm())

    def supportsNonFileBasedOutput(self) -> bool:
        return False

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff", "vrt"]

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return ["gpkg", "shp", "csv", "geojson", "fgb"]
