import json
import subprocess
import sys

import numpy as np
import pytest
from support.files import read_tiff
from support.running import qgis_process, run


def before_and_after(shared, tmp_path, name):
    path = shared / "data" / "slc" / name
    run("specklefilter", input=path, output=tmp_path / "out.tif")
    return abs(read_tiff(path)) ** 2, read_tiff(tmp_path / "out.tif")


def test_the_reference_scene(shared, tmp_path):
    scene, output = shared / "scenes" / "speckle", tmp_path / "out.tif"
    qgis_process("specklefilter", INPUT=scene / "slc.tif", OUTPUT=output)
    command = [sys.executable, shared / "score.py", "speckle", scene, output]
    figures = json.loads(subprocess.check_output(command))
    print(figures)
    assert figures["rmse_db"] <= 0.95
    assert abs(figures["bias_db"]) <= 0.15
    assert abs(figures["point_target_db"]) <= 0.3


def test_even_fields_at_winnipeg(shared, tmp_path):
    before, after = before_and_after(shared, tmp_path, "uavsar_winnipeg_hh.tif")
    dark = np.s_[10:65, 10:145]
    for patch in (dark, np.s_[5:70, 5:150], np.s_[190:245, 62:95]):
        print("mean kept", after[patch].mean() / before[patch].mean())
        assert after[patch].mean() == pytest.approx(before[patch].mean(), rel=0.03)
    looks = after[dark].mean() ** 2 / after[dark].var()
    print("looks", looks)
    assert looks >= 100


def test_the_town_at_san_andreas_keeps_its_power(shared, tmp_path):
    before, after = before_and_after(shared, tmp_path, "uavsar_sanandreas_hh.tif")
    print("mean kept", after.mean() / before.mean())
    assert after.mean() == pytest.approx(before.mean(), rel=0.03)


def test_the_corner_reflector_keeps_its_peak(shared, tmp_path):
    before, after = before_and_after(shared, tmp_path, "alos_riobranco_quadpol.tif")
    np.testing.assert_allclose(after[:, 50, 25], before[:, 50, 25], rtol=0.01)
