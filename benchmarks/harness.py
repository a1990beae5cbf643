"""Timing and peak memory of calls, commands and whole jobs, and the table of results."""

from __future__ import annotations

import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable

from ..algorithms.engine.job import Job
from ..algorithms.engine.settings import Settings

HEADER = "| Work | Tool | Seconds | Throughput | Peak MB | Notes |\n|---|---|--:|--:|--:|---|"

# A child inherits its parent's peak memory, so a small go-between starts and measures it.
_METER = """
import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.call(sys.argv[1:])
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print("\\n", time.perf_counter() - start, used.ru_maxrss, used.ru_utime + used.ru_stime, end="")
sys.exit(code)
"""


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_mb: float | None = None
    output: str = ""  # what a command printed
    cpu_seconds: float = math.nan  # of a command and its children, on all cores together

    @property
    def results(self) -> Any:
        """Those of a job, by their keys."""
        return json.loads(self.output.splitlines()[-1])["results"]


@dataclass(frozen=True)
class Bench:
    folder: Path  # for this benchmark's files
    peers: Path  # for the environments of other tools, kept between runs
    quick: bool  # small inputs, which only show that the benchmark works
    threads: int

    def call(self, function: Callable[[], Any], repeats: int = 3) -> Measured:
        """The best of `repeats` calls in this process. Compile kernels before."""
        times = []
        for _ in range(1 if self.quick else repeats):
            start = time.perf_counter()
            function()
            times.append(time.perf_counter() - start)
        return Measured(min(times))

    def on_threads(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(function, items))

    def command(
        self, arguments: Sequence[Any], environment: dict[str, str] | None = None
    ) -> Measured:
        done = subprocess.run(
            [sys.executable, "-S", "-c", _METER, *map(str, arguments)],
            capture_output=True,
            text=True,
            env=environment,
            check=False,
        )
        if done.returncode:
            raise RuntimeError(
                f"{arguments[0]} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}"
            )
        output, _, meter = done.stdout.rpartition("\n")
        seconds, kilobytes, cpu_seconds = map(float, meter.split())
        return Measured(seconds, kilobytes / 1024, output, cpu_seconds)

    def job(self, algorithm: str, settings: Settings | None = None, **parameters: Any) -> Measured:
        """Files to files in a fresh worker process, start-up included. Compile kernels before."""
        values = json.loads(json.dumps(parameters, default=str))
        path = self.folder / "job.json"
        path.write_text(Job(algorithm, values, settings or Settings(self.threads)).to_json())
        return self.command([sys.executable, "-m", "sarstrata", path])

    def peer_python(self, name: str, requirements: Sequence[str]) -> Path:
        """An interpreter with `requirements` from pip, which also sees the system's GDAL."""
        home = self.peers / name
        python, stamp = home / "bin" / "python", home / "requirements.txt"
        wanted = "\n".join(requirements)
        if not stamp.exists() or stamp.read_text() != wanted:
            subprocess.run(
                [sys.executable, "-m", "venv", "--system-site-packages", home], check=True
            )
            subprocess.run([python, "-m", "pip", "install", "-q", *requirements], check=True)
            stamp.write_text(wanted)
        return python

    def peer_environment(self) -> dict[str, str]:
        """This process's environment, with BLAS free to use every core."""
        return {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")}

    def record(
        self, work: str, tool: str, measured: Measured, pixels: float = 0, note: str = ""
    ) -> None:
        rate = f"{pixels / measured.seconds / 1e6:.3g} Mpx/s" if pixels else ""
        peak = "" if measured.peak_mb is None else f"{measured.peak_mb:.0f}"
        print(
            f"| {work} | {tool} | {measured.seconds:.2f} | {rate} | {peak} | {note} |", flush=True
        )


@contextmanager
def one_core() -> Iterator[None]:
    """Keep the commands started inside on one core. Linux only."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
