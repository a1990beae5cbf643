import json
import subprocess
import sys

import numpy as np
from support.files import read_tiff
from support.running import qgis_process, run

WAVELENGTH = 0.0554658


def test_the_subsidence_scene(shared, tmp_path):
    scene, stack, points = shared / "scenes" / "subsidence", tmp_path / "s.vrt", tmp_path / "p.gpkg"
    view = {"wavelength": WAVELENGTH, "incidence": 39, "slant_range": 850e3}
    run("buildstack", table=scene / "slc" / "stack.csv", output=stack, **view)
    qgis_process("velocitymap", INPUT=stack, OUTPUT=tmp_path / "v.tif", POINTS=points)
    command = [sys.executable, shared / "score.py", "subsidence", scene, points]
    figures = json.loads(subprocess.check_output(command))
    print(figures)
    assert figures["rmse_mm_yr"] <= 1.2 * figures["atmosphere_floor_mm_yr"]
    assert min(figures["ps_found"], figures["ds_found"]) >= 0.98
    assert figures["false_points"] <= 0.01
    assert figures["ps_height_rmse_m"] <= 4.5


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
