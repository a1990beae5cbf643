"""`updatevelocity` against `velocitymap` on the whole stack: the time, and how well they agree."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms.engine.settings import Settings
from ..algorithms.io.rasters.datasets import read_raster
from ..algorithms.io.stack.stored import open_stack, write_stack
from ..algorithms.io.vectors.point_reading import read_numbers
from ..algorithms.paths import Source
from ..algorithms.simulation import Acquisitions, Cover, Deformation
from .harness import Bench, Measured
from .velocity import write_scene

_DATES = 101
_SCENES = {
    "towns and fields": (1000, Deformation(seasonal=4)),
    "towns only": (2000, Deformation(seasonal=4, fields=0)),
}


def measure(bench: Bench) -> None:
    for name, (side, ground) in _SCENES.items():
        _compare(bench, name, 96 if bench.quick else side, ground)


def _compare(bench: Bench, name: str, side: int, ground: Deformation) -> None:
    folder = bench.folder
    *_, cover = write_scene(folder, side, Acquisitions(_DATES, 12, atmosphere=6), ground)
    stack = open_stack(Source(folder / "stack.vrt"))
    last = f"D{stack.require_dates()[-1]:%Y%m%d}"
    # One reference for all runs, since the automatic one may move with the dates.
    row, column = np.argwhere(cover[8:, 8:] == Cover.PS)[0] + 8
    reference = [float(value) for value in stack.geometry.coordinates(row, column)]
    for added in (1, 10):
        write_stack(stack.select(range(_DATES - added)), folder / "old.vrt")
        _run(bench, "velocitymap", f"old{added}", "old.vrt", reference_point=reference)
    _run(bench, "updatevelocity", "new", previous=folder / "old1.gpkg")  # compiles the kernels
    full = _run(bench, "velocitymap", "full", reference_point=reference)
    count = full.results["POINT_COUNT"]
    work = f"{side:,} × {side:,} × {_DATES} dates, {name}"
    note = f"{count:,} points; {full.cpu_seconds:.1f} s of CPU"
    bench.record(f"velocitymap, {work}", "SAR Strata", full, side**2, note)
    for added in (1, 10):
        old = f"old{added}"
        measured = _run(bench, "updatevelocity", "new", previous=folder / f"{old}.gpkg")
        note = (
            f"{measured.seconds / full.seconds:.2f} of the full run's time and "
            f"{measured.cpu_seconds / full.cpu_seconds:.2f} of its CPU; median difference from it "
            f"{_velocities_apart(folder, 'new'):.3f} mm/yr "
            f"({_velocities_apart(folder, old):.3f} before the update), "
            f"and {_fields_apart(folder, last):.2f} mm on the last date"
        )
        bench.record(f"updatevelocity, {added} of {work}", "SAR Strata", measured, side**2, note)


def _run(
    bench: Bench, algorithm: str, name: str, stack: str = "stack.vrt", **options: Any
) -> Measured:
    files = {"input": stack, "output": f"{name}.tif", "points": f"{name}.gpkg"}
    paths = {key: bench.folder / file for key, file in files.items()}
    return bench.job(algorithm, Settings(bench.threads), **paths, **options)


def _velocities_apart(folder: Path, name: str) -> float:
    ours, full = (read_raster(folder / f"{each}.tif", bands=[1]) for each in (name, "full"))
    return float(np.nanmedian(np.abs(ours - full)))


def _fields_apart(folder: Path, field: str) -> float:
    """Between each point of the update and the nearest of the full run."""
    from scipy.spatial import cKDTree

    (places, ours), (others, full) = (
        map(np.concatenate, zip(*read_numbers([folder / f"{name}.gpkg"], name, [field])))
        for name in ("new", "full")
    )
    return float(np.nanmedian(np.abs(ours - full[cKDTree(others).query(places)[1]])))
