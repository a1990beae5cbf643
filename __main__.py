"""The worker process: ``python -m sarstrata JOB.json``, or this file run as a script."""

import gc
import importlib
import importlib.util
import os
import sys
from pathlib import Path


def _register_package() -> None:
    """Load this folder as `sarstrata` whatever its name: cached kernels refer to that name."""
    root = Path(__file__).resolve().parent
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != root]
    spec = importlib.util.spec_from_file_location("sarstrata", root / "__init__.py")
    if spec and spec.loader and "sarstrata" not in sys.modules:
        sys.modules["sarstrata"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["sarstrata"])


def main() -> int:
    # Blocks already fill every core, so threads inside BLAS would only compete with them.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # The libraries load many lasting objects, which full collections would scan in vain.
    gc.set_threshold(700, 10, 1000)
    _register_package()
    worker = importlib.import_module("sarstrata.algorithms.engine.worker")
    workflows = importlib.import_module("sarstrata.algorithms.workflows.execute")
    code = worker.serve(sys.argv[1:], workflows.execute)
    gc.freeze()  # and so would the collections at exit
    return code


if __name__ == "__main__":
    sys.exit(main())
