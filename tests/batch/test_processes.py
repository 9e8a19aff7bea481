"""Isolation, and sharing out the machine."""

import os
import signal
import sys
import threading
import time
from contextlib import closing

import psutil
import pytest

from painter_cli.batch import process
from painter_cli.batch.jobs import Job, Outcome
from painter_cli.batch.local import run_locally
from painter_cli.batch.sandbox import Crashed, Sandbox
from painter_cli.errors import PainterError
from tests.batch.helpers import gone, wait_for


def test_the_sandbox_outlasts_a_crash_a_hang_and_a_bug():
    with closing(Sandbox()) as sandbox:
        with pytest.raises(Crashed, match="killed by signal 9"):
            sandbox.call(60, signal.raise_signal, 9)
        hung = psutil.Process(sandbox.call(60, os.getpid))
        with pytest.raises(Crashed, match="did not finish"):
            sandbox.call(0.1, time.sleep, 600)
        assert gone(hung)
        with pytest.raises(PainterError, match="ValueError"):
            sandbox.call(60, int, "x")
        assert sandbox.call(60, int, "7") == 7


def test_a_child_that_ignores_sigterm_is_killed_with_its_own_children(tmp_path, monkeypatch):
    monkeypatch.setattr(process, "GRACE_SECONDS", 0.1)
    output, children = tmp_path / "printed", []

    def ready():
        children[:] = children or [psutil.Process(int(pid)) for pid in output.read_text().split()]
        return bool(children)

    with pytest.raises(process.Stopped):
        process.supervise(["/bin/sh", "-c", "trap '' TERM; sleep 600 & echo $$ $!; wait"], output, None, ready)
    assert len(children) == 2
    wait_for(lambda: all(map(gone, children)))


def test_a_child_gives_its_exit_code_or_runs_out_of_time(tmp_path):
    assert process.supervise([sys.executable, "-c", "exit(4)"], tmp_path / "printed", None, bool) == 4
    with pytest.raises(TimeoutError):
        process.supervise(["sleep", "600"], tmp_path / "printed", 0.1, bool)


def test_jobs_share_slots_and_memory():
    needs = {"a": 3, "b": 3, "c": 3, "d": 8, "huge": 99, "e": 6, "f": 6}
    running, seen, first_pair = set(), [], threading.Barrier(2, timeout=60)

    def task(job, unwanted):
        running.add(job.name)
        seen.append(set(running))
        if job.name in ("a", "b"):
            first_pair.wait()  # breaks unless they run side by side
        time.sleep(0.03)
        running.remove(job.name)
        return Outcome("done")

    ended = run_locally(task, [Job(name, {}) for name in needs], 2, 10, lambda job: needs[job.name])
    assert sorted(job.name for job, _ in ended) == sorted(needs)
    assert all(len(names) <= 2 and (names == {"huge"} or sum(map(needs.get, names)) <= 10) for names in seen)
