"""Sparse tomography of a simulated X-band forest, from files to points and a terrain model."""

from __future__ import annotations

from typing import Any

from .. import api
from ..algorithms.simulation import ForestSimulator, Sensor, Stand
from ..algorithms.simulation.forest import stand_under
from ..algorithms.workflows.simulation.scene_files import write_forest
from .harness import Bench

SENSOR = Sensor(0.03, 1700, 60, 0.5, 0.4, (0.0,), ("HH",), revisit=0).with_tracks(30, 50)
STAND = Stand("ellipsoidal", 22, 0.1, cover=0.4, clearings=0)


def measure(bench: Bench) -> None:
    shape = (48, 128) if bench.quick else (512, 512)
    simulator = ForestSimulator(stand_under(STAND, SENSOR, shape), SENSOR, shape)
    stack = write_forest(bench.folder, simulator).stack
    parameters: dict[str, Any] = {"INPUT": stack, "OUTPUT": bench.folder / "points.gpkg"}
    for algorithm in ("stablescatterers", "sparsetomography"):
        count = api.run(algorithm, **parameters)["SCATTERERS"]  # compiles the kernels
        measured = bench.job(algorithm, **parameters)
        work = f"{algorithm}, {shape[0]} × {shape[1]} × {len(SENSOR.baselines)} passes"
        bench.record(work, "SAR Strata", measured, shape[0] * shape[1], f"{count:,} points")
