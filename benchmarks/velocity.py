"""`velocitymap` on a city-size stack, its growth with pixels and dates, and its accuracy."""

from __future__ import annotations

import sqlite3
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from pyproj import CRS

from ..algorithms.engine.settings import Settings
from ..algorithms.io.geometry.model import Geometry
from ..algorithms.io.geometry.quantity import Quantity
from ..algorithms.io.rasters.datasets import read_raster
from ..algorithms.io.stack.model import Image, Stack
from ..algorithms.io.stack.stored import open_stack, write_stack
from ..algorithms.paths import Source
from ..algorithms.simulation import Acquisitions, Cover, Deformation, simulate_time_series
from .harness import Bench, Measured, one_core

_STRIP_SAMPLES = 5_000_000
INTEGER_SCALE = 1000
_DEFLATED = ["COMPRESS=DEFLATE", "ZLEVEL=4", "TILED=YES", "BLOCKXSIZE=128", "BLOCKYSIZE=128"]
_VARIED = {
    "40 dates over 3 years": (Acquisitions(40, 24, atmosphere=6), Deformation(seasonal=4)),
    "24 dates over 1.7 years": (Acquisitions(24, 24, atmosphere=6), Deformation()),
    "calm atmosphere": (Acquisitions(40, 24, atmosphere=2), Deformation()),
    "weak fields, many gaps": (
        Acquisitions(36, 24, gaps=0.35, atmosphere=6),
        Deformation(coherence=0.45, lasting_coherence=0.1),
    ),
    "100 mm/yr": (Acquisitions(40, 24, atmosphere=6), Deformation(-100)),
    "X-band, 80 dates": (Acquisitions(80, 11, wavelength=0.031, atmosphere=6), Deformation()),
    "L-band": (
        Acquisitions(30, 46, baseline_sd=300, wavelength=0.236, atmosphere=12),
        Deformation(-60),
    ),
}


def measure(bench: Bench) -> None:
    side, tenth = (400, 126) if bench.quick else (2000, 632)
    compile_kernels(bench)
    small = _timed(bench, tenth, 50)
    _compressed(bench, tenth, small)
    _timed(bench, tenth, 200, (small, "50 dates"))
    large = _timed(bench, side, 50, (small, "a tenth of the pixels"))
    # One thread of blocks still leaves the writing of points to another core, if there is one.
    for name, cores in (("one thread", nullcontext()), ("one thread and one core", one_core())):
        with cores:
            alone = run_map(bench, Settings(threads=1))
        note = f"{alone.seconds / large.seconds:.2f} × the time of {bench.threads} threads"
        if name.endswith("core") and bench.threads > 1:
            share = serial_share(alone.seconds, large.seconds, bench.threads)
            note += f"; so {share:.0%} of the job stays on one core (Amdahl)"
        bench.record(f"the same on {name}", "SAR Strata", alone, side**2, note)
    for seed, name in enumerate(list(_VARIED)[: 1 if bench.quick else None]):
        measured, note = _map(bench, 256, *_VARIED[name], seed)
        bench.record(f"velocitymap accuracy: {name}", "SAR Strata", measured, note=note)


def compile_kernels(bench: Bench) -> None:
    _map(bench, 64, Acquisitions(20), Deformation())


def serial_share(alone: float, together: float, cores: int) -> float:
    """The s of Amdahl's law (1967), together = alone · (s + (1 − s) / cores).

    Cores that slow each other, as through shared memory, count towards it.
    """
    return (cores * together / alone - 1) / (cores - 1)


def _compressed(bench: Bench, side: int, plain: Measured) -> None:
    """Map the scene that was timed last again, from compressed files."""
    megabytes = sum(path.stat().st_size for path in compress_scene(bench.folder)) / 1e6
    measured = run_map(bench)
    note = (
        f"{measured.seconds / plain.seconds:.2f} × the time and "
        f"{measured.cpu_seconds / plain.cpu_seconds:.2f} × the CPU time of plain CInt16; "
        f"{megabytes:.0f} MB"
    )
    bench.record("the same from deflated CFloat32 tiles", "SAR Strata", measured, side**2, note)


def _timed(
    bench: Bench, side: int, dates: int, against: tuple[Measured, str] | None = None
) -> Measured:
    measured, note = _map(
        bench, side, Acquisitions(dates, 24 if dates <= 50 else 12), Deformation()
    )
    if against:
        note = f"{measured.seconds / against[0].seconds:.1f} × the time of {against[1]}; {note}"
    if bench.threads == 2:
        note += f"; {2 * measured.seconds / measured.cpu_seconds - 1:.0%} of the work ran alone"
    work = f"velocitymap, {side:,} × {side:,} × {dates} dates"
    bench.record(work, "SAR Strata", measured, side**2, note)
    return measured


