"""The `sarstrata` command, and the worker process: ``python -m sarstrata JOB.json``.

It also runs as a script, which is how QGIS starts it.
"""

import ctypes
import gc
import importlib
import importlib.util
import os
import sys
from contextlib import suppress
from pathlib import Path

_COMMANDS = "list", "help", "run", "compile", "-h", "--help"
# Options of glibc's mallopt: M_TRIM_THRESHOLD, M_MMAP_MAX and M_ARENA_MAX.
_ONE_LASTING_HEAP = {-1: 2**30, -4: 0, -8: 1}


def _register_package() -> None:
    """Load this folder as `sarstrata` whatever its name: cached kernels refer to that name."""
    root = Path(__file__).resolve().parent
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != root]
    spec = importlib.util.spec_from_file_location("sarstrata", root / "__init__.py")
    if spec and spec.loader and "sarstrata" not in sys.modules:
        sys.modules["sarstrata"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["sarstrata"])


def _is_job(words: list[str]) -> bool:
    """A program that names a missing job gets its error as JSON; a mistyped command does not."""
    if len(words) != 1:
        return False
    if words[0] in _COMMANDS:
        return os.path.isfile(words[0])
    return words[0] == "-" or os.path.exists(words[0]) or not words[0].isalpha() or not os.isatty(1)


def _keep_freed_memory() -> None:
    """glibc hands large arrays back to the system, which must clear them for the next block."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            for option, value in _ONE_LASTING_HEAP.items():
                ctypes.CDLL(None).mallopt(option, value)


def main() -> int:
    # Blocks already fill every core, so threads inside BLAS would only compete with them.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # The libraries load many lasting objects, which full collections would scan in vain.
    gc.set_threshold(700, 10, 1000)
    _keep_freed_memory()
    _register_package()
    words = sys.argv[1:]
    if _is_job(words):
        worker = importlib.import_module("sarstrata.algorithms.engine.worker")
        workflows = importlib.import_module("sarstrata.algorithms.workflows.execute")
        code = worker.serve(words, workflows.execute)
    else:
        code = importlib.import_module("sarstrata.algorithms.command_line.commands").main(words)
    gc.freeze()  # and so would the collections at exit
    return code


if __name__ == "__main__":
    sys.exit(main())
