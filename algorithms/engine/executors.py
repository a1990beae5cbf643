"""Running tasks on an executor, a bounded number at a time."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from typing import Any, Callable, Protocol


class Executor(Protocol):
    workers: int

    def submit(self, function: Callable[[Any], Any], item: Any, /) -> Any: ...
    def result(self, future: Any) -> Any: ...
    def close(self) -> None: ...


class Threads:
    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._pool = ThreadPoolExecutor(workers, thread_name_prefix="sarstrata")

    def submit(self, function: Callable[[Any], Any], item: Any) -> Any:
        return self._pool.submit(function, item)

    def result(self, future: Any) -> Any:
        return future.result()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def in_order(
    executor: Executor,
    function: Callable[[Any], Any],
    items: Iterable[Any],
    limit: Callable[[Any], int] | None = None,
) -> Generator[Any, None, None]:
    """Results in the order of `items`. Workers run ahead of the consumer, but not far.

    `limit` says how far, given the latest result or None.
    """
    waiting = iter(items)
    running: deque[Any] = deque()

    def top_up(latest: Any) -> None:
        room = (limit(latest) if limit else 2 * executor.workers) - len(running)
        running.extend(executor.submit(function, item) for item in islice(waiting, max(0, room)))

    try:
        top_up(None)
        while running:
            result = executor.result(running.popleft())
            top_up(result)
            yield result
    finally:
        for future in running:
            with suppress(Exception):  # a cluster may be gone
                future.cancel()
