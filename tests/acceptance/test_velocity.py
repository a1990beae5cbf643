import json
import subprocess
import sys

import numpy as np
import pytest
from support.files import read_tiff
from support.running import qgis_process, run

WAVELENGTH = 0.0554658


def score(shared, *arguments):
    figures = json.loads(subprocess.check_output([sys.executable, shared / "score.py", *arguments]))
    print(figures)
    return figures


def score_scene(shared, folder, name, **options):
    scene, stack, points = shared / "scenes" / name, folder / "s.vrt", folder / "p.gpkg"
    view = {"wavelength": WAVELENGTH, "incidence": 39, "slant_range": 850e3}
    run("buildstack", table=scene / "slc" / "stack.csv", output=stack, **view)
    qgis_process("velocitymap", INPUT=stack, OUTPUT=folder / "v.tif", POINTS=points, **options)
    return score(shared, name, scene, points)


def map_houston(folder, files, name):
    stack, points = folder / f"{name}.vrt", folder / f"{name}.gpkg"
    run("buildstack", input=files, wavelength=WAVELENGTH, output=stack)
    return run("velocitymap", input=stack, output=folder / f"{name}.tif", points=points)


@pytest.mark.parametrize(
    "options",
    [{}, {"EXCLUDE_DATES": "2021-11-01/2021-11-30"}],
    ids=["as it is", "a gap in the collapse"],
)
def test_the_valley(shared, tmp_path, options):
    figures = score_scene(shared, tmp_path, "valley", **options)
    most = {
        "rmse_mm_yr": 1.0, "confidently_wrong": 0.01, "false_points": 0.03, "mine_rmse_mm": 10,
        "slide_rmse_mm_yr": 5, "sinking_houses_rmse_mm_yr": 1.5,
    }  # fmt: skip
    least = {"ps": 0.95, "pasture": 0.9, "new_houses": 0.7, "mine": 0.8, "slide": 0.8}
    assert [name for name, bound in most.items() if not figures[name] <= bound] == []
    assert [name for name, bound in least.items() if figures[f"{name}_found"] < bound] == []


def test_towns_and_countryside_around_houston_make_one_map(shared, tmp_path):
    files = sorted((shared / "data" / "slc" / "houston_wide").glob("*.tif"))
    outcome = map_houston(tmp_path, files, "all")
    parts = read_tiff(tmp_path / "all.tif")[5]
    print(outcome["POINT_COUNT"], "points in", outcome["PART_COUNT"], "part(s)")
    assert np.sum(parts == 1) >= max(0.98 * outcome["POINT_COUNT"], 15_000)
    assert "moved suddenly" not in outcome.warnings
    for first in (0, 1):
        map_houston(tmp_path, files[first::2], first)
    figures = score(shared, "halves", tmp_path / "0.gpkg", tmp_path / "1.gpkg")
    assert figures["points"] >= 10_000
    assert figures["local_sd_mm_yr"] <= 1.0
    assert figures["sd_mm_yr"] <= 2.5
    assert figures["within_2_sd"] >= 0.9


def test_mexico_city_sinks_as_its_unwrapped_interferograms_say(shared, tmp_path):
    folder, stack = shared / "data" / "slc", tmp_path / "s.vrt"
    view = {"wavelength": 0.0555042, "incidence": 39.7, "slant_range": 878e3}
    run("buildstack", table=folder / "mexico" / "stack.csv", output=stack, **view)
    run("velocitymap", input=stack, output=tmp_path / "v.tif")
    mapped, truth = read_tiff(tmp_path / "v.tif"), read_tiff(folder / "mexico_velocity.tif")
    both = np.isfinite(mapped[0] * truth)
    assert both.mean() > 0.95
    assert np.corrcoef(mapped[0][both], truth[both])[0, 1] >= 0.997
    assert abs(np.nanmedian(mapped[3])) < 5


def test_the_subsidence_scene(shared, tmp_path):
    figures = score_scene(shared, tmp_path, "subsidence")
    assert figures["rmse_mm_yr"] <= 1.2 * figures["atmosphere_floor_mm_yr"]
    assert min(figures["ps_found"], figures["ds_found"]) >= 0.98
    assert figures["false_points"] <= 0.01
    assert figures["ps_height_rmse_m"] <= 4.5


def test_a_date_added_at_houston_agrees_with_the_full_run(shared, tmp_path):
    files = sorted((shared / "data" / "slc" / "houston").glob("*.tif"))
    cubes, stack = [tmp_path / "full.tif", tmp_path / "update.tif"], tmp_path / "all.vrt"
    map_houston(tmp_path, files[:-1], "old")
    run("buildstack", input=files, wavelength=WAVELENGTH, output=stack)
    common = {"input": stack, "output": tmp_path / "v.tif"}
    run("velocitymap", displacement=cubes[0], **common)
    run("updatevelocity", previous=tmp_path / "old.gpkg", displacement=cubes[1], **common)
    difference = read_tiff(cubes[0]) - read_tiff(cubes[1])
    last = difference[-1] - np.median(difference[-9:-1], axis=0)
    apart = np.abs(last - np.nanmedian(last))[np.isfinite(last)]
    print(len(apart), "shared points; median", np.median(apart), "slips", np.mean(apart > 14))
    assert len(apart) >= 4500
    assert np.median(apart) <= 1.0
    assert np.mean(apart > 14) <= 0.04


def test_odd_and_even_dates_agree_at_houston(shared, tmp_path):
    files, velocities = sorted((shared / "data" / "slc" / "houston").glob("*.tif")), []
    for first in (0, 1):
        run("buildstack", input=files[first::2], wavelength=WAVELENGTH, output=tmp_path / "s.vrt")
        run("velocitymap", input=tmp_path / "s.vrt", output=tmp_path / "v.tif")
        velocities.append(read_tiff(tmp_path / "v.tif")[0])
    difference = velocities[0] - velocities[1]
    print(np.isfinite(difference).sum(), "shared points; SD", np.nanstd(difference))
    assert np.isfinite(difference).sum() >= 1500
    assert np.nanstd(difference) <= 1.0
