import json
import os
import resource
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
from support.files import listing, read_tiff
from support.running import Recorder

from sarstrata.algorithms.engine.client import run_in_worker
from sarstrata.algorithms.engine.job import Job
from sarstrata.algorithms.engine.settings import Settings
from sarstrata.algorithms.errors import Cancelled, UserError, WorkerFault


def linking_job(stack, output, **settings):
    parameters = {"INPUT": str(stack), "OUTPUT": str(output)}
    return Job("phaselinking", parameters, Settings(threads=1, memory_mb=2, **settings))


def start(job, folder, **keywords):
    (folder / "job.json").write_text(job.to_json())
    command = [sys.executable, "-m", "sarstrata", folder / "job.json"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **keywords)


def wait_for_progress(process, fraction):
    assert any(json.loads(line).get("fraction", 0) > fraction for line in process.stdout)


def test_a_worker_reports_progress_and_gives_the_same_result(series, tmp_path):
    stack, expected = series
    output, recorder = tmp_path / "é &<'\".tif", Recorder()
    results = run_in_worker(linking_job(stack, output), sys.executable, recorder, [output])
    assert results["OUTPUT"] == str(output)
    assert np.array_equal(read_tiff(output), expected, equal_nan=True)
    assert recorder.fractions == sorted(recorder.fractions)
    assert len(set(recorder.fractions)) > 20
    assert recorder.fractions[-1] == 1


def test_a_cancel_needs_no_help_from_the_worker_and_leaves_nothing(series, tmp_path):
    output, recorder = tmp_path / "out.tif", Recorder()

    def freeze_and_cancel():
        if max(recorder.fractions, default=0) < 0.1:
            return False
        assert listing(tmp_path)
        (worker,) = (c for c in psutil.Process().children() if c.cmdline()[-1:] == ["-"])
        worker.suspend()
        return True

    recorder.cancelled = freeze_and_cancel
    with pytest.raises(Cancelled):
        run_in_worker(linking_job(series[0], output), sys.executable, recorder, [output])
    assert listing(tmp_path) == []


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_run_resumes(series, tmp_path, stop):
    stack, expected = series
    output, recorder = tmp_path / "out" / "out.tif", Recorder()
    job = linking_job(stack, output, resume_after=0, resume_folder=str(tmp_path / "resume"))
    with start(job, tmp_path) as process:
        wait_for_progress(process, 0.2)
        process.send_signal(stop)
        process.stdout.read()
    assert not output.exists()
    assert output.parent.exists() == (stop == signal.SIGKILL)
    run_in_worker(job, sys.executable, recorder, [output])
    assert any(line.startswith("Resuming") for line in recorder.infos)
    assert np.array_equal(read_tiff(output), expected, equal_nan=True)
    assert listing(output.parent) == ["out.tif"]
    assert listing(tmp_path / "resume") == []


def test_a_worker_stops_when_its_parent_goes(series, tmp_path):
    command = [sys.executable, "-m", "sarstrata", "-"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        print(
            linking_job(series[0], tmp_path / "out.tif").to_json(), file=process.stdin, flush=True
        )
        wait_for_progress(process, 0)
        process.stdin.close()
        assert json.loads(process.stdout.readlines()[-1])["message"] == "Cancelled."
    assert listing(tmp_path) == []


def test_a_disk_that_fills_up_is_explained(series, tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

    job = linking_job(series[0], tmp_path / "out.tif")
    with start(job, tmp_path, preexec_fn=limit_file_size) as process:
        last = json.loads(process.stdout.readlines()[-1])
    assert "the disk is full" in last["message"]
    assert listing(tmp_path) == ["job.json"]


@pytest.mark.parametrize(
    "failure", ["ModuleNotFoundError('No module named numba', name='numba')", "SystemError('ABI')"]
)
def test_a_missing_or_broken_numba_is_explained(series, tmp_path, failure):
    (tmp_path / "numba.py").write_text(f"raise {failure}")
    output = tmp_path / "out.tif"
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    with pytest.raises(UserError, match=r"numba is missing or broken.*pip install numba"):
        run_in_worker(
            linking_job(series[0], output), sys.executable, Recorder(), [output], environment
        )
    assert not output.exists()


def test_a_crash_and_a_wrong_interpreter_are_explained(series, tmp_path):
    (tmp_path / "numba.py").write_text("import os; os.write(2, b'last words'); os.abort()")
    job = linking_job(series[0], tmp_path / "out.tif")
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    with pytest.raises(WorkerFault, match="stopped unexpectedly") as caught:
        run_in_worker(job, sys.executable, Recorder(), [], environment)
    assert "last words" in caught.value.details
    with pytest.raises(UserError, match="no-python cannot be started"):
        run_in_worker(job, str(tmp_path / "no-python"), Recorder(), [])
