"""The values of a point layer's fields, in the forms in which SQLite is given them."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from typing import Any, Union

import numpy as np


@dataclass(frozen=True)
class Column:
    name: str
    kind: type = float  # or int, str or datetime.date
    decimals: int = 3


@dataclass(frozen=True, eq=False)
class Texts:
    """A column of text, as its few distinct `labels` and an index into them. None is NULL."""

    labels: list[str | None]
    codes: np.ndarray

    def __len__(self) -> int:
        return len(self.codes)

    def tolist(self) -> list[str | None]:
        return [self.labels[code] for code in self.codes.tolist()]


Cells = Union[np.ndarray, Texts]
"""An array holds numbers, with NaN for NULL, or blobs as NumPy's void type."""


def to_cells(column: Column, values: Any) -> Cells:
    """NaN, infinity, NaT and None become NULL."""
    if column.kind is float:
        return _rounded(values, column.decimals)
    if column.kind is dt.date:
        days = np.asarray(values, "datetime64[D]").view(np.int64)
        distinct, codes = np.unique(days, return_inverse=True)
        labels = distinct.view("datetime64[D]").astype(str).tolist()
        return Texts([None if label == "NaT" else label for label in labels], codes)
    values = np.asarray(values)
    kind = values.dtype.kind
    if column.kind is int:
        return np.trunc(_rounded(values, 3)) if kind in "fO" else values.astype(int)
    texts, codes = np.unique(values.astype(str), return_inverse=True)
    if kind in "fO":
        codes[np.equal(values, None) if kind == "O" else ~np.isfinite(values)] = len(texts)  # type: ignore[call-overload]
    return Texts([*texts.tolist(), None], codes)


def _rounded(values: Any, decimals: int) -> np.ndarray:
    numbers = np.round(np.asarray(values, float), decimals)
    numbers[np.isinf(numbers)] = np.nan
    return numbers
