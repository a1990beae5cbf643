"""The provider as qgis_process sees it."""

import json

import numpy as np
import pytest
from support.files import listing, write_tiff
from support.running import call_qgis_process, qgis_process

from sarstrata.algorithms.workflows.catalogue import all_specs


@pytest.fixture
def images(tmp_path):
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(3, 40, 40, 2)).astype(np.float32).view(np.complex64)[..., 0]
    return [write_tiff(tmp_path / f"2020010{n}.tif", s) for n, s in enumerate(samples, 1)]


def test_every_algorithm_is_offered():
    offered = json.loads(call_qgis_process("--json", "list").stdout)["providers"]["sarstrata"]
    assert set(offered["algorithms"]) >= {f"sarstrata:{spec.id}" for spec in all_specs()}


def test_inputs_are_left_exactly_as_they_were(images, tmp_path):
    stack = tmp_path / "stack.vrt"
    qgis_process("buildstack", INPUT=images, OUTPUT=stack)
    assert [name for name in listing(tmp_path) if not name.startswith("stack.")] == [
        image.name for image in images
    ]
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    qgis_process("specklefilter", INPUT=stack, OUTPUT=tmp_path / "out" / "filtered.tif")
    assert {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()} == before


def test_an_error_is_one_plain_message(images, tmp_path):
    images[1].write_text("not a raster")
    before = listing(tmp_path)
    inputs = [f"INPUT={image}" for image in images]
    done = call_qgis_process(
        "run", "sarstrata:buildstack", "--", *inputs, f"OUTPUT={tmp_path}/s.vrt"
    )
    assert done.returncode != 0
    assert "20200102.tif cannot be opened as a raster" in done.stderr
    assert "Traceback" not in done.stdout + done.stderr
    assert listing(tmp_path) == before
