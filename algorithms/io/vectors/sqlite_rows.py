"""Inserting many rows into an SQLite table."""

from __future__ import annotations

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from .cells import Cells
from .packages import quoted
from .sqlite_native import insert_natively, native_calls

NO_JOURNAL = "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF"  # a failed file is discarded
_EXACT_IN_DOUBLE = 2**53


def insert_rows(path: Path, table: str, names: Sequence[str], columns: Sequence[Cells]) -> None:
    """`columns` have one length, and at least one holds numbers.

    No other connection may be writing to `path`.
    """
    if not len(columns[0]):
        return
    listed, marks = ", ".join(map(quoted, names)), ", ".join("?" * len(names))
    statement = f"INSERT INTO {quoted(table)} ({listed}) VALUES ({marks})"  # nosec B608
    integers = (c for c in columns if isinstance(c, np.ndarray) and c.dtype.kind in "iu")
    calls = native_calls()
    if calls and all(np.abs(column).max() < _EXACT_IN_DOUBLE for column in integers):
        insert_natively(calls, path, NO_JOURNAL, statement, columns)
        return
    with closing(sqlite3.connect(path)) as database:
        database.executescript(NO_JOURNAL)
        database.executemany(statement, zip(*(column.tolist() for column in columns)))
        database.commit()
