"""A script for the worker's Python: one JSON line for each named module that imports.

Lines are flushed one by one, because a broken compiled package can end the process.
"""

import importlib
import json
import sys


def main() -> None:
    for name in sys.argv[1:]:
        package = name.partition(".")[0]
        try:
            importlib.import_module(name)
        except Exception as error:  # a broken numba raises SystemError or KeyError, too
            print(f"{package}: {type(error).__name__}: {error}", flush=True)
            continue
        module = sys.modules[package]
        version = getattr(module, "__version__", "")
        print(json.dumps({"found": name, "version": version, "file": module.__file__}), flush=True)


if __name__ == "__main__":
    main()
