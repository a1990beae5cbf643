"""Run the benchmarks and print their results as one Markdown table."""

from __future__ import annotations

import argparse
import importlib
import os
import tempfile
from pathlib import Path

from ..algorithms.engine.settings import Settings
from .harness import HEADER, Bench


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in the worker process
    files = sorted(Path(__file__).parent.glob("*.py"))
    known = [path.stem for path in files if "\ndef measure(" in path.read_text(encoding="utf-8")]
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; by default all")
    parser.add_argument("--quick", action="store_true", help="small inputs, as a check")
    parser.add_argument("--peers", type=Path, required=True, help="where to install other tools")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(known):
        parser.error(f"there is no benchmark '{name}'")
    print(HEADER)
    for name in arguments.names or known:
        with tempfile.TemporaryDirectory(prefix="sarstrata-benchmark-") as folder:
            bench = Bench(Path(folder), arguments.peers, arguments.quick, Settings().thread_count)
            importlib.import_module(f".{name}", __package__).measure(bench)


if __name__ == "__main__":
    main()
