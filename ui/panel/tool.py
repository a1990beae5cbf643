"""The map tool that picks a point, a line or a polygon, and the marks that stay on the map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import QgsGeometry
from qgis.gui import QgsMapTool, QgsRubberBand
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor

from ..styles.ramps import DISTINCT
from .shapes import Kind, Shape

_REACH_PIXELS = 10
_KEEP = Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.ShiftModifier


class Marks:
    """Shapes drawn on the canvas, in the colours of their curves."""

    def __init__(self, canvas: Any) -> None:
        self._canvas = canvas
        self._bands: list[Any] = []

    def show(self, shapes: Sequence[Shape]) -> None:
        for band in self._bands:
            self._canvas.scene().removeItem(band)
        self._bands = [self._band(shape, QColor(name)) for shape, name in zip(shapes, DISTINCT)]

    def _band(self, shape: Shape, colour: QColor) -> Any:
        band = QgsRubberBand(self._canvas, shape.geometry.type())
        band.setToGeometry(shape.geometry, shape.crs)
        band.setStrokeColor(colour)
        band.setSecondaryStrokeColor(QColor("white"))
        colour.setAlpha(255 if shape.kind is Kind.POINT else 40)
        band.setFillColor(colour)
        band.setWidth(2)
        band.setIconSize(9)
        return band


class PickTool(QgsMapTool):
    """Left clicks add vertices; a right click, a double click or Enter ends; Escape cancels."""

    picked = pyqtSignal(object, bool)  # the Shape, and whether Ctrl or Shift was held

    def __init__(self, canvas: Any, kind: Kind) -> None:
        super().__init__(canvas)
        self._kind = kind
        self._vertices: list[Any] = []
        self._sketch = Marks(canvas)
        self._in_double_click = False
        self.setCursor(Qt.CursorShape.CrossCursor)

    def canvasReleaseEvent(self, event: Any) -> None:
        if self._in_double_click:
            self._in_double_click = False
        elif event.button() == Qt.MouseButton.RightButton:
            self._finish(event)
        elif event.button() == Qt.MouseButton.LeftButton:
            if event.mapPoint() not in self._vertices[-1:]:
                self._vertices.append(event.mapPoint())
            if self._kind is Kind.POINT:
                self._finish(event)

    def canvasDoubleClickEvent(self, event: Any) -> None:
        self._in_double_click = True
        self._finish(event)

    def canvasMoveEvent(self, event: Any) -> None:
        if self._vertices:
            self._sketch.show([self._shape([*self._vertices, event.mapPoint()])])

    def keyPressEvent(self, event: Any) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self._reset()
        elif event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self._finish(event)

    def deactivate(self) -> None:
        self._reset()
        super().deactivate()

    def _finish(self, event: Any) -> None:
        vertices = self._vertices
        self._reset()
        if len(vertices) > list(Kind).index(self._kind):
            self.picked.emit(self._shape(vertices), bool(event.modifiers() & _KEEP))

    def _reset(self) -> None:
        self._vertices = []
        self._sketch.show([])

    def _shape(self, vertices: list[Any]) -> Shape:
        if len(vertices) == 1:
            geometry = QgsGeometry.fromPointXY(vertices[0])
        elif self._kind is Kind.LINE or len(vertices) == 2:
            geometry = QgsGeometry.fromPolylineXY(vertices)
        else:
            geometry = QgsGeometry.fromPolygonXY([vertices])
        view = self.canvas().mapSettings()
        return Shape(geometry, view.destinationCrs(), _REACH_PIXELS * view.mapUnitsPerPixel())
