import sys

import pytest
from support.files import read_tiff
from support.running import Recorder, run

from sarstrata.algorithms.engine.client import run_in_worker
from sarstrata.algorithms.engine.job import Job
from sarstrata.algorithms.workflows.simulation.scene_files import write_time_series


@pytest.fixture(scope="session")
def series(tmp_path_factory):
    """A simulated stack, and its linked phases as threads compute them with default settings."""
    folder = tmp_path_factory.mktemp("series")
    stack, output = write_time_series(folder, (96, 96)).stack, folder / "linked.tif"
    # The process that compiles a kernel rounds differently from those that load it later.
    run("phaselinking", input=stack, output=output)
    job = Job("phaselinking", {"INPUT": str(stack), "OUTPUT": str(output)})
    run_in_worker(job, sys.executable, Recorder(), [output])
    return stack, read_tiff(output)
