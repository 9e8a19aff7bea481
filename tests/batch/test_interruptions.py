"""Signals, kills and overlapping batches, with real processes."""

import os
import signal

import numpy as np
import pytest
from astropy.io import fits

from tests.batch.helpers import (
    ENDLESS,
    QUICK,
    ROOT,
    gone,
    jobs,
    observation,
    reconstructions,
    started,
    statuses,
    wait_for,
)

BATCH = ["batch", "in", "--output-dir", "out", *QUICK]


@pytest.fixture
def pair(tmp_path):
    for name in "ab":
        observation(tmp_path / "in" / f"{name}.fits", name)


@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGHUP, 129), (signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_stopped_batch_leaves_no_process_and_no_lock(pair, tmp_path, painter, number, code):
    with started(tmp_path, *BATCH, *ENDLESS, "--jobs", 2) as batch:
        wait_for(lambda: len(reconstructions(batch)) == 2)
        family = batch.children(recursive=True)
        batch.send_signal(number)
        assert batch.wait(120) == code
    wait_for(lambda: all(map(gone, family)))
    assert not list((tmp_path / "out").glob("*.cube.*"))
    if number == signal.SIGKILL:
        painter(*BATCH)
    assert set(statuses(tmp_path / "out").values()) == {"done" if number == signal.SIGKILL else "pending"}


def test_a_killed_job_fails_alone_and_alone_is_redone(pair, tmp_path, painter):
    with started(tmp_path, *BATCH, "--jobs", 1) as batch:
        wait_for(lambda: reconstructions(batch))[0].kill()
        assert batch.wait(240) == 5
    assert statuses(tmp_path / "out") == {"a": "failed", "b": "done"}
    assert "killed by signal 9" in jobs(tmp_path / "out")["a"]["error"]
    painter(*BATCH)
    assert statuses(tmp_path / "out") == {"a": "done", "b": "skipped"}


def test_overlapping_batches_share_the_jobs(pair, tmp_path, painter):
    with started(tmp_path, *BATCH, "--jobs", 1) as first:
        (held,) = wait_for(lambda: reconstructions(first))
        held.suspend()
        painter(*BATCH)
        assert statuses(tmp_path / "out") == {"a": "busy", "b": "done"}
        cube = tmp_path / "out" / jobs(tmp_path / "out")["b"]["cube"]
        written = cube.stat().st_mtime_ns
        held.resume()
        assert first.wait(240) == 0
    assert statuses(tmp_path / "out") == {"a": "done", "b": "skipped"}
    assert cube.stat().st_mtime_ns == written


def test_an_input_that_changes_in_mid_job_is_not_recorded_as_done(tmp_path):
    path = observation(tmp_path / "in" / "a.fits", "A")
    with started(tmp_path, *BATCH) as batch:
        (job,) = wait_for(lambda: reconstructions(batch))
        job.suspend()
        observation(path, "A", wave_scale=1.01)
        job.resume()
        assert batch.wait(240) == 5
    assert "changed" in jobs(tmp_path / "out")["a"]["error"]
    assert not list((tmp_path / "out").glob("*.cube.*"))


def test_a_checkpoint_outlives_a_want_of_memory_and_is_resumed_unless_damaged(tmp_path, painter):
    for name in "ab":
        observation(tmp_path / "in" / f"{name}.fits")
    command = [*BATCH, "--set", "solver.iterations=1000", "--set", "solver.checkpoint_seconds=0.05", "--jobs", 2]

    def saved(job):
        return any(name.endswith(".checkpoint.npz") for name in os.listdir(job.cwd()))  # noqa: PTH208

    with started(tmp_path, *command) as batch:
        both = wait_for(lambda: len(found := reconstructions(batch)) == 2 and found)
        both[1].suspend()
        wait_for(lambda: saved(both[0]))
        both[0].suspend()
        both[1].resume()
        wait_for(lambda: saved(both[1]))
        batch.terminate()
        both[0].resume()
        assert batch.wait(120) == 143
    saved_states = {path: path.read_bytes() for path in (tmp_path / "out").rglob("*.checkpoint.npz")}
    painter(*command, code=5, env=os.environ | {"PAINTER_MEMORY_GIB": "0.01"})
    assert all("GiB of memory" in row["error"] for row in jobs(tmp_path / "out").values())
    assert [path.read_bytes() == content for path, content in saved_states.items()] == [True, True]
    next((tmp_path / "out").rglob("b_*.checkpoint.npz")).write_bytes(b"damaged")
    painter(*command)
    rows = jobs(tmp_path / "out").values()
    assert ["Resuming" in (tmp_path / "out" / row["log"]).read_text() for row in rows] == [True, False]
    np.testing.assert_array_equal(*(fits.getdata(tmp_path / "out" / row["cube"]) for row in rows))
    assert not list((tmp_path / "out").rglob("*.npz"))


def test_a_file_that_crashes_the_reader_fails_alone(pair, tmp_path, painter):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\n"
        "def crash(event, arguments):\n"
        "    if event == 'open' and str(arguments[0]).endswith('a.fits') and 'astropy' in sys.modules:\n"
        "        os.kill(os.getpid(), 9)\n"
        "sys.addaudithook(crash)\n"
    )
    plan = painter(*BATCH, "--dry-run", env=os.environ | {"PYTHONPATH": f"{tmp_path}:{ROOT}"}).stdout.splitlines()
    assert [line.split("\t")[0] for line in plan] == ["fail", "run"]
    assert "a.fits: the reader was killed by signal 9" in plan[0]