def _map(
    bench: Bench, side: int, acquisitions: Acquisitions, ground: Deformation, seed: int = 0
) -> tuple[Measured, str]:
    velocity, floor, height, cover = write_scene(bench.folder, side, acquisitions, ground, seed)
    measured = run_map(bench)
    mapped, mapped_height = read_raster(bench.folder / "velocity.tif", bands=[1, 4])
    found = np.isfinite(mapped)
    with closing(sqlite3.connect(bench.folder / "points.gpkg")) as database:
        count = database.execute("SELECT count(*) FROM points").fetchone()[0]
    shares = (found[cover == kind].mean() for kind in (Cover.PS, Cover.DS, Cover.INCOHERENT))
    return measured, (
        f"{count:,} points; RMSE {np.nanstd(mapped - velocity):.2f} mm/yr, floor "
        f"{floor[found].std():.2f}; "
        + "PS {:.1%}, DS {:.1%}, false {:.1%}; ".format(*shares)
        + f"PS height {np.nanstd((mapped_height - height)[cover == Cover.PS]):.1f} m"
    )


def run_map(bench: Bench, settings: Settings | None = None) -> Measured:
    names = {"output": "velocity.tif", "points": "points.gpkg", "report": "report.html"}
    paths = {key: bench.folder / name for key, name in {**names, "input": "stack.vrt"}.items()}
    return bench.job("velocitymap", settings, **paths)


def write_scene(
    folder: Path, side: int, acquisitions: Acquisitions, ground: Deformation, seed: int = 0
) -> np.ndarray:
    """Write stack.vrt over a CInt16 GeoTIFF for each date.

    Returns the true velocity, the atmosphere's share of a fitted one, the height and the cover.
    """
    files = create_images(folder, (side, side), acquisitions, seed)
    truth = np.empty((4, side, side), np.float32)
    step = max(1, _STRIP_SAMPLES // (side * len(files)))
    for top in range(0, side, step):
        rows = slice(top, min(side, top + step))
        strip = simulate_time_series((side, side), acquisitions, ground, seed, rows)
        for file, image in zip(files, strip.slc):
            file.GetRasterBand(1).WriteArray(image * INTEGER_SCALE, 0, top)
            file.FlushCache()
        time = strip.years - strip.years.mean()
        floor = np.tensordot(time / (time @ time), strip.atmosphere, 1)
        truth[:, rows] = strip.velocity, floor, strip.height_error, strip.cover
    describe_images(folder, (side, side), acquisitions, seed)
    return truth


def create_images(
    folder: Path, shape: tuple[int, int], acquisitions: Acquisitions, seed: int
) -> list[Any]:
    """An empty CInt16 GeoTIFF for each date."""
    driver = gdal.GetDriverByName("GTiff")
    paths = (folder / f"{date:%Y%m%d}.tif" for date in acquisitions.schedule(seed)[0])
    return [driver.Create(str(path), shape[1], shape[0], 1, gdal.GDT_CInt16) for path in paths]


def describe_images(
    folder: Path, shape: tuple[int, int], acquisitions: Acquisitions, seed: int
) -> None:
    """Write stack.vrt over those images."""
    geometry = Geometry(
        shape,
        (500_000, acquisitions.spacing, 0, 4_000_000, 0, -acquisitions.spacing),
        "EPSG:32633",
        incidence=Quantity(acquisitions.incidence),
        slant_range=Quantity(acquisitions.slant_range),
    )
    images = tuple(
        Image(Source(folder / f"{date:%Y%m%d}.tif"), date, baseline=float(baseline))
        for date, baseline in zip(*acquisitions.schedule(seed))
    )
    write_stack(Stack(images, geometry, acquisitions.wavelength), folder / "stack.vrt")


def compress_scene(folder: Path) -> list[Path]:
    """Store the images of stack.vrt as OPERA does its CSLCs, in deflated tiles of CFloat32.

    Each then carries the map grid, as other tools expect. Returns their paths.
    """
    stack, packed = open_stack(folder / "stack.vrt"), folder / "packed.tif"
    paths = [folder / f"{image.date:%Y%m%d}.tif" for image in stack.images]
    for path in paths:
        pixels = gdal.Translate("", str(path), format="MEM", outputType=gdal.GDT_CFloat32)
        pixels.SetGeoTransform(stack.geometry.transform)
        pixels.SetProjection(CRS(stack.geometry.crs).to_wkt())
        gdal.Translate(str(packed), pixels, creationOptions=_DEFLATED)
        packed.replace(path)
    images = tuple(replace(image, source=Source(path)) for image, path in zip(stack.images, paths))
    write_stack(replace(stack, images=images), folder / "stack.vrt")  # with the new sample type
    return paths
