from dataclasses import dataclass
from pathlib import Path

import pytest

from sarstrata.algorithms.engine.job import Job
from sarstrata.algorithms.errors import UserError
from sarstrata.algorithms.paths import Source
from sarstrata.algorithms.workflows import options as declare
from sarstrata.algorithms.workflows.catalogue import Group, algorithm, find_spec
from sarstrata.algorithms.workflows.values import parse_options


@algorithm("example", "Example", Group.STACKS, "test")
@dataclass(frozen=True)
class Example:
    input: Source = declare.raster("Input", "")
    window: int = declare.integer("Window", "", 5, minimum=1, maximum=99, unit="pixels")
    method: str = declare.choice("Method", "", {"capon": "Capon", "fourier": "Fourier"})
    place: object = declare.point("Place", "")
    area: object = declare.extent("Area", "")
    output: Path = declare.raster_output("Map", "", "height")
    extra: Path = declare.raster_output("Extra", "", "height", optional=True)


def parse(**parameters):
    return parse_options(Example.spec, {"input": "a.tif", "output": "b.tif", **parameters})


def test_values_are_read_as_python_and_qgis_write_them():
    options = parse(METHOD=1, place="4.9,52.4 [EPSG:4326]", area="1,2,3,4")
    assert (options.method, options.window, options.extra) == ("fourier", 5, None)
    assert options.place == (4.9, 52.4, "EPSG:4326")
    assert options.area == parse(area=[1, 3, 2, 4]).area == (1, 3, 2, 4, "")


@pytest.mark.parametrize("name", ['HDF5:"/a b/c.h5"://data/VV', "/a/{}.tif"])
def test_gdal_names_survive(name):
    assert str(parse(input=name).input) == name
    assert str(parse(input=f"DERIVED_SUBDATASET:AMPLITUDE:{name}").input) == name


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"input": None}, r"Input \(INPUT\) is needed"),
        ({"window": 100}, "at most 99 pixels"),
        ({"window": 2.5}, "whole number"),
        ({"window": "nan"}, "whole number"),
        ({"method": "music"}, "one of: capon, fourier"),
        ({"place": "1"}, "must be a point"),
        ({"widow": 3}, "no parameter WIDOW"),
        ({"output": "b.png"}, r"\.tif, \.tiff"),
        ({"extra": "b.tif"}, "both named"),
    ],
)
def test_bad_values_are_explained(parameters, message):
    with pytest.raises(UserError, match=message):
        parse(**parameters)


def test_an_unknown_algorithm_lists_the_known_ones():
    with pytest.raises(UserError, match="geocode"):
        find_spec("geocod")


def test_a_version_1_job_opens_and_a_later_one_is_refused():
    text = """{"version": 1, "algorithm": "geocode", "parameters": {"INPUT": "a.tif"}, "settings":
    {"threads": 3, "memory_mb": 500, "scheduler": "", "resume_folder": "", "resume_after": 10}}"""
    job = Job.from_json(text)
    assert (job.algorithm, job.parameters, job.settings.threads) == (
        "geocode",
        {"INPUT": "a.tif"},
        3,
    )
    assert Job.from_json(job.to_json()) == job
    with pytest.raises(UserError, match="newer"):
        Job.from_json(text.replace('"version": 1', '"version": 2'))
    with pytest.raises(UserError, match="not a job"):
        Job.from_json("[]")
