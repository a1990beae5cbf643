"""The Python that runs the worker, and the environment it gets."""

from __future__ import annotations

import os
import sys
from pathlib import Path


def worker_python(chosen: str = "") -> str:
    """The interpreter in the settings, else that in SARSTRATA_PYTHON, else QGIS's own."""
    return chosen or os.environ.get("SARSTRATA_PYTHON") or str(Path(sys.prefix) / "bin" / "python3")


def worker_environment(python: str) -> dict[str, str]:
    return dict(os.environ)
