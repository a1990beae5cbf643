"""Writing the points and rasters of a velocity map as its blocks come in."""

from __future__ import annotations

import datetime
from collections import deque
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.checkpoints import Arrays
from ...engine.run import Run
from ...errors import UserError
from ...io.rasters.datasets import Window
from ...io.rasters.writer import Band, Layout
from ...io.vectors.points import Column, PointEncoder, PointWriter, check_field_count
from ..outputs import RasterOutput
from ..specs.velocity_map import VelocityMapOptions
from .velocity_placement import Placement
from .velocity_scene import Scene

SIGN = "Line of sight, positive towards the sensor: subsidence is negative"
_BANDS = {
    "velocity": Band("velocity", "mm/yr", sparse=True),
    "velocity_sd": Band("velocity_sd", "mm/yr", sparse=True),
    "coherence": Band("coherence", sparse=True),
    "height": Band("dem_error", "m", sparse=True),
    "incidence": Band("incidence", "degree", sparse=True),
    "part": Band("part", sparse=True),
    "reliability": Band("reliability", sparse=True),
}
_FIELD_BYTES = 10
_DATE_FIELDS = "first_date", "last_date", "step_date"
_SHORT_NAMES = {  # a Shapefile's field names have ten letters
    "velocity_sd": "vel_sd",
    "acceleration": "accel",
    "seasonal_amplitude": "seasonal",
    "reliability": "reliable",
}


@dataclass(frozen=True)
class Delivery:
    """What a block task must send back for the outputs."""

    dates: tuple[datetime.date, ...]
    encoder: PointEncoder | None
    displacement: bool
    aps: bool

    def encode(self, found: Arrays, first_id: int) -> Arrays:
        if self.encoder is None:
            return {}
        days = np.array([*self.dates, None], "datetime64[D]")
        fields = {
            **found,
            **{short: found[name] for name, short in _SHORT_NAMES.items()},
            **{name: days[np.nan_to_num(found[name], nan=-1).astype(int)] for name in _DATE_FIELDS},
            "dem_error": found["height"],
            "type": np.where(found["is_ds"], "DS", "PS"),
            **dict(zip(map(_field_name, self.dates), found["displacement"].T)),
        }
        return {"points": self.encoder.encode((found["x"], found["y"]), fields, first_id)}


def _field_name(date: datetime.date) -> str:
    return f"D{date:%Y%m%d}"


