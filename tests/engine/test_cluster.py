import os
import signal
import socket

import numpy as np
import pytest
from distributed import LocalCluster
from support.files import listing, read_tiff
from support.running import Recorder, run

from sarstrata import api
from sarstrata.algorithms.engine import executors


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


def test_a_cluster_gives_the_threads_result_though_a_worker_is_killed(series, cluster, tmp_path):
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
    assert "Running blocks on 3 Dask threads." in recorder.infos
    assert np.array_equal(read_tiff(output), expected, equal_nan=True)


def test_a_scheduler_that_does_not_answer_is_named(series, tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.5)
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
