"""Where QGIS looks for a file's style: in a .qml beside it, or inside a GeoPackage."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from osgeo import gdal, ogr
from qgis.core import QgsMapLayer
from qgis.PyQt.QtXml import QDomDocument

from ...algorithms.errors import UserError
from ..resources import tr

_STYLE_TABLE = "layer_styles"
_UNUSED_COLUMNS = "f_table_catalog", "f_table_schema", "styleSLD", "description", "owner", "ui"


def as_qml(layer: Any) -> str:
    category = QgsMapLayer.StyleCategory
    wanted = category.Symbology | category.Temporal | category.Elevation | category.CustomProperties
    document = QDomDocument()
    layer.exportNamedStyle(document, categories=wanted)
    root = document.documentElement()
    root.removeChild(root.firstChildElement("noData"))  # the file's own setting shall hold
    return document.toString(2)


def store(qml: str, path: Path) -> None:
    """A GeoPackage holds its style itself, so it may share its name with a raster."""
    if path.suffix.lower() != ".gpkg":
        path.with_suffix(".qml").write_text(qml, encoding="utf-8")
        return
    try:
        _store_in_package(qml, path)
    except RuntimeError as error:
        raise UserError(str(error)) from error


def _store_in_package(qml: str, path: Path) -> None:
    """QGIS's own way leaves the file in WAL mode, which fails on a read-only disk."""
    package = gdal.OpenEx(str(path), gdal.OF_VECTOR | gdal.OF_UPDATE)
    if package is None:
        raise UserError(tr("It is in use."))
    features = package.GetLayer(0)
    texts = {
        **dict.fromkeys(_UNUSED_COLUMNS, ""),
        "f_table_name": features.GetName(),
        "f_geometry_column": features.GetGeometryColumn(),
        "styleName": features.GetName(),
        "styleQML": qml,
    }
    table = package.CreateLayer(_STYLE_TABLE, None, ogr.wkbNone, ["FID=id", "OVERWRITE=YES"])
    for name in texts:
        table.CreateField(ogr.FieldDefn(name, ogr.OFTString))
    flag = ogr.FieldDefn("useAsDefault", ogr.OFTInteger)
    flag.SetSubType(ogr.OFSTBoolean)
    table.CreateField(flag)
    table.CreateField(ogr.FieldDefn("update_time", ogr.OFTDateTime))
    row = ogr.Feature(table.GetLayerDefn())
    for name, value in {**texts, "useAsDefault": 1}.items():
        row.SetField(name, value)
    table.CreateFeature(row)
