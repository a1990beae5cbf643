"""GNSS stations and levelling benchmarks, with rates or with series."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...core.lookup import by_label
from ...errors import UserError
from ...paths import Layer
from ..rasters.height_coding import METRES_PER, length_unit
from ..tables.table import Table, column_key
from .field_names import dated_fields, field_names, find_field
from .layers import read_features

COMPONENTS = "east", "north", "up", "los"
_NAMES = "station, site, name, benchmark, station id, site id, station name, code, point, id"
_DATES = "date, epoch, datetime, time, decimal year, year, yyyy.yyyy, mjd, datum"
_SPELLINGS = {
    "east": "ve, v east, vel e, vel east, east velocity, east rate, de, d east, east, e",
    "north": "vn, v north, vel n, vel north, north velocity, north rate, dn, d north, north, n",
    "up": "vu, vz, v up, vel u, vel up, up velocity, up rate, vertical velocity, vertical rate, "
    "du, dz, dh, d up, up, u, vertical",
    "los": "los, v los, los velocity, los rate, d los, los displacement",
}
# What a lone column is called. In a table of rates, a height is only where the station stands.
_UP_RATES, _UP_SERIES = "rate, velocity, vel", "displacement, height, elevation, level, h, z"
_SD_FORMS = "s{0}, sig {0}, sigma {0}, sd {0}, sv{0}, v{0} sd, sig v{0}, {1} sd, sigma {1}, sd {1}"
_FILLS = -9999, -999, 9999, 99999, -99999
_DAYS_PER_YEAR = 365.25
_MJD_OF_2000 = 51544


class Station(NamedTuple):
    name: str
    x: float
    y: float
    years: np.ndarray | None  # ascending; None if `motion` holds rates
    motion: np.ndarray  # (component, epoch) in the order of COMPONENTS; NaN where not given
    sd: np.ndarray  # (component,), of rates


class Survey(NamedTuple):
    stations: list[Station]
    fields: dict[str, str]  # the field that gave each thing
    unit: str  # what was converted to mm; empty if nothing says, and then values are as stored


def decimal_year(date: dt.date) -> float:
    return 2000 + (date - dt.date(2000, 1, 1)).days / _DAYS_PER_YEAR


def rate_unit(text: str) -> str:
    """The unit of length that ends a text such as "mm/yr", "vu (m/a)" or "up_cm"."""
    text = unicodedata.normalize("NFKC", text)
    found = re.search(r"(?i)(?:^|[_ (\[])([a-z]+)(?:[_/ ](?:per[_ ])?(?:yr?|year|a))?[)\]]?$", text)
    return length_unit(re.sub(r"(?i)(?<=m)yr$", "", found[1])) if found else ""


def read_stations(layer: Layer, chosen: Mapping[str, str | None], unit: str, crs: str) -> Survey:
    """`chosen` may name the fields of name, date, east, north and up. Places are in `crs`.

    A row is a station with rates, a station with a column for each date, or one date of a station.
    """
    names = field_names(layer)
    dated = {} if chosen.get("up") else dated_fields(names)
    fields = _fields(names, chosen, len(dated) > 1)
    given = [name for name in COMPONENTS if name in fields]
    if len(dated) < 2 and not {"up", "los"} & set(given):
        raise UserError(
            f"{layer.path} has no field of vertical or line-of-sight motion among "
            f"{', '.join(names[:30])}. Choose the 'Up field', or name it up."
        )
    texts = [fields[key] for key in ("name", "date") if key in fields]
    numbers = [*dated] if len(dated) > 1 else [v for v in fields.values() if v not in texts]
    features = read_features(layer, numbers, texts, near=crs)
    if not features.shapes:
        raise UserError(f"{layer.path} has no station with a position. Add lon and lat.")
    units = {name: unit or rate_unit(features.units.get(name) or name) for name in numbers}
    common = next(filter(None, units.values()), "")
    values = {
        name: np.where(np.isin(features.values[name], _FILLS), np.nan, features.values[name])
        * (1000 * METRES_PER[units[name] or common or "mm"])
        for name in numbers
    }
    x, y = features.centres(crs)
    labels = features.values[fields["name"]] if "name" in fields else np.full(len(x), "")
    blank = np.full(len(x), np.nan)
    sd = np.array([values.get(fields.get(f"{name} sd", ""), blank) for name in COMPONENTS])
    if len(dated) > 1:
        years = np.array([decimal_year(date) for date in dated.values()])
        motion = np.full((len(x), len(COMPONENTS), len(years)), np.nan)
        motion[:, COMPONENTS.index("up")] = np.array([values[name] for name in dated]).T
        stations = [
            Station(labels[n], x[n], y[n], years, motion[n], sd[:, n]) for n in range(len(x))
        ]
        fields["up"] = f"{len(dated)} dated fields"
    else:
        motion = np.array([values.get(fields.get(name, ""), blank) for name in COMPONENTS])
        if "date" in fields:
            years = _years(layer, fields["date"], features.values[fields["date"]])
            stations = _grouped(layer, labels, x, y, years, motion)
        else:
            stations = [
                Station(labels[n], x[n], y[n], None, motion[:, [n]], sd[:, n])
                for n in range(len(x))
            ]
    named = [s._replace(name=str(s.name) or str(n)) for n, s in enumerate(stations, 1)]
    return Survey(named, fields, common)


def _fields(names: list[str], chosen: Mapping[str, str | None], wide: bool) -> dict[str, str]:
    found = {"name": chosen.get("name") or find_field(names, _NAMES)}
    if not wide:
        for component, spellings in _SPELLINGS.items():
            found[component] = chosen.get(component) or find_field(names, spellings)
        if chosen.get("up"):
            found["los"] = None
        rates = found["up"] or found["los"] or find_field(names, _UP_RATES)
        # A date beside rates is only that of the solution.
        is_rate = re.search(r"(?i)^v(?!ertical)|vel|rate|/ ?(y|a)|yr", rates or "")
        found["date"] = chosen.get("date") or (None if is_rate else find_field(names, _DATES))
        if not found["up"] and not found["los"]:
            found["up"] = find_field(names, _UP_SERIES if found["date"] else _UP_RATES)
        for component in COMPONENTS if not found["date"] else ():
            forms = _SD_FORMS.format(component[0] if component != "los" else "los", component)
            own = f", {found[component]} sd" if found[component] else ""
            lone = ", sd, sigma" if found[component] == rates else ""
            found[f"{component} sd"] = found[component] and find_field(names, forms + own + lone)
    return {key: name for key, name in found.items() if name}


def _years(layer: Layer, field: str, texts: np.ndarray) -> np.ndarray:
    """From dates, decimal years or modified Julian days; NaN where empty."""
    cells, index = np.unique(texts, return_inverse=True)
    is_mjd = column_key(field) == "mjd"
    form = r"(\d{5}([.,]\d*)?)?" if is_mjd else r"((19|20)\d\d([.,]\d+)?)?"
    if all(re.fullmatch(form, cell) for cell in cells):
        numbers = np.array([float(cell.replace(",", ".") or "nan") for cell in cells])[index]
        return 2000 + (numbers - _MJD_OF_2000) / _DAYS_PER_YEAR if is_mjd else numbers
    lines = (np.unique(index, return_index=True)[1] + 2).tolist()
    dates = Table(layer.path, {field: cells.tolist()}, lines, {}, []).dates(field)
    return np.array([decimal_year(date) if date else np.nan for date in dates])[index]


def _grouped(
    layer: Layer,
    labels: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    years: np.ndarray,
    motion: np.ndarray,
) -> list[Station]:
    """Rows belong together by their name, or without one by their place to the metre."""
    keys = np.where(labels != "", labels, [f"{a:.0f} {b:.0f}" for a, b in zip(x, y)])
    _, first, index = np.unique(keys, return_index=True, return_inverse=True)
    if len(first) == len(keys):
        raise UserError(
            f"{layer.path} has dates, but no station has two rows. Choose the field that names "
            "the stations. If the values are rates, name their field vu or rate."
        )
    by_date = np.argsort(years, kind="stable")
    groups = by_label(index[by_date])
    stations = []
    for number in np.argsort(first):
        rows = by_date[groups[number]]
        place = float(np.median(x[rows])), float(np.median(y[rows]))
        dated = rows[np.isfinite(years[rows])]
        unknown = np.full(len(COMPONENTS), np.nan)
        stations.append(Station(labels[rows[0]], *place, years[dated], motion[:, dated], unknown))
    return stations
