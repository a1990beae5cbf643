"""The child process's side: run one job and report as JSON lines on standard output."""

from __future__ import annotations

import json
import os
import signal
import sys
import threading
import traceback
from pathlib import Path
from typing import Any, Callable

from ..errors import Cancelled, UserError
from .feedback import Feedback
from .job import Job

Execute = Callable[[Job, Feedback], dict[str, Any]]

_ORPHAN_SECONDS = 20  # to stop in good order once the parent has gone


class _JsonLines(Feedback):
    def __init__(self) -> None:
        # Libraries print too. They get standard error, and the protocol keeps the real output.
        self._stream = os.fdopen(os.dup(1), "w", encoding="utf-8")
        os.dup2(2, 1)
        self._lock = threading.Lock()
        self.stop = threading.Event()

    def send(self, kind: str, **content: Any) -> None:
        with self._lock:
            try:
                print(json.dumps({"type": kind, **content}), file=self._stream, flush=True)
            except OSError:
                self.stop.set()

    def info(self, message: str) -> None:
        self.send("info", message=message)

    def warning(self, message: str) -> None:
        self.send("warning", message=message)

    def progress(self, fraction: float, label: str) -> None:
        self.send("progress", fraction=round(fraction, 4), label=label)

    def cancelled(self) -> bool:
        return self.stop.is_set()


def serve(arguments: list[str], execute: Execute) -> int:
    """Run the job in the file `arguments[0]`, or on the first line of standard input for "-"."""
    feedback = _JsonLines()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: feedback.stop.set())
    try:
        feedback.send("result", results=execute(_read_job(arguments, feedback.stop), feedback))
    except UserError as error:
        feedback.send("error", message=str(error))
    except Cancelled:
        feedback.send("error", message="Cancelled.")
    except Exception as error:
        message = f"SAR Strata met a fault of its own ({type(error).__name__}: {error})."
        feedback.send("error", message=message, details=traceback.format_exc())
    else:
        return 0
    return 1


def _read_job(arguments: list[str], stop: threading.Event) -> Job:
    if len(arguments) != 1:
        raise UserError("Give one job file: python -m sarstrata JOB.json")
    if arguments[0] == "-":
        job = Job.from_json(sys.stdin.buffer.readline())
        if os.name == "posix":  # on Windows a blocked read stalls the loading of libraries
            threading.Thread(target=_stop_with_parent, args=(stop,), daemon=True).start()
        return job
    try:
        return Job.from_json(Path(arguments[0]).read_bytes())
    except OSError as error:
        raise UserError(f"The job {arguments[0]} cannot be read ({error.strerror}).") from error


def _stop_with_parent(stop: threading.Event) -> None:
    os.read(0, 1)  # the parent holds the pipe open for as long as it lives
    stop.set()
    threading.Event().wait(_ORPHAN_SECONDS)
    os._exit(1)
