"""A Dask cluster as an executor, with its failures explained."""

from __future__ import annotations

import shutil
import threading
import time
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Callable

from ..errors import UserError
from .executors import in_order

_CONNECT_SECONDS = 10
_POLL_SECONDS = 1.0
_DESERTED_SECONDS = 600  # long enough for a batch queue to start new workers
_LARGE_TASK_BYTES = 1 << 20
_BROKEN_CONNECTION = CancelledError, OSError, RuntimeError
_RESUME = "Run the job again: it resumes from the blocks that were saved."


class Cluster:
    """A Dask scheduler whose workers have this package and see the same files.

    `tick` is called while a result is awaited, and may raise to stop the wait.
    """

    def __init__(self, address: str, tick: Callable[[], None], warn: Callable[[str], None]) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise UserError(
                "A Dask scheduler is set, but Dask is not installed. Install it with "
                "pip install 'dask[distributed]', or clear the scheduler address."
            ) from error
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise UserError(
                f"The Dask scheduler at {address} does not answer ({error}). "
                "Start it, or clear the scheduler address to run on this machine."
            ) from error
        self._address, self._tick, self._warn = address, tick, warn
        threads = self._client.nthreads()
        self._members, self.workers = set(threads), sum(threads.values())
        self._counted = self._last_manned = time.monotonic()
        if not self.workers:
            self.close()
            raise UserError(f"The Dask scheduler at {address} has no workers. Start at least one.")

    def map(
        self, task: Callable[[Any], Any], folder: Path, items: Sequence[Any]
    ) -> Generator[Any, None, None]:
        """Results in order. The task's tables lie in `folder` meanwhile, which workers must see."""
        from .parcels import Parcel

        try:
            parcel: Any = Parcel(task, folder)
            if len(parcel.contents) >= _LARGE_TASK_BYTES:
                # It then travels once to each worker. Unlike scattered data, it survives them.
                parcel = self._start(_same, parcel)
            with closing(in_order(self, parcel, items)) as results:
                for done, result in enumerate(results, 1):
                    if done == len(items):  # a loss since the last count would go untold
                        with suppress(*_BROKEN_CONNECTION):
                            self._count_workers()
                    yield result
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def submit(self, parcel: Any, item: Any, /) -> Any:
        return self._start(_call, parcel, item)

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        # Fetching from a worker that is cut off blocks too, so all the waiting is done aside.
        fetched: Future[Any] = Future()
        threading.Thread(target=_fetch, args=(future, fetched), daemon=True).start()
        try:
            while not fetched.done():
                wait([fetched], _POLL_SECONDS)
                self._tick()
                if time.monotonic() - self._counted >= _POLL_SECONDS:
                    self._count_workers()
            return fetched.result()
        except KilledWorker as error:
            raise UserError(
                "One block has killed several Dask workers in turn, most likely by using up their "
                f"memory. Lower the memory budget, or give the workers more. {_RESUME}"
            ) from error
        except ImportError as error:
            raise UserError(
                f"A Dask worker lacks a package ({error}). Install SAR Strata on every node."
            ) from error
        except _BROKEN_CONNECTION as error:
            if self._client.status == "running" and future.status == "error":
                raise  # by the task itself
            raise self._lost_scheduler() from error

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            self._client.close(_CONNECT_SECONDS)

    def _start(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._client.status != "running":
            raise self._lost_scheduler()
        return self._client.submit(function, *arguments, pure=False)

    def _count_workers(self) -> None:
        members, self._counted = set(self._client.nthreads()), time.monotonic()
        for lost in sorted(self._members - members):
            self._warn(f"The Dask worker {lost} is lost. Its blocks go to the others.")
        if members or self._members:
            self._last_manned = time.monotonic()
        self._members = members
        if time.monotonic() - self._last_manned > _DESERTED_SECONDS:
            raise UserError(
                f"The Dask scheduler at {self._address} has lost all its workers. Start some. "
                + _RESUME
            )

    def _lost_scheduler(self) -> UserError:
        return UserError(
            f"The connection to the Dask scheduler at {self._address} was lost. {_RESUME}"
        )


def _fetch(future: Any, fetched: Future[Any]) -> None:
    try:
        fetched.set_result(future.result())
    except BaseException as error:  # Dask's cancellation is no Exception in every release
        fetched.set_exception(error)


def _same(parcel: Any) -> Any:
    return parcel


def _call(parcel: Any, item: Any) -> Any:
    return parcel.run(item)
