"""The panel itself: it reads the chosen layer at the picked places, and plots them."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsProject, QgsVectorLayer
from qgis.gui import QgsDockWidget
from qgis.PyQt import QtWidgets
from qgis.PyQt.QtCore import Qt, QTimer

from ...algorithms.errors import UserError
from ..resources import TITLE, tr
from ..styles.ramps import DISTINCT
from .controls import BandSlider, OverlayBox
from .cubes import read_profile, read_tomogram
from .layers import PLOTTABLE, Content, Inventory, LayerChooser
from .plot_view import PlotView, export_csv, export_png
from .plots import Sheet
from .series import Fit, read_point_series, read_raster_series
from .shapes import Kind, Shape
from .tool import Marks
from .toolbar import PanelToolBar


class ProfilePanel(QgsDockWidget):
    def __init__(self, iface: Any) -> None:
        super().__init__(TITLE, iface.mainWindow())
        self.setObjectName("SarStrataPanel")
        self._iface = iface
        self._inventory = Inventory()
        self._marks = Marks(iface.mapCanvas())
        self._readings: list[Any] = []
        self._build()
        # A layer enters the tree after the project announces it, and a project brings many.
        self._soon = QTimer(self, singleShot=True, interval=0, timeout=self._list_layers)
        project = QgsProject.instance()
        self._links: list[tuple[Any, Any]] = [
            (project.layerTreeRoot().layerOrderChanged, self._list_soon),
            (project.layerTreeRoot().nameChanged, self._list_soon),
            (project.layersRemoved, self._list_soon),
            (iface.currentLayerChanged, self._follow),
            (iface.mapCanvas().destinationCrsChanged, self._display),
        ]
        for signal, slot in self._links:
            signal.connect(slot)
        self.closed.connect(self._put_away)

    def open(self) -> None:
        self.setUserVisible(True)
        self._list_layers()
        self._follow(self._iface.activeLayer())
        self.toolbar.use(Kind.POINT)

    def release(self) -> None:
        for signal, slot in self._links:
            signal.disconnect(slot)
        self._soon.stop()
        self._put_away()
        self.toolbar.release()

    def pick(self, place: Shape, keep: bool = False) -> None:
        """Plot `place`, beside the earlier ones if `keep`. A miss leaves the plot as it is."""
        try:
            reading = self._read(place)
        except UserError as error:
            self._say(str(error))
            return
        comparable = (keep or self.toolbar.compare.isChecked()) and place.kind is not Kind.LINE
        earlier = [old for old in self._readings if comparable and type(old) is type(reading)]
        self._readings = [*earlier, reading][-len(DISTINCT) :]
        self._display()

    def _build(self) -> None:
        self.toolbar = PanelToolBar(self._iface)
        self.toolbar.picked.connect(self.pick)
        self.toolbar.selection.triggered.connect(self._pick_selection)
        self.toolbar.erase.triggered.connect(self._clear)
        self.toolbar.png.triggered.connect(lambda: self._export("png", export_png))
        self.toolbar.csv.triggered.connect(lambda: self._export("csv", export_csv))
        self.chooser = LayerChooser()
        self.chooser.activated.connect(self._attach)
        self.overlay_box = OverlayBox(self._inventory)
        self.overlay_box.changed.connect(self._read_again)
        self.fit = QtWidgets.QComboBox()
        self.fit.addItems(
            [tr("Linear fit"), tr("Linear and seasonal fit"), tr("Fit with acceleration")]
        )
        self.fit.activated.connect(self._read_again)
        self.plot = PlotView()
        self.bands = BandSlider()
        self.bands.moved.connect(self._display)
        self.message = QtWidgets.QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.setWidget(QtWidgets.QWidget())
        layout = QtWidgets.QVBoxLayout(self.widget())
        layout.setContentsMargins(4, 0, 4, 4)
        for widget in (self.toolbar, self.chooser, self.fit, self.overlay_box):
            layout.addWidget(widget)
        for widget in (self.plot, self.message, self.bands):
            layout.addWidget(widget)

    @property
    def _content(self) -> Content:
        return self._inventory.of(self.chooser.layer())

    def _list_soon(self, *_: Any) -> None:
        self._soon.start()

    def _list_layers(self) -> None:
        if self.isVisible():
            self.chooser.offer(self._inventory.layers(*PLOTTABLE), self.chooser.currentData())
            self._attach()

    def _follow(self, layer: Any) -> None:
        if self.isVisible() and self._inventory.of(layer) in PLOTTABLE:
            self.chooser.offer(self._inventory.layers(*PLOTTABLE), layer.id())
            self._attach()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self._list_soon()

    def _attach(self) -> None:
        layer, content = self.chooser.layer(), self._content
        self.fit.setVisible(content in (Content.DATED_POINTS, Content.DATED_RASTER))
        self.toolbar.pick[Kind.LINE].setEnabled(content is Content.LAYERS)
        self.overlay_box.attach(layer if content is Content.LAYERS else None)
        self._read_again()
        try:
            self.bands.attach(layer if content in (Content.LAYERS, Content.DATED_RASTER) else None)
        except UserError as error:
            self._say(str(error))

    def _read(self, place: Shape) -> Any:
        layer, content = self.chooser.layer(), self._content
        if content is Content.LAYERS:
            read = read_tomogram if place.kind is Kind.LINE else read_profile
            return read(layer, place, self.overlay_box.overlays())
        if content not in PLOTTABLE:
            raise UserError(tr("There is no layer to plot."))
        if place.kind is Kind.LINE:
            raise UserError(tr("A line needs tomographic layers. Click a point instead."))
        series = read_point_series if content is Content.DATED_POINTS else read_raster_series
        return series(layer, place, list(Fit)[self.fit.currentIndex()])

    def _read_again(self) -> None:
        self._pick_all([reading.place for reading in self._readings])
        self._say("")  # places picked on another layer need no complaint

    def _pick_all(self, places: list[Shape]) -> None:
        self._clear()
        for place in places:
            self.pick(place, keep=True)

    def _pick_selection(self) -> None:
        layer = self._iface.activeLayer()
        ids = layer.selectedFeatureIds() if isinstance(layer, QgsVectorLayer) else []
        shapes = [layer.getFeature(id).geometry() for id in sorted(ids)[: len(DISTINCT)]]
        reach = layer.extent().width() * 1e-9 + 1e-9 if ids else 0
        places = [Shape(shape, layer.crs(), reach) for shape in shapes if not shape.isEmpty()]
        if places:
            self._pick_all(places)
        else:
            self._say(tr("Select points, a line or polygons in the current layer first."))

    def _clear(self) -> None:
        self._readings = []
        self._display()

    def _put_away(self) -> None:
        self.toolbar.put_down()
        self._clear()

    def _display(self) -> None:
        if self._content is Content.LAYERS:
            hint = tr("Click the map for a profile. A right click ends a line or a polygon.")
        elif self._content in PLOTTABLE:
            hint = tr("Click a point for its series. Hold Ctrl to compare several.")
        else:
            hint = tr("Add tomographic layers or velocity points to the project.")
        self.plot.display(Sheet(self._readings, self.bands.map_height()), hint)
        self._marks.show([reading.place for reading in self._readings])
        for action in (self.toolbar.erase, self.toolbar.png, self.toolbar.csv):
            action.setEnabled(bool(self._readings))
        self._say("")

    def _say(self, text: str) -> None:
        self.message.setText(text)
        self.message.setVisible(bool(text))

    def _export(self, ending: str, write: Callable[[Sheet, Path], None]) -> None:
        folder, kinds = QgsProject.instance().homePath(), f"{ending.upper()} (*.{ending})"
        dialog = QtWidgets.QFileDialog(self, tr("Export the plot"), folder, kinds)
        dialog.setAcceptMode(QtWidgets.QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(ending)
        if dialog.exec():
            path = Path(dialog.selectedFiles()[0])
            try:
                write(self.plot.sheet, path)
                self._say(tr("Saved {}.").format(path))
            except OSError as error:
                self._say(tr("{} cannot be written ({}).").format(path, error.strerror))
        dialog.deleteLater()
