import pytest
from support.files import read_tiff
from support.running import run

from sarstrata.algorithms.workflows.scene_files import write_time_series


@pytest.fixture(scope="session")
def series(tmp_path_factory):
    """A simulated stack, and its linked phases as threads compute them."""
    folder = tmp_path_factory.mktemp("series")
    stack = write_time_series(folder, (96, 96)).stack
    run("phaselinking", input=stack, output=folder / "linked.tif")
    return stack, read_tiff(folder / "linked.tif")
