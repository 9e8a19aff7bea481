"""Isolation, and sharing out the machine."""

import os
import signal
import threading
import time
from contextlib import closing

import psutil
import pytest

from painter_cli.batch import process
from painter_cli.batch.fork_server import ForkServer
from painter_cli.batch.jobs import Job, Outcome
from painter_cli.batch.local import run_locally
from painter_cli.batch.sandbox import Crashed, Sandbox
from painter_cli.errors import PainterError
from painter_cli.runtime.mailbox import Mailbox
from tests.batch.helpers import ROOT, gone, wait_for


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


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Meanwhile, `python -m one_line LINE` runs a line of Python."""
    folder = tmp_path_factory.mktemp("modules")
    (folder / "one_line.py").write_text("import os, signal, sys, time; exec(sys.argv[1])")
    with pytest.MonkeyPatch.context() as patch, closing(ForkServer()) as server:
        patch.setenv("PYTHONPATH", f"{folder}:{ROOT}")
        patch.delenv("PYTHONUNBUFFERED", raising=False)
        yield server


@pytest.fixture(params=["afresh", "forked"])
def job(request, server, tmp_path):
    """Launches a job that runs a line of Python, and prints to the file `printed`."""
    launch = process.launch_afresh if request.param == "afresh" else server.launch
    return lambda line: launch(["one_line", line], tmp_path / "printed")


def test_a_child_that_ignores_sigterm_is_killed_with_its_own_children(job, tmp_path, monkeypatch):
    monkeypatch.setattr(process, "GRACE_SECONDS", 0.1)
    output, children = tmp_path / "printed", []

    def ready():
        children[:] = children or [psutil.Process(int(pid)) for pid in output.read_text().split()]
        return bool(children)

    stubborn = "signal.signal(15, signal.SIG_IGN); os.system('sleep 600 & echo $PPID $!; wait')"
    with pytest.raises(process.Stopped):
        process.supervise(job(stubborn), None, ready)
    assert len(children) == 2
    wait_for(lambda: all(map(gone, children)))


def test_a_child_gives_its_exit_code_or_runs_out_of_time(job):
    assert process.supervise(job("os._exit(4)"), None, bool) == 4
    assert process.supervise(job("signal.raise_signal(9)"), None, bool) == -9
    with pytest.raises(TimeoutError):
        process.supervise(job("time.sleep(600)"), 0.1, bool)


def test_a_child_that_exits_cleans_up_and_loses_nothing_that_it_printed(job, tmp_path):
    line = "import atexit; atexit.register(print, 'cleaned'); sys.exit(3)"
    assert process.supervise(job(line), None, bool) == 3
    assert (tmp_path / "printed").read_text() == "cleaned\n"


def test_a_child_that_is_told_to_stop_may_still_finish(job, tmp_path):
    obliging = "signal.signal(15, lambda *_: os._exit(0)); print('ready', flush=True); time.sleep(600)"
    assert process.supervise(job(obliging), None, (tmp_path / "printed").read_text) == 0


def test_a_child_has_its_own_folder_and_log_and_inherits_nothing_from_the_last(job, tmp_path):
    line = "print(os.getcwd(), hasattr(sys, 'used'), flush=True); sys.used = 1; 1 / 0"
    for _ in range(2):
        assert process.supervise(job(line), None, bool) == 1
        printed = (tmp_path / "printed").read_text().splitlines()
        assert (printed[0], printed[-1]) == (f"{tmp_path} False", "ZeroDivisionError: division by zero")


def test_a_forked_job_begins_with_the_cached_kernels_and_a_killed_server_is_replaced(server, tmp_path):
    Mailbox()  # This leaves its kernel in the cache.
    line = "from painter_cli.runtime import mailbox; print(len(mailbox._spin.signatures))"
    output = tmp_path / "printed"
    for _ in range(2):
        assert process.supervise(server.launch(["one_line", line], output), None, bool) == 0
        assert output.read_text() == "1\n"
        server._server[0].kill()
        server._server[0].wait()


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