class VelocityOutputs:
    """A context manager. Create it before the long part of a run, because it checks the outputs."""

    def __init__(
        self,
        scene: Scene,
        dates: list[datetime.date],
        placement: Placement,
        options: VelocityMapOptions,
        run: Run,
    ) -> None:
        self._run, self._options, self._placement = run, options, placement
        self._dates, self.has_steps = dates, True
        self._short_names = bool(options.points and options.points.suffix.lower() == ".shp")
        geometry = scene.geometry
        if options.vertical and geometry.incidence is None:
            raise UserError(
                f"{scene.stack.name} has no incidence angle, so no vertical rate can be derived. "
                "Build the stack with the incidence angle, or skip that output."
            )
        if options.points:
            check_field_count(options.points, len(self._columns()))
        dated, screens = (
            [Band(_field_name(date), "mm", {"DATE": str(date)}, sparse=sparse) for date in dates]
            for sparse in (True, False)
        )
        self._rasters = self._velocity, self._vertical, self._cube, self._aps = [
            RasterOutput(run, path, Layout(geometry, bands), options)
            for path, bands in (
                (options.output, list(_BANDS.values())),
                (options.vertical, [Band("vertical", "mm/yr", sparse=True)]),
                (options.displacement, dated),
                (options.atmosphere, screens),
            )
        ]
        self._points: PointWriter | None = None
        self._open = ExitStack()
        self._waiting: deque[Window] = deque()
        self._held: deque[tuple[Window, Arrays]] = deque()

    @property
    def disk_bytes(self) -> float:
        """With a point in every pixel."""
        pixels = np.prod(self._placement.geometry.shape, dtype=float)
        table = pixels * _FIELD_BYTES * (len(self._columns()) + 10) if self._options.points else 0
        return table + sum(raster.disk_bytes for raster in self._rasters)

    def __enter__(self) -> VelocityOutputs:
        if self._options.points:
            path = self._run.output(self._options.points)
            writer = PointWriter(path, self._placement.crs, self._columns())
            self._points = self._open.enter_context(writer)
        for raster in self._rasters:
            self._open.enter_context(raster)
        return self

    def __exit__(self, *error: Any) -> None:
        if error[0] is not None:
            self._open.__exit__(*error)
            return
        with self._open:
            self.no_more_points()
            while self._waiting:
                self._write_rasters(self._waiting.popleft())

    def delivery(self) -> Delivery:
        encoder, options = self._points.encoder if self._points else None, self._options
        return Delivery(
            tuple(self._dates), encoder, bool(options.displacement), bool(options.atmosphere)
        )

    def record(self, metadata: dict[str, str]) -> None:
        for raster in self._rasters:
            raster.metadata.update(metadata)
        self._vertical.metadata["SIGN"] = "Positive upwards, if all motion is vertical"
        if self._points:
            self._points.metadata.update({**self._run.provenance, **metadata})

    def write(self, core: Window, found: Arrays) -> None:
        """Take the points of the next block, in row-major order."""
        found = dict(found)
        if self._points:
            self._points.append(found.pop("points"))
        if self._options.atmosphere:
            self._aps.write(core, found.pop("aps"))
        # A point may stand in another block than the one that saw it, so rasters lag behind.
        self._held.append((core, found))
        self._waiting.append(core)
        reach = self._placement.reach
        while self._waiting and self._waiting[0][0].stop + reach <= core[0].start:
            self._write_rasters(self._waiting.popleft())
        while self._held[0][0][0].stop + reach <= self._waiting[0][0].start:
            self._held.popleft()

    def no_more_points(self) -> None:
        """Their file is finished on its own thread, while the caller goes on."""
        if self._points:
            self._points.start_closing()

    def _columns(self) -> list[Column]:
        options = self._options
        kinds = {"type": str, "part": int} | dict.fromkeys(_DATE_FIELDS, datetime.date)
        names = ["velocity", "velocity_sd", "dem_error", "coherence", "type", "part"]
        names += ["acceleration", "seasonal_amplitude"] + ["vertical"] * bool(options.vertical)
        names += ["reliability", "first_date", "last_date"] + ["step", "step_date"] * self.has_steps
        names += ["thermal"] * bool(options.temperatures)
        short = _SHORT_NAMES if self._short_names else {}
        columns = [Column(short.get(name, name), kinds.get(name, float)) for name in names]
        return columns + [Column(_field_name(date), decimals=2) for date in self._dates]

    def _write_rasters(self, window: Window) -> None:
        """The mean of the points in each pixel. Motion is shown only where it has the reference."""
        first, last = [part.start for part in window], [part.stop for part in window]
        shape = last[0] - first[0], last[1] - first[1]
        reach = self._placement.reach
        near = [
            found
            for core, found in self._held
            if all(
                a.start - reach < b.stop and b.start - reach < a.stop for a, b in zip(core, window)
            )
        ]
        inside = [((f["pixels"] >= first) & (f["pixels"] < last)).all(axis=1) for f in near]

        def gathered(name: str) -> np.ndarray:
            return np.concatenate([f[name][chosen] for f, chosen in zip(near, inside)])

        cells, tied = (
            np.ravel_multi_index((gathered("pixels") - first).T, shape),
            gathered("part") == 1,
        )

        def image(values: np.ndarray, only_tied: bool = True) -> np.ndarray:
            used = (tied | (not only_tied)) & ~np.isnan(values)
            counts = np.bincount(cells[used], minlength=shape[0] * shape[1])
            sums = np.bincount(cells[used], values[used], len(counts))
            return (sums / np.where(counts, counts, np.nan)).astype(np.float32).reshape(shape)

        bands = [image(gathered(name), name.startswith("velocity")) for name in _BANDS]
        self._velocity.write(window, np.array(bands))
        if self._options.vertical:
            self._vertical.write(window, image(gathered("vertical")))
        if self._options.displacement:
            self._cube.write(window, np.array([image(date) for date in gathered("displacement").T]))
