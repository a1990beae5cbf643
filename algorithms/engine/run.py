"""What a workflow runs in: the log, progress, block stages and staged outputs."""

from __future__ import annotations

import itertools
import math
import shutil
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, Callable, TypeVar

from ..disk import DiskFull
from ..errors import Cancelled, UserError
from .blocks import Block, Tiling, plan_blocks
from .checkpoints import (
    Arrays,
    Checkpoints,
    clear_expired,
    fingerprint,
    stage_checkpoints,
    worth_saving,
)
from .cluster import Cluster
from .executors import Executor, Threads, in_order
from .feedback import Feedback
from .memory import MB, Lookahead, overhead_bytes
from .settings import Settings
from .staging import Member, Staging

Item = TypeVar("Item")
Result = TypeVar("Result")

_NEARLY_DONE = 0.99  # 1 tells the parent process that outputs are being committed


class Run:
    """A context manager. Leaving it commits the outputs, or after an error discards them."""

    def __init__(
        self,
        settings: Settings | None = None,
        feedback: Feedback | None = None,
        provenance: dict[str, str] | None = None,
    ) -> None:
        self.settings = settings or Settings()
        self.provenance = provenance or {}  # the algorithm and its options, recorded in outputs
        self.fraction = 0.0
        self._feedback = feedback or Feedback()
        self._staging = Staging()
        self._threads = Threads(self.settings.thread_count)
        self._cluster: Cluster | None = None
        self._checkpoints: list[Checkpoints] = []
        self._started = time.monotonic()
        self._scratch_numbers = itertools.count()
        self._label = ""
        self._scene_bytes = self._largest_block = 0.0

    def __enter__(self) -> Run:
        return self

    def __exit__(self, error_type: Any, error: BaseException | None, _: Any) -> None:
        try:
            self._threads.close()
            if self._cluster:
                self._cluster.close()
            if error_type is None:
                self.advance(self.fraction)
                self._feedback.progress(1.0, self._label)
                self._staging.commit()
                for checkpoints in self._checkpoints:
                    checkpoints.clear()
                clear_expired(self.settings.resume_path)
            elif isinstance(error, Exception) and not isinstance(error, (Cancelled, DiskFull)):
                # A full disk shows as all kinds of error, such as a file that seems damaged.
                full = self._staging.full_disk(error)
                if full:
                    raise full from error
        finally:
            self._staging.discard()

    @property
    def budget_bytes(self) -> float:
        return self.settings.memory_mb * MB

    def log(self, message: str) -> None:
        self._feedback.info(message)

    def warn(self, message: str) -> None:
        self._feedback.warning(message)

    def advance(self, fraction: float, label: str = "") -> None:
        """Move the progress bar, which never goes back, and stop here if cancelled."""
        if self._feedback.cancelled():
            raise Cancelled
        self.fraction = min(_NEARLY_DONE, max(self.fraction, fraction))
        self._label = label or self._label
        self._feedback.progress(self.fraction, self._label)

    def output(self, path: Path, member: Member | None = None) -> Path:
        """Where to write the output `path`. Files written beside it are delivered with it."""
        return self._staging.stage(path, member)

    def scratch(self, name: str) -> Path:
        """A new path, ending in `name`, for a file that is deleted when the run ends."""
        return self._staging.scratch() / f"{next(self._scratch_numbers)}-{name}"

    def protect(self, files: Iterable[Path]) -> None:
        """Declare inputs found during the run: never overwritten, and checked before resuming."""
        self._staging.protect(files)

    def require(self, disk_bytes: float, memory_bytes: float = 0) -> None:
        """Log the needs of the run and refuse a full disk. Memory is that beyond the blocks'."""
        folder = self._staging.scratch()
        free = shutil.disk_usage(folder).free
        self._scene_bytes = memory_bytes
        if self.settings.scheduler:  # the workers get the scene's tables by way of the disk
            disk_bytes += memory_bytes
        self.log(
            f"Needs up to {self._memory(self.budget_bytes)} of memory and "
            f"{_size(disk_bytes)} of disk ({_size(free)} free)."
        )
        if disk_bytes > free:
            raise UserError(
                f"{folder.parents[1]} has {_size(free)} free, but this run needs up to "
                f"{_size(disk_bytes)}. Free some space or save the outputs on another disk."
            )

    def map(
        self,
        label: str,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        until: float = 0,
    ) -> Iterator[Result]:
        """`function` of each item, in order, on this machine's threads.

        The progress bar moves from where it is to `until`.
        """
        return self._reporting(label, in_order(self._threads, function, items), len(items), until)

    def map_blocks(
        self, label: str, task: Callable[[Block], Arrays], tiling: Tiling, until: float = 0
    ) -> Iterator[tuple[Block, Arrays]]:
        """Each block with `task` of it, in row-major order, on threads or on the cluster.

        `task` is a module-level function or a partial of one. It reads its own pixels, writes
        nothing and returns named arrays, which lets a later run reuse its results.
        """
        executor = self._block_executor()
        # Each cluster worker has memory of its own, so blocks keep the size they have here.
        budget = self.budget_bytes * (executor.workers + 1) / (self._threads.workers + 1)
        blocks = plan_blocks(tiling, budget, executor.workers)
        stage = repr((self.provenance, len(self._checkpoints), label))
        key = fingerprint(stage, self._staging.inputs)
        self._checkpoints.append(stage_checkpoints(self.settings.resume_path, key))
        if self._cluster:
            compute = partial(self._cluster.map, task, self.scratch("tables"))
        else:
            compute = partial(in_order, executor, task, limit=self._lookahead(tiling, blocks))
        results = self._resuming(compute, task, blocks, self._checkpoints[-1])
        return self._reporting(label, results, len(blocks), until)

    def _memory(self, block_bytes: float) -> str:
        return _size(overhead_bytes(self.settings) + self._scene_bytes + block_bytes)

    def _lookahead(self, tiling: Tiling, blocks: list[Block]) -> Lookahead:
        """A method's window can make the smallest block larger than its share of the budget."""
        largest = tiling.bytes_per_pixel * max((b.padded_pixels for b in blocks), default=0)
        lookahead = Lookahead(self._threads.workers, self.budget_bytes, largest)
        if largest <= self._largest_block:  # an earlier stage has said all there is to say
            return lookahead
        self._largest_block = largest
        if largest > self.budget_bytes:
            self.log(
                f"Needs up to {self._memory(largest)} of memory here, because the smallest block "
                "that this method can use exceeds the budget."
            )
        if lookahead.running < min(self._threads.workers, len(blocks)):
            self.log(
                f"Only {lookahead.running} of {self._threads.workers} threads fit the memory "
                f"budget. With {_size(largest * (self._threads.workers + 1))} all would work."
            )
        return lookahead

    def _block_executor(self) -> Executor:
        if self.settings.scheduler and self._cluster is None:
            self._cluster = Cluster(self.settings.scheduler, partial(self.advance, 0), self.warn)
            self.log(f"Running blocks on {self._cluster.workers} Dask threads.")
        return self._cluster or self._threads

    def _resuming(
        self,
        compute: Callable[[list[Block]], Any],
        task: Callable[[Block], Arrays],
        blocks: list[Block],
        checkpoints: Checkpoints,
    ) -> Iterator[tuple[Block, Arrays]]:
        saved = [checkpoints.has(block) for block in blocks]
        if any(saved):
            self.log(f"Resuming: {sum(saved)} of {len(blocks)} blocks are already done.")
        after = self.settings.resume_after
        to_do = [block for block, done in zip(blocks, saved) if not done]
        start, finished = time.monotonic(), 0
        with closing(compute(to_do)) as computed:
            for block, done in zip(blocks, saved):
                if done:
                    yield block, checkpoints.load(block) or task(block)
                    continue
                result, finished, now = next(computed), finished + 1, time.monotonic()
                stage_seconds = (now - start) * len(to_do) / finished
                if worth_saving(result, now - self._started, stage_seconds, after):
                    checkpoints.save(block, result)
                yield block, result

    def _reporting(self, label: str, results: Any, count: int, until: float) -> Iterator[Any]:
        start = self.fraction
        self.advance(start, label)
        with closing(results):
            for done, result in enumerate(results, 1):
                self.advance(start + (until - start) * done / count)
                yield result


def _size(count: float) -> str:
    return (
        f"{math.ceil(10 * count / MB / 1024) / 10} GB"
        if count >= 1024 * MB
        else f"{count / MB:.0f} MB"
    )
