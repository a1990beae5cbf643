import os
import signal
import socket
from functools import partial

import numpy as np
import pytest
from distributed import LocalCluster
from support.files import listing, read_tiff
from support.running import Recorder, run

from sarstrata import api
from sarstrata.algorithms.engine import cluster as cluster_module
from sarstrata.algorithms.engine import parcels
from sarstrata.algorithms.engine.blocks import Tiling
from sarstrata.algorithms.engine.run import Run
from sarstrata.algorithms.workflows.simulation.scene_files import write_time_series


def sum_and_core(block, table):
    return {"sum": np.sum(table) + block.core[0].start}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with LocalCluster(
        n_workers=3,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=tmp_path_factory.mktemp("dask"),
    ) as started:
        yield started


def test_a_cluster_gives_the_threads_result_though_a_worker_is_killed(
    series, cluster, tmp_path, monkeypatch
):
    monkeypatch.setattr(cluster_module, "_POLL_SECONDS", 600)  # the run ends between two counts
    stack, expected = series
    recorder, killed = Recorder(), []

    def kill_one_midway(fraction, _label):
        if fraction > 0.3 and not killed:
            killed.append(cluster.workers[0].pid)
            os.kill(killed[0], signal.SIGKILL)

    recorder.progress = kill_one_midway
    settings = api.Settings(memory_mb=4, scheduler=cluster.scheduler_address)
    output = tmp_path / "out.tif"
    api.run("phaselinking", settings=settings, feedback=recorder, input=stack, output=output)
    assert killed
    assert sum("is lost" in warning for warning in recorder.warnings) == 1
    assert "Running blocks on 3 Dask threads." in recorder.infos
    assert np.array_equal(read_tiff(output), expected, equal_nan=True)


def test_a_worker_with_other_code_is_refused(series, cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(parcels, "code_digest", lambda: "of another release")
    settings = api.Settings(scheduler=cluster.scheduler_address)
    with pytest.raises(api.UserError, match="another version in the Dask worker on"):
        run("phaselinking", settings, input=series[0], output=tmp_path / "out.tif")


@pytest.mark.parametrize("kind", [np.array, list])
def test_a_large_task_reaches_every_block(cluster, tmp_path, kind):
    table = kind(range(300_000))
    with Run(api.Settings(scheduler=cluster.scheduler_address)) as running:
        running.output(tmp_path / "out.tif")
        task = partial(sum_and_core, table=table)
        results = [r for _, r in running.map_blocks("Adding", task, Tiling((6, 1), 1, size=(1, 1)))]
        assert not list(tmp_path.rglob("*.npy"))
    assert [result["sum"] - np.sum(table) for result in results] == list(range(6))


def test_tables_go_by_the_disk_and_a_worker_that_lacks_them_is_named(tmp_path):
    table, folder = np.arange(1e6).reshape(1000, -1).T, tmp_path / "tables"
    parcel = parcels.Parcel(partial(np.take, table, axis=0), folder)
    assert len(parcel.contents) < 1000
    np.testing.assert_array_equal(parcel.run(7), table[7])
    folder.rename(tmp_path / "elsewhere")
    with pytest.raises(api.UserError, match=r"cannot be read.*must see the inputs and the output"):
        parcel.run(7)


def test_a_velocity_map_from_mapped_tables(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(parcels, "_TABLE_BYTES", 64)
    stack, found = write_time_series(tmp_path, (64, 64)).stack, []
    for name, scheduler in (("here.tif", None), ("there.tif", cluster.scheduler_address)):
        run("velocitymap", api.Settings(scheduler=scheduler), input=stack, output=tmp_path / name)
        found.append(read_tiff(tmp_path / name)[0])
    assert np.isfinite(found[0]).mean() > 0.1
    np.testing.assert_allclose(*found, atol=0.02)


def test_a_scheduler_that_does_not_answer_is_named(series, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(api.UserError, match=f"{address} does not answer"):
            run(
                "phaselinking",
                api.Settings(scheduler=address),
                input=series[0],
                output=tmp_path / "out.tif",
            )
    assert listing(tmp_path) == []
