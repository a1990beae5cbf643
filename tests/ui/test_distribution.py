"""The ZIP, a clone and the pip package, each used from outside the checkout."""

import configparser
import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from support.desktop import ROOT, make_profile, qgis_environment
from support.files import read_tiff

from sarstrata.scripts import package

PUBLISHER = {
    "email": "someone@example.org",
    "repository": "https://example.org/a%20b",
    "tracker": "https://example.org/issues",
    "homepage": "https://example.org",
}
# Starts the plugin as QGIS does, from the folder of plugins alone.
IN_QGIS = """
import json, sys
from qgis import core, utils
plugins, name, jobs = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
application = core.QgsApplication([], False, plugins + "/../..")
application.initQgis()
utils.plugin_paths = [plugins]
sys.path += [plugins, application.pkgDataPath() + "/python/plugins"]
import processing
utils.updateAvailablePlugins()
assert utils.loadPlugin(name) and utils.startProcessingPlugin(name)
assert not {"numba", "matplotlib", "skimage"} & set(sys.modules)
for algorithm, parameters in jobs.items():
    processing.run("sarstrata:" + algorithm, parameters)
assert utils.unloadPlugin(name)
application.exitQgis()
"""
WITHOUT_QGIS = """
import json, sys
sys.modules["qgis"] = None
from sarstrata import api
for algorithm, parameters in json.loads(sys.argv[1]).items():
    api.run(algorithm, **parameters)
print(api.__file__)
"""


def jobs(scenes, folder):
    inputs = {
        "specklefilter": "speckle",
        "tomographiclayers": "forest",
        "forestheight": "forest",
        "velocitymap": "subsidence",
    }
    planned = {
        name: {"INPUT": f"{scenes}/{scene}/stack.vrt", "OUTPUT": f"{folder}/{name}.tif"}
        for name, scene in inputs.items()
    }
    planned["velocitymap"]["POINTS"] = f"{folder}/points.gpkg"
    return json.dumps(planned)


def check_results(scenes, folder):
    power = read_tiff(folder / "specklefilter.tif") / read_tiff(scenes / "speckle/reflectivity.tif")
    assert np.median(np.abs(10 * np.log10(power))) < 1.5
    assert np.nanmin(read_tiff(folder / "tomographiclayers.tif")) > 0
    tops = np.nanmedian(read_tiff(folder / "forestheight.tif")[0])
    assert tops == pytest.approx(np.nanmedian(read_tiff(scenes / "forest/chm.tif")), abs=3)
    true = read_tiff(scenes / "subsidence/velocity.tif")
    assert np.nanstd(read_tiff(folder / "velocitymap.tif")[0] - true) < 0.5 * np.std(true)


def share_kernels(installed):
    """Compiling again would take minutes. numba trusts a cache if the source's time matches."""
    for source in (installed / "algorithms").rglob("*.py"):
        original = ROOT / source.relative_to(installed)
        os.utime(source, ns=(original.stat().st_atime_ns, original.stat().st_mtime_ns))
        for cached in original.parent.glob(f"__pycache__/{source.stem}.*.nb[ic]"):
            (source.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(cached, source.parent / "__pycache__")


def python(*arguments, cwd, **variables):
    command = [sys.executable, *map(str, arguments)]
    environment = qgis_environment(**variables)
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def run_as_plugin(plugins, name, scenes, folder):
    share_kernels(plugins / name)
    python("-c", IN_QGIS, plugins, name, jobs(scenes, folder), cwd=folder)
    check_results(scenes, folder)
    assert len(list(folder.glob("*.qml"))) == 4


def copy_checkout(target):
    """What a clone would hold, with the changes that are not yet committed."""
    made = "__pycache__", ".*", "build", "dist", "demo", "*.egg-info"
    return shutil.copytree(ROOT, target, ignore=shutil.ignore_patterns(*made))


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """scripts/package fails on any finding of Bandit."""
    options = [f"--{key}={value}" for key, value in PUBLISHER.items()]
    command = [ROOT / "scripts" / "package", "--folder", tmp_path_factory.mktemp("dist"), *options]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return zipfile.ZipFile(done.stdout.strip())


def test_the_zip_meets_the_rules_of_the_plugin_repository(archive):
    names = [Path(name) for name in archive.namelist()]
    assert {name.parts[0] for name in names} == {"sarstrata"}
    assert {name.suffix for name in names} <= {
        "",
        ".py",
        ".txt",
        ".md",
        ".svg",
        ".png",
        ".model3",
        ".qm",
    }
    assert not {"tests", "__pycache__", ".git"} & {part for name in names for part in name.parts}
    assert b"GNU GENERAL PUBLIC LICENSE" in archive.read("sarstrata/LICENSE")
    metadata = configparser.ConfigParser()
    metadata.read_string(archive.read("sarstrata/metadata.txt").decode())
    general = metadata["general"]
    assert {key: general[key] for key in PUBLISHER} == PUBLISHER
    assert all(general[key] for key in ("name", "description", "qgisMinimumVersion", "author"))
    assert "numba" in general["about"]
    assert Path("sarstrata", general["icon"]) in names
    assert f'\nversion = "{general["version"]}"\n' in (ROOT / "pyproject.toml").read_text()


def test_a_finding_of_bandit_stops_the_packaging(tmp_path):
    (tmp_path / "module.py").write_text("import pickle\n")
    with pytest.raises(SystemExit, match="B403"):
        package.scan(tmp_path)


def test_the_zip_runs_the_main_algorithms_in_a_clean_profile(archive, scenes, tmp_path):
    plugins = make_profile(tmp_path / "home")
    archive.extractall(plugins)
    run_as_plugin(plugins, "sarstrata", scenes, tmp_path)


def test_a_clone_under_another_name_runs_the_main_algorithms(scenes, tmp_path):
    plugins = make_profile(tmp_path / "home", "sar-strata")
    copy_checkout(plugins / "sar-strata")
    run_as_plugin(plugins, "sar-strata", scenes, tmp_path)


def test_the_pip_package_runs_the_main_algorithms_without_qgis(scenes, tmp_path):
    source, target = copy_checkout(tmp_path / "source"), tmp_path / "installed"
    offline = "--no-index", "--no-build-isolation", "--no-deps", "--no-compile"
    python("-m", "pip", "install", *offline, "--target", target, source, cwd=tmp_path)
    shutil.rmtree(source)
    share_kernels(target / "sarstrata")
    used = python("-c", WITHOUT_QGIS, jobs(scenes, tmp_path), cwd=tmp_path, PYTHONPATH=target)
    assert used == str(target / "sarstrata" / "api.py")
    check_results(scenes, tmp_path)


def test_the_code_follows_the_rules_of_qt6():
    """Qt 5 accepts all of these, so running the code would not find them."""
    from qgis.PyQt import QtCore, QtGui, QtNetwork, QtWidgets

    classes = {**vars(QtCore), **vars(QtGui), **vars(QtNetwork), **vars(QtWidgets)}
    sources = [ROOT / "plugin.py", *ROOT.glob("ui/**/*.py"), *ROOT.glob("processing_provider/*.py")]
    text = "\n".join(path.read_text(encoding="utf-8") for path in sources)
    assert re.findall(r"PyQt[56]|\.exec_\(|QRegExp\b|QDesktopWidget", text) == []
    members = set(re.findall(r"\b(Q[A-Za-z]*)\.(\w+)", text))
    unscoped = [
        pair for pair in members if isinstance(getattr(classes.get(pair[0]), pair[1], ""), int)
    ]
    assert unscoped == []
