"""Outputs get their final names only when the whole run has succeeded."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable
from pathlib import Path

from ..errors import UserError
from ..paths import absolute, staging_folder

_SCRATCH = ".scratch"
# Left beside a replaced file, these would describe the old contents.
_STALE_ENDINGS = (".aux.xml", ".ovr", "-wal", "-shm")


class Staging:
    """A hidden folder beside each output, whose contents are moved up by `commit`."""

    def __init__(self) -> None:
        self._outputs: list[Path] = []
        self._inputs: set[Path] = set()
        self._created_folders: list[Path] = []

    @property
    def inputs(self) -> list[Path]:
        return sorted(self._inputs)

    def protect(self, files: Iterable[Path]) -> None:
        """Refuse to replace these files."""
        self._inputs.update(Path(file).resolve() for file in files)
        for output in self._outputs:
            self._refuse_input(output)

    def stage(self, output: Path) -> Path:
        """The path at which to write `output`. Companion files go in the same folder."""
        output = absolute(output)
        folder = staging_folder(output)
        if output not in self._outputs:
            self._refuse_input(output)
            shutil.rmtree(folder, ignore_errors=True)  # what a killed run left
            missing = [parent for parent in output.parents if not parent.exists()]
            try:
                folder.mkdir(parents=True)
            except OSError as error:
                raise UserError(
                    f"{output} cannot be written ({error.strerror}). "
                    "Choose a folder that you may write to and that has free space."
                ) from error
            self._outputs.append(output)
            self._created_folders = missing + self._created_folders
        return folder / output.name

    def scratch(self) -> Path:
        """Beside the first output, so that a cluster sees it and it is on the large disk."""
        folder = staging_folder(self._outputs[0]) / _SCRATCH
        folder.mkdir(exist_ok=True)
        return folder

    def commit(self) -> None:
        moves = []
        for output in self._outputs:
            folder = staging_folder(output)
            shutil.rmtree(folder / _SCRATCH, ignore_errors=True)
            files = [path for path in folder.rglob("*") if path.is_file()]
            # The file that the user asked for appears last, when its companions are in place.
            for path in sorted(files, key=(folder / output.name).__eq__):
                moves.append((path, output.parent / path.relative_to(folder)))
        for _, target in moves:
            self._refuse_input(target)
            if target.is_dir():
                raise UserError(f"{target} is a folder. Choose another name for the output.")
        targets = {target for _, target in moves}
        for path, target in moves:
            _replace(path, target, keep=targets | self._inputs)
        self.discard()

    def discard(self) -> None:
        discard_staged(self._outputs)
        for folder in self._created_folders:
            if folder.is_dir() and not any(folder.iterdir()):
                folder.rmdir()

    def _refuse_input(self, output: Path) -> None:
        if output.resolve() in self._inputs:
            raise UserError(
                f"{output} is an input of this run and would be overwritten. "
                "Choose another name for the output."
            )


def discard_staged(outputs: Iterable[Path]) -> None:
    for output in outputs:
        shutil.rmtree(staging_folder(absolute(output)), ignore_errors=True)


def _replace(staged: Path, target: Path, keep: set[Path]) -> None:
    stale = {target.with_name(target.name + ending) for ending in _STALE_ENDINGS}
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(staged, target)
        for companion in stale - keep:
            companion.unlink(missing_ok=True)
    except OSError as error:
        raise UserError(
            f"{target} cannot be replaced ({error.strerror}). "
            "Remove it from the project and close other programs that use it."
        ) from error
