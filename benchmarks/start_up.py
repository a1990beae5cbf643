"""Loading the plugin, starting a worker, and the first compilation of each main algorithm."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Any

from .. import api
from .harness import Bench, Measured

_LOAD_PLUGIN = """
import sys, time
from qgis.core import QgsApplication
application = QgsApplication([], False)
application.initQgis()
sys.path.append(QgsApplication.pkgDataPath() + "/python/plugins")
import processing  # QGIS has loaded this before any plugin
start = time.perf_counter()
import sarstrata
plugin = sarstrata.classFactory(None)
plugin.initProcessing()
print(time.perf_counter() - start)
plugin.unload()
"""


def measure(bench: Bench) -> None:
    loads = [bench.command([sys.executable, "-c", _LOAD_PLUGIN]) for _ in range(3)]
    bench.record("Plugin load", "SAR Strata", Measured(min(float(m.output) for m in loads)))
    jobs = _demo_jobs(bench.folder)
    for algorithm, parameters in jobs[: 1 if bench.quick else None]:
        os.environ["NUMBA_CACHE_DIR"] = str(bench.folder / f"cache-{algorithm}")
        try:
            cold, warm = (bench.job(algorithm, **parameters) for _ in range(2))
        finally:
            del os.environ["NUMBA_CACHE_DIR"]
        note = f"first run, with compilation: {cold.seconds:.0f} s"
        bench.record(f"`{algorithm}`, demo scene", "SAR Strata", warm, note=note)
    _warm_worker(bench, jobs[0][1])


def _demo_jobs(folder: Path) -> list[tuple[str, dict[str, Any]]]:
    demo = api.run("demodata", output=folder / "demo")
    output = folder / "output.tif"
    forest = {"INPUT": demo["FOREST_STACK"], "OUTPUT": output}
    motion = {"INPUT": demo["SUBSIDENCE_STACK"], "OUTPUT": output, "POINTS": folder / "points.gpkg"}
    return [
        ("specklefilter", {"INPUT": demo["SPECKLED_IMAGE"], "OUTPUT": output}),
        ("tomographiclayers", forest),
        ("forestheight", {**forest, "REFERENCE_CHM": demo["LIDAR_TRAINING"]}),
        ("phasecalibration", {"INPUT": demo["UNCALIBRATED_STACK"], "OUTPUT": output}),
        ("velocitymap", motion),
    ]


def _warm_worker(bench: Bench, speckle: dict[str, Any]) -> None:
    """A whole job with next to no pixels: the interpreter, imports and cached kernels."""
    from osgeo import gdal

    chip = bench.folder / "chip.tif"
    gdal.Translate(str(chip), speckle["INPUT"], srcWin=[0, 0, 64, 64])
    runs = [bench.job("specklefilter", **{**speckle, "INPUT": chip}) for _ in range(3)]
    fastest = min(runs, key=lambda run: run.seconds)
    bench.record("Warm worker, filtering 64 × 64 pixels", "SAR Strata", fastest)
