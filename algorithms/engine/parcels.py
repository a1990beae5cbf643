"""A task on its way to other machines. Its tables go by the shared disk, and not the scheduler.

A block maps them into memory, and so reads only the pages that it touches.
"""

from __future__ import annotations

import io
import itertools
import socket
from pathlib import Path
from typing import Any, Callable

import cloudpickle
import numpy as np

from ..errors import UserError
from .checkpoints import code_digest

_TABLE_BYTES = 1 << 18


class Parcel:
    """A plain object, which Dask passes on without looking inside. Tables are put in `folder`."""

    def __init__(self, task: Callable[[Any], Any], folder: Path) -> None:
        stream = io.BytesIO()
        _Packer(stream, folder).dump(task)
        self.contents, self._digest = stream.getvalue(), code_digest()

    def run(self, item: Any) -> Any:
        where = f"the Dask worker on {socket.gethostname()}"
        if self._digest != code_digest():
            raise UserError(
                f"SAR Strata is another version in {where}. Install this one there, and restart it."
            )
        try:
            # Anew for each item, since Dask counts the pages that stay mapped as memory in use.
            return cloudpickle.loads(self.contents)(item)
        except UserError as error:
            raise UserError(
                f"{error} This was in {where}, which must see the inputs and the output folder "
                "under the same paths."
            ) from None


class _Packer(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO, folder: Path) -> None:
        super().__init__(stream)
        self._paths = (folder / f"{number}.npy" for number in itertools.count())

    def reducer_override(self, value: Any) -> Any:
        if type(value) is not np.ndarray or value.nbytes < _TABLE_BYTES or value.dtype.hasobject:
            return super().reducer_override(value)
        path = next(self._paths)
        path.parent.mkdir(exist_ok=True)
        np.save(path, value)
        return _mapped, (str(path),)


def _mapped(path: str) -> np.ndarray:
    try:
        # Copy on write: for a read-only array, every kernel would compile again.
        return np.asarray(np.load(path, mmap_mode="c"))
    except OSError as error:
        raise UserError(f"The run's table {path} cannot be read ({error.strerror}).") from error
