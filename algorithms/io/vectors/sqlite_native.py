"""Inserting rows through SQLite's C interface, from a kernel.

Python's module makes an object of every value and holds the interpreter's lock while it binds
them. That takes twice the time, and lets only one thread work.
"""

from __future__ import annotations

import _sqlite3
import ctypes
import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ...core.jit import kernel
from .cells import Cells, Texts

_INT, _ADDRESS, _TEXT = ctypes.c_int, ctypes.c_ssize_t, ctypes.c_char_p
_ARGUMENTS = {
    "open_v2": (_TEXT, ctypes.c_void_p, _INT, _TEXT),
    "exec": (_ADDRESS, _TEXT, _ADDRESS, _ADDRESS, _ADDRESS),
    "prepare_v2": (_ADDRESS, _TEXT, _INT, ctypes.c_void_p, _ADDRESS),
    "bind_double": (_ADDRESS, _INT, ctypes.c_double),
    "bind_text": (_ADDRESS, _INT, _ADDRESS, _INT, _ADDRESS),
    "bind_blob": (_ADDRESS, _INT, _ADDRESS, _INT, _ADDRESS),
    **dict.fromkeys(("column_double", "column_type"), (_ADDRESS, _INT)),
    **dict.fromkeys(("step", "reset", "finalize", "errmsg", "close"), (_ADDRESS,)),
}
_READ_WRITE_WITHOUT_MUTEX = 0x8002
_DONE = 101


@cache
def native_calls() -> dict[str, Any] | None:
    """The functions of the SQLite that Python has loaded; None where its build hides them."""
    for name in (getattr(_sqlite3, "__file__", None), "sqlite3"):  # the second is Windows' DLL
        with suppress(OSError, AttributeError, TypeError):
            library = ctypes.CDLL(name)
            calls = {call: getattr(library, f"sqlite3_{call}") for call in _ARGUMENTS}
            for call, arguments in _ARGUMENTS.items():
                calls[call].argtypes = arguments
            calls["errmsg"].restype = _TEXT
            calls["column_double"].restype = ctypes.c_double
            return calls
    return None


def insert_natively(
    calls: dict[str, Any], path: Path, setup: str, statement: str, columns: Sequence[Cells]
) -> None:
    """Run `setup`, then `statement` on each row, and commit. Integers must be exact as doubles."""
    numeric = [isinstance(c, np.ndarray) and c.dtype.kind != "V" for c in columns]
    numbers = np.array([c for c, number in zip(columns, numeric) if number], float, ndmin=2)
    others = [column for column, number in zip(columns, numeric) if not number]
    packed = [_packed(column) for column in others]
    spans = np.array([span for _, span in packed], np.int64).reshape(-1, 2, len(columns[0]))
    is_blob = np.array([not isinstance(column, Texts) for column in others], bool)
    places = 1 + np.argsort(np.logical_not(numeric), kind="stable")
    database, insert = _ADDRESS(), _ADDRESS()

    def check(code: int) -> None:
        if code:
            raise sqlite3.OperationalError(calls["errmsg"](database).decode(errors="replace"))

    try:
        name = str(path).encode("utf-8", "surrogateescape")
        check(calls["open_v2"](name, ctypes.byref(database), _READ_WRITE_WITHOUT_MUTEX, None))
        check(calls["exec"](database, f"{setup}; BEGIN".encode(), 0, 0, 0))
        check(calls["prepare_v2"](database, statement.encode(), -1, ctypes.byref(insert), 0))
        binders = calls["bind_double"], calls["bind_text"], calls["bind_blob"]
        step, reset = calls["step"], calls["reset"]
        check(_run_rows(*binders, step, reset, insert.value, places, numbers, spans, is_blob))
        check(calls["exec"](database, b"COMMIT", 0, 0, 0))
    finally:
        calls["finalize"](insert)
        calls["close"](database)


def _packed(column: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The bytes of a column, and the address and length of each cell. Address 0 binds NULL."""
    if not isinstance(column, Texts):
        data = np.ascontiguousarray(column)
        starts, lengths = np.arange(len(data)) * data.itemsize, np.full(len(data), data.itemsize)
        return data, np.array([data.ctypes.data + starts.astype(np.int64), lengths])
    encoded = [(label or "").encode("utf-8", "replace") for label in column.labels]
    data = np.frombuffer(b"".join(encoded) + b"\0", np.uint8)
    lengths = np.array([len(text) for text in encoded], np.int64)
    starts = data.ctypes.data + np.cumsum(lengths) - lengths
    starts[[label is None for label in column.labels]] = 0
    return data, np.array([starts, lengths])[:, column.codes]


@kernel(exact=True)
def _run_rows(
    bind_double: Any,
    bind_text: Any,
    bind_blob: Any,
    step: Any,
    reset: Any,
    insert: int,
    places: np.ndarray,
    numbers: np.ndarray,
    spans: np.ndarray,
    is_blob: np.ndarray,
) -> int:
    """`places` are the parameters of `numbers` (column, row), and then those of `spans`."""
    for row in range(numbers.shape[1]):
        for column in range(len(numbers)):
            bind_double(insert, places[column], numbers[column, row])
        for column in range(len(spans)):
            place = places[len(numbers) + column]
            if is_blob[column]:
                bind_blob(insert, place, spans[column, 0, row], spans[column, 1, row], 0)
            else:
                bind_text(insert, place, spans[column, 0, row], spans[column, 1, row], 0)
        code = step(insert)
        if code != _DONE:
            return code
        reset(insert)
    return 0
