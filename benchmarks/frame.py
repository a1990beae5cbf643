"""`velocitymap` on a strip as wide as a swath and in hundreds of parts, on threads and on Dask."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

from ..algorithms.engine.settings import Settings
from ..algorithms.simulation import Acquisitions, Deformation, simulate_time_series
from .harness import Bench, Measured
from .velocity import INTEGER_SCALE, compile_kernels, create_images, describe_images

_ACQUISITIONS = Acquisitions(20, 24)
_MEMORY_MB = 200  # gives the blocks that the default gives 100 dates
_ISLAND, _STRAIT = 170, 30  # pixels
_LONGEST_ARC = 300  # metres, which do not cross a strait
_KEEP_FREED_MEMORY = {  # as docs/large_jobs.md starts a worker
    "MALLOC_TRIM_THRESHOLD_": str(2**30),
    "MALLOC_MMAP_MAX_": "0",
    "MALLOC_ARENA_MAX": "1",
}


def measure(bench: Bench) -> None:
    from distributed import LocalCluster

    side, repeats = (200, 1) if bench.quick else (600, 6)
    settings = Settings(bench.threads, memory_mb=_MEMORY_MB)
    compile_kernels(bench)
    times = []
    for count in (repeats, 10 * repeats):
        _write_strip(bench, side, count)
        measured, note = _map(bench, settings)
        times.append(measured.seconds)
        work = f"velocitymap, {side} × {side * count:,} × {_ACQUISITIONS.count} dates"
        note += f"; {times[-1] / times[0]:.1f} × the time of the shortest"
        bench.record(work, "SAR Strata", measured, side**2 * count, note)
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": bench.folder}
    with mock.patch.dict(os.environ, _KEEP_FREED_MEMORY):
        cluster = LocalCluster(n_workers=bench.threads, threads_per_worker=1, **local)
    with cluster:
        measured, _ = _map(bench, replace(settings, scheduler=cluster.scheduler_address))
        with cluster.get_client() as client:
            note = f"a worker peaks at {max(client.run(_peak_mb).values()):.0f} MB"
    bench.record(f"the same on {bench.threads} Dask workers", "SAR Strata", measured, note=note)


def _peak_mb() -> float:
    """Not from `getrusage`, whose peak a child inherits from its parent."""
    status = Path("/proc/self/status").read_text(encoding="ascii")
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def _write_strip(bench: Bench, side: int, repeats: int) -> None:
    """One simulated square of islands, side by side."""
    land = np.arange(side) % (_ISLAND + _STRAIT) < _ISLAND
    images = simulate_time_series((side, side), _ACQUISITIONS, Deformation(), 0).slc
    shape = side, side * repeats
    files = create_images(bench.folder, shape, _ACQUISITIONS, 0)
    for file, image in zip(files, images * np.outer(land, land)):
        file.GetRasterBand(1).WriteArray(np.tile(image * INTEGER_SCALE, repeats))
        file.FlushCache()
    describe_images(bench.folder, shape, _ACQUISITIONS, 0)


def _map(bench: Bench, settings: Settings) -> tuple[Measured, str]:
    files = {"input": bench.folder / "stack.vrt", "output": bench.folder / "velocity.tif"}
    measured = bench.job("velocitymap", settings, max_arc=_LONGEST_ARC, **files)
    results = measured.results
    return measured, f"{results['POINT_COUNT']:,} points in {results['PART_COUNT']} parts"
