"""Finished blocks kept on disk, so that an interrupted run can resume."""

from __future__ import annotations

import hashlib
import os
import shutil
import time
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from .blocks import Block

Arrays = dict[str, np.ndarray]

KEEP_DAYS = 7
_SPARE_BYTES = 2 << 30  # saving stops before it could fill the disk
_BULKY_BYTES = 4 << 20
_LONG_STAGE = 18  # times `after`: three minutes by default


def fingerprint(description: str, inputs: Iterable[Path]) -> str:
    """Changes with the options in `description`, with any input file and with the code."""
    digest = hashlib.sha256((description + code_digest()).encode())
    for path in inputs:
        with suppress(OSError):
            status = path.stat()
            identity = status.st_size, status.st_mtime_ns, status.st_ctime_ns
            digest.update(os.fsencode(path) + repr(identity).encode())
    return digest.hexdigest()[:24]


def worth_saving(result: Arrays, run_seconds: float, stage_seconds: float, after: float) -> bool:
    """Not in the first `after` seconds of a run.

    Saving bulky results slows a stage by up to a tenth, which pays only if it is a long one.
    """
    bulky = sum(array.nbytes for array in result.values()) > _BULKY_BYTES
    return run_seconds >= after and (not bulky or stage_seconds >= _LONG_STAGE * after)


class Checkpoints:
    """The saved blocks of one stage of one run."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def has(self, block: Block) -> bool:
        return self._path(block).exists()

    def load(self, block: Block) -> Arrays | None:
        """None if the file turns out to be damaged."""
        try:
            with np.load(self._path(block)) as saved:
                return dict(saved)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, block: Block, result: Arrays) -> None:
        """Best effort: a run never fails because it could not be made resumable."""
        path = self._path(block)
        partial = path.with_suffix(f".{os.getpid()}.part")
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            if shutil.disk_usage(self.folder).free > _SPARE_BYTES:
                with partial.open("wb") as file:
                    np.savez(file, **result)  # type: ignore[arg-type]
                partial.replace(path)

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _path(self, block: Block) -> Path:
        edges = (f"{part.start}-{part.stop}" for part in (*block.core, *block.window))
        return self.folder / ("_".join(edges) + ".npz")


def stage_checkpoints(root: Path, key: str) -> Checkpoints:
    return Checkpoints(root / f"blocks-{key}")


def clear_expired(root: Path) -> None:
    with suppress(OSError):
        for folder in root.glob("blocks-*"):
            if time.time() - folder.stat().st_mtime > KEEP_DAYS * 86400:
                Checkpoints(folder).clear()


@cache
def code_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
