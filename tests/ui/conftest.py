from dataclasses import replace

import pytest

from sarstrata.algorithms import simulation
from sarstrata.algorithms.workflows.simulation import scene_files

collect_ignore = ["desktop"]  # test_desktop.py runs these inside QGIS


@pytest.fixture(scope="session")
def scenes(tmp_path_factory):
    """A folder of small simulated scenes: forest, subsidence and speckle."""
    folder = tmp_path_factory.mktemp("scenes")
    stand = simulation.generate_stand(simulation.Stand(), (400.0, 300.0), 1)
    sensor = replace(simulation.AIRBORNE_P, azimuth_spacing=2.0)
    scene_files.write_forest(folder / "forest", simulation.ForestSimulator(stand, sensor, seed=1))
    dates = simulation.Acquisitions(count=24, revisit=24)
    scene_files.write_time_series(folder / "subsidence", (64, 80), dates, seed=1)
    scene_files.write_speckle(folder / "speckle", simulation.simulate_speckle((96, 96), seed=1))
    return folder
