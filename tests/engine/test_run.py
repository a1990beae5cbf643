import os
import shutil
import threading

import numpy as np
import pytest
from support.files import listing
from support.running import Recorder

from sarstrata.algorithms.engine.blocks import Tiling
from sarstrata.algorithms.engine.checkpoints import worth_saving
from sarstrata.algorithms.engine.run import Run
from sarstrata.algorithms.engine.settings import Settings
from sarstrata.algorithms.engine.staging import discard_staged
from sarstrata.algorithms.errors import Cancelled, UserError

TILING = Tiling((200, 10), 1, size=(10, 10))


def row_numbers(block):
    rows, columns = block.core
    return {"rows": np.mgrid[rows, columns][0]}


def write_two_files(output, error=None):
    with Run() as run:
        staged = run.output(output)
        staged.write_text("new")
        staged.with_suffix(".side").write_text("companion")
        run.scratch("work").write_text("temporary")
        assert not output.with_suffix(".side").exists()
        if error:
            raise error


def test_outputs_appear_with_their_companions_when_the_run_ends(tmp_path):
    (tmp_path / "out.tif").write_text("old")
    (tmp_path / "out.tif.aux.xml").write_text("statistics of the old file")
    write_two_files(tmp_path / "out.tif")
    assert listing(tmp_path) == ["out.side", "out.tif"]
    assert (tmp_path / "out.tif").read_text() == "new"


@pytest.mark.parametrize("name", ["out.tif", "new/folder/out.tif"])
def test_a_failed_run_changes_nothing(tmp_path, name):
    (tmp_path / "out.tif").write_text("old")
    with pytest.raises(ZeroDivisionError):
        write_two_files(tmp_path / name, ZeroDivisionError)
    assert listing(tmp_path) == ["out.tif"]
    assert (tmp_path / "out.tif").read_text() == "old"


@pytest.mark.parametrize("protected", ["out.tif", "out.side", "link.tif"])
def test_an_input_is_never_replaced(tmp_path, protected):
    for name in ("out.tif", "out.side"):
        (tmp_path / name).write_text("input")
    (tmp_path / "link.tif").symlink_to(tmp_path / "out.tif")

    def overwrite():
        with Run() as run:
            run.protect([tmp_path / protected])
            run.output(tmp_path / "out.tif").with_suffix(".side").write_text("new")

    with pytest.raises(UserError, match="is an input of this run"):
        overwrite()
    assert (tmp_path / protected).read_text() == "input"


def test_an_unwritable_destination_is_named(tmp_path):
    (tmp_path / "file").write_text("")
    with pytest.raises(UserError, match=r"out\.tif cannot be written"), Run() as run:
        run.output(tmp_path / "file" / "out.tif")


def test_a_run_logs_its_needs_and_refuses_a_small_disk(tmp_path):
    recorder = Recorder()
    with Run(Settings(threads=2, memory_mb=100), recorder) as run:
        run.output(tmp_path / "out.tif")
        run.require(5 << 20, memory_bytes=50 << 20)
        with pytest.raises(UserError, match="another disk"):
            run.require(2 * shutil.disk_usage(tmp_path).total)
    assert recorder.infos[0].startswith("Needs up to 580 MB of memory and 5 MB of disk")


def test_blocks_run_on_every_thread_and_arrive_in_order():
    recorder, meeting = Recorder(), threading.Barrier(4, timeout=20)

    def task(block):
        meeting.wait()
        return row_numbers(block)

    with Run(Settings(threads=4), recorder) as run:
        rows = [result["rows"] for _, result in run.map_blocks("Work", task, TILING, until=0.5)]
    assert np.array_equal(np.concatenate(rows)[:, 0], np.arange(200))
    assert recorder.fractions == sorted(recorder.fractions)
    assert len(set(recorder.fractions)) == 22


class Resumable:
    """A run over an input file that counts the blocks it computes."""

    def __init__(self, folder):
        self.input = folder / "input"
        self.input.write_text("first")
        self.folder = folder / "resume"

    def run(self, options="a", stop_after=None):
        computed, rows, recorder = [], [], Recorder()
        recorder.cancelled = lambda: len(rows) == stop_after

        def task(block):
            computed.append(block)
            return row_numbers(block)

        settings = Settings(threads=1, resume_folder=str(self.folder), resume_after=0)
        with Run(settings, recorder, {"options": options}) as run:
            run.protect([self.input])
            for _, result in run.map_blocks("Work", task, TILING):
                rows.append(result["rows"])
        assert np.array_equal(np.concatenate(rows)[:, 0], np.arange(200))
        return len(computed)


@pytest.fixture
def interrupted(tmp_path):
    resumable = Resumable(tmp_path)
    with pytest.raises(Cancelled):
        resumable.run(stop_after=11)
    return resumable


def test_a_cancelled_run_resumes_and_then_cleans_up(interrupted):
    assert interrupted.run() == 8
    assert listing(interrupted.folder) == []


def test_blocks_of_other_options_are_not_reused(interrupted):
    assert interrupted.run(options="b") == 20


def test_blocks_of_a_changed_input_are_not_reused(interrupted):
    before = interrupted.input.stat()
    interrupted.input.write_text("other")
    os.utime(interrupted.input, ns=(before.st_atime_ns, before.st_mtime_ns + 1000))
    assert interrupted.run() == 20


def test_a_damaged_saved_block_is_computed_again(interrupted):
    damaged = next(interrupted.folder.rglob("*.npz"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    assert interrupted.run() == 9


def test_a_second_run_to_one_output_is_refused_and_harms_nothing(tmp_path):
    output = tmp_path / "out.tif"
    with Run() as first:
        first.output(output).write_text("first")
        with pytest.raises(UserError, match=r"Another run is writing .*out\.tif"):
            write_two_files(output)
        discard_staged([output])  # as the second run's parent does
    assert listing(tmp_path) == ["out.tif"]
    assert output.read_text() == "first"


@pytest.mark.parametrize(
    ("megabytes", "run_seconds", "stage_seconds", "saved"),
    [(1, 9, 600, False), (1, 11, 20, True), (40, 11, 60, False), (40, 11, 600, True)],
)
def test_bulky_blocks_are_saved_only_in_a_long_stage(megabytes, run_seconds, stage_seconds, saved):
    result = {"points": np.empty(megabytes << 20, np.uint8)}
    assert worth_saving(result, run_seconds, stage_seconds, after=10) == saved
