"""Reading the numbers of millions of points from GeoPackages, through SQL and in batches."""

from __future__ import annotations

import ctypes
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Callable, NamedTuple

import numpy as np

from ...core.jit import kernel
from ...errors import UserError
from .packages import quoted
from .sqlite_native import native_calls

_CELLS_AT_ONCE = 500_000
_READ_ONLY_URI_WITHOUT_MUTEX = 0x8041
_ROW, _NULL = 100, 5


class _Batch(NamedTuple):
    path: Path
    first: int  # row ids
    last: int
    positions: np.ndarray


def read_numbers(
    files: Iterable[Path], table: str, terms: Sequence[str], mapper: Callable[..., Any] = map
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of (point, 2) x and y, and of float32 (point, term) with NaN for NULL.

    `terms` are SQL expressions. `table` must hold points without z, in each of the `files`.
    `mapper` may spread the batches over threads.
    """
    size = _CELLS_AT_ONCE // len(terms)
    batches = [batch for path in files for batch in _batches(path, table, size)]
    yield from mapper(partial(_read, table, terms), batches)


@contextmanager
def _reading(path: Path) -> Iterator[str]:
    try:
        yield f"{path.resolve().as_uri()}?mode=ro"
    except (sqlite3.Error, ValueError, TypeError) as error:
        raise UserError(
            f"The points of {path} cannot be read ({error}). Select an unedited copy."
        ) from error


def _batches(path: Path, table: str, size: int) -> Iterator[_Batch]:
    with _reading(path) as uri, closing(sqlite3.connect(uri, uri=True, timeout=60)) as database:
        naming = "SELECT column_name FROM gpkg_geometry_columns WHERE table_name = ?"
        ((shape,),) = database.execute(naming, [table])
        wanted = f"rowid, substr({quoted(shape)}, -16)"  # a point ends with its two coordinates
        cursor = database.execute(f"SELECT {wanted} FROM {quoted(table)} ORDER BY rowid")  # nosec B608
        while rows := cursor.fetchmany(size):
            ends = np.frombuffer(b"".join([end for _, end in rows]), "<f8")
            yield _Batch(path, rows[0][0], rows[-1][0], ends.reshape(len(rows), 2))


def _read(table: str, terms: Sequence[str], batch: _Batch) -> tuple[np.ndarray, np.ndarray]:
    rows = f"rowid BETWEEN {batch.first} AND {batch.last} ORDER BY rowid"
    statement = f"SELECT {', '.join(terms)} FROM {quoted(table)} WHERE {rows}"  # nosec B608
    shape, calls = (len(batch.positions), len(terms)), native_calls()
    with _reading(batch.path) as uri:
        if calls:
            return batch.positions, _natively(calls, uri, statement, shape).reshape(shape)
        with closing(sqlite3.connect(uri, uri=True, timeout=60)) as database:
            values = np.array(database.execute(statement).fetchall(), np.float32)
        return batch.positions, values.reshape(shape)


def _natively(
    calls: dict[str, Any], uri: str, statement: str, shape: tuple[int, int]
) -> np.ndarray:
    """Through SQLite's C interface, which makes no Python object of each value."""
    database, query = ctypes.c_ssize_t(), ctypes.c_ssize_t()
    readers = calls["step"], calls["column_double"], calls["column_type"]
    try:
        flags = _READ_ONLY_URI_WITHOUT_MUTEX
        failed = calls["open_v2"](uri.encode(), ctypes.byref(database), flags, None)
        if not failed:
            failed = calls["prepare_v2"](database, statement.encode(), -1, ctypes.byref(query), 0)
        values = np.empty(shape, np.float32)
        count = 0 if failed else _fill(*readers, query.value, values)
        if failed or calls["reset"](query):
            raise sqlite3.OperationalError(calls["errmsg"](database).decode(errors="replace"))
        return values[:count]
    finally:
        calls["finalize"](query)
        calls["close"](database)


@kernel(exact=True)
def _fill(step: Any, number: Any, kind: Any, query: int, values: np.ndarray) -> int:
    """The count of rows that were filled."""
    for row in range(len(values)):
        if step(query) != _ROW:
            return row
        for column in range(values.shape[1]):
            value = number(query, column)
            values[row, column] = np.nan if value == 0 and kind(query, column) == _NULL else value
    return len(values)
