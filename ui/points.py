"""What the fields of a point layer mean."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress
from typing import Any

_DATE_FIELD = re.compile(r"D_?(\d{4})(\d\d)(\d\d)", re.IGNORECASE)


def dated_fields(layer: Any) -> dict[datetime.date, int]:
    """The index of each displacement field, DYYYYMMDD, in order of date."""
    found = {}
    for index, name in enumerate(layer.fields().names()):
        match = _DATE_FIELD.fullmatch(name)
        if match:
            with suppress(ValueError):  # eight digits that are no date
                found[datetime.date(*map(int, match.groups()))] = index
    return dict(sorted(found.items()))


def number(value: Any) -> float:
    """An attribute as a float, with NaN for NULL and for text."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return float("nan")
