import json
import subprocess
import sys

from support.running import qgis_process, run


def test_the_uncalibrated_forest_scores_like_the_clean_one(shared, tmp_path):
    scene = shared / "scenes" / "forest"
    stack, calibrated, height = (tmp_path / name for name in ("in.vrt", "out.vrt", "height.tif"))
    places = {
        name: scene / "geometry" / f"{name}.tif" for name in ("longitude", "latitude", "height")
    }
    run("buildstack", table=scene / "uncalibrated/stack.csv", incidence=42, output=stack, **places)
    qgis_process("phasecalibration", INPUT=stack, OUTPUT=calibrated)
    outcome = run(
        "forestheight", input=calibrated, reference_chm=scene / "chm_train.tif", output=height
    )
    command = [sys.executable, shared / "score.py", "forest", scene, height]
    figures = json.loads(subprocess.check_output(command))
    print(figures)
    assert not outcome.warnings
    assert figures["coverage"] >= 0.99
    assert figures["rmse_m"] <= 1.1
