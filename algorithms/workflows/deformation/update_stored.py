"""A finished velocity map, read back from its points: options, dates, reference and values."""

from __future__ import annotations

import datetime
import json
import re
from dataclasses import replace
from functools import partial

import numpy as np
from osgeo import ogr

from ...engine.run import Run
from ...errors import UserError
from ...io.vectors.layers import layer_crs, open_layer
from ...io.vectors.packages import quoted
from ...io.vectors.point_reading import read_numbers
from ...paths import tile_folder
from ..catalogue import find_spec
from ..specs.update_velocity import UpdateVelocityOptions
from ..specs.velocity_map import VelocityMapOptions
from ..values import parse_options

AGAIN = "Run 'PS/DS velocity map' on the whole stack."
_OPTIONS = "VELOCITY_MAP_OPTIONS"
_NUMBERS = (
    "velocity", "velocity_sd", "dem_error", "coherence", "part", "acceleration",
    "seasonal_amplitude", "reliability",
)  # fmt: skip
_RECORDS = "SIGN", "UNITS", "REFERENCE", "REFERENCE_DESCRIPTION", "REFERENCE_DATE", "FIRST_DATE"


class StoredMap:
    """Refuses, on creation, a layer that cannot be extended. `load` reads its points."""

    def __init__(self, update: UpdateVelocityOptions) -> None:
        self.path = update.previous.path
        dataset, layer = open_layer(update.previous)
        self._metadata = {**dataset.GetMetadata(), **layer.GetMetadata()}
        self._fields = [field.GetName() for field in layer.schema]
        self._dated = sorted(name for name in self._fields if re.fullmatch(r"D\d{8}", name))
        self._check(dataset.GetDriver().ShortName, layer)
        self._table, self._count = layer.GetName(), layer.GetFeatureCount()
        self.crs = layer_crs(layer)
        self.dates = [datetime.datetime.strptime(name, "D%Y%m%d").date() for name in self._dated]
        self.reference = json.loads(self._metadata["REFERENCE"])
        self.zero_date = datetime.date.fromisoformat(self._metadata["REFERENCE_DATE"])
        if self.zero_date not in self.dates:
            raise self._lacks(f"D{self.zero_date:%Y%m%d}")
        self.has_steps = "step" in self._fields
        self._recorded = json.loads(
            self._metadata.get(_OPTIONS) or self._metadata["SARSTRATA_OPTIONS"]
        )
        left_out = self._recorded.get("EXCLUDE_DATES"), update.exclude_dates
        self._recorded["EXCLUDE_DATES"] = "; ".join(filter(None, left_out)) or None
        self.options = self._options(update)

    def load(self, run: Run) -> None:
        """The values go to a scratch file, so that memory does not grow with the dates."""
        terms = {name: quoted(name) for name in _NUMBERS}
        terms["is_ds"] = "\"type\" = 'DS'"
        for name in ("step", "thermal"):
            terms[name] = quoted(name) if name in self._fields else "NULL"
        day = f"julianday(step_date) - julianday('{self.dates[0]}')"
        terms["step_day"] = day if self.has_steps else "NULL"
        self._names = list(terms)
        columns = [*terms.values(), *map(quoted, self._dated)]
        files = [self.path]
        if self.path.suffix.lower() == ".vrt":
            files = sorted(tile_folder(self.path).glob("tile-*.gpkg"))
            run.protect(files)
        shape, done = (self._count, len(columns)), 0
        run.require(4.0 * shape[0] * shape[1])
        self._values = np.memmap(run.scratch("points.f4"), np.float32, "w+", shape=shape)
        self.positions = np.empty((self._count, 2))
        imaged = np.zeros(len(self.dates), bool)
        mapper = partial(run.map, "Reading the finished map", until=0.05)
        for positions, values in read_numbers(files, self._table, columns, mapper):
            rows = slice(done, done + len(values))
            if rows.stop > self._count:
                break
            self.positions[rows], self._values[rows], done = positions, values, rows.stop
            imaged |= ~np.isnan(values[:, len(terms) :]).all(axis=0)
        if done != self._count:
            raise UserError(f"{self.path} is incomplete: it should hold {self._count:,} points.")
        guessed = self._metadata.get("INTERPOLATED_DATES", "")
        self.empty = ~imaged
        self.used = imaged & [str(date) not in guessed for date in self.dates]

    def close(self) -> None:
        """Windows cannot delete a file that is mapped."""
        vars(self).pop("_values", None)

    def column(self, name: str) -> np.ndarray:
        return np.array(self._values[:, self._names.index(name)])

    def rows(self, chosen: np.ndarray) -> dict[str, np.ndarray]:
        """The fields of some points, with `displacement` as (point, date)."""
        values, count = np.asarray(self._values[chosen]), len(self._names)
        return {**dict(zip(self._names, values[:, :count].T)), "displacement": values[:, count:]}

    def records(self) -> dict[str, str]:
        """The metadata that an update hands on."""
        kept = (*_RECORDS, "INCIDENCE", "LOOK_AZIMUTH")
        return {
            **{key: self._metadata[key] for key in kept if key in self._metadata},
            _OPTIONS: json.dumps(self._recorded),
            "LAST_FULL_RUN": self._metadata.get("LAST_FULL_RUN", str(self.dates[-1])),
        }

    def _check(self, driver: str, layer: ogr.Layer) -> None:
        maker = self._metadata.get("SARSTRATA_ALGORITHM")
        if (
            maker not in ("velocitymap", "updatevelocity")
            or driver not in ("GPKG", "OGR_VRT")
            or layer.GetGeomType() != ogr.wkbPoint
            or not {*_RECORDS, "SARSTRATA_OPTIONS"} <= self._metadata.keys()
        ):
            raise UserError(
                f"{self.path} has no record of a velocity map's options. Select the points that "
                "'PS/DS velocity map' saved as a GeoPackage or .vrt; other formats lose the record."
            )
        if "radius" not in self._metadata["REFERENCE"]:
            raise UserError(
                f"{self.path} was made by an earlier version, whose points cannot be extended. "
                f"{AGAIN} Its result can be."
            )
        for name in (*_NUMBERS, "type"):
            if name not in self._fields:
                raise self._lacks(name)
        if not layer.GetFeatureCount():
            raise UserError(f"{self.path} holds no points. {AGAIN}")

    def _lacks(self, field: str) -> UserError:
        return UserError(f"{self.path} lacks the field '{field}'. Select the unedited points.")

    def _options(self, update: UpdateVelocityOptions) -> VelocityMapOptions:
        spec = find_spec("velocitymap")
        given = {o.key: self._recorded.get(o.key) for o in spec.options if not o.kind.is_output}
        try:
            options = parse_options(spec, {**given, "INPUT": update.input, "OUTPUT": update.output})
        except UserError as error:
            raise UserError(
                f"{self.path} was made with an input that an update needs too: "
                f"{str(error).partition(' Select ')[0]} Put it back. Or: {AGAIN}"
            ) from error
        return replace(
            options,
            points=update.points,
            displacement=update.displacement,
            vertical=update.vertical,
        )
