"""Batches on a real Dask scheduler, on loopback."""

import json
import os
import signal
import socket
import subprocess
from contextlib import ExitStack, contextmanager, suppress

import pytest

from tests.batch.helpers import (
    ENDLESS,
    QUICK,
    gone,
    jobs,
    observation,
    reconstructions,
    started,
    statuses,
    wait_for,
)

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
BATCH = ["batch", "in", "--output-dir", "out", *QUICK]


@contextmanager
def cluster(folder, size):
    def address():
        with suppress(OSError, ValueError):
            return json.loads((folder / "scheduler.json").read_text())["address"]

    with ExitStack() as stack:

        def start(role, *arguments):
            command = started(
                folder, *LOOPBACK, *arguments, module=f"distributed.cli.{role}", stderr=subprocess.DEVNULL
            )
            return stack.enter_context(command)

        scheduler = start("dask_scheduler", "--port", 0, "--scheduler-file", "scheduler.json")
        where = wait_for(address)
        workers = [start("dask_worker", where, "--nthreads", 1, "--no-nanny") for _ in range(size)]
        with distributed.Client(where) as client:
            wait_for(lambda: len(client.nthreads()) == size)
        yield where, scheduler, workers


def test_a_killed_worker_fails_its_job_alone_and_a_stopped_batch_frees_the_workers(tmp_path, painter):
    for name in "abc":
        observation(tmp_path / "in" / f"{name}.fits", name)
    with cluster(tmp_path, 2) as (address, scheduler, (victim, survivor)):
        command = [*BATCH, "--scheduler", address]
        with started(tmp_path, *command) as batch:
            (job,) = wait_for(lambda: reconstructions(victim))
            victim.kill()
            assert batch.wait(240) == 5
        assert gone(job)
        rows = sorted(jobs(tmp_path / "out").values(), key=lambda row: row["status"])
        assert [row["status"] for row in rows] == ["done", "done", "failed"]
        assert "worker died" in rows[2]["error"]
        painter(*command)
        assert sorted(statuses(tmp_path / "out").values()) == ["done", "skipped", "skipped"]
        assert len(list((tmp_path / "out").glob("*.cube.fits"))) == 3

        for number, code in ((signal.SIGTERM, 143), (signal.SIGKILL, -9)):
            with started(tmp_path, *command, *ENDLESS) as batch:
                (job,) = wait_for(lambda: reconstructions(survivor))
                batch.send_signal(number)
                assert batch.wait(120) == code
            wait_for(lambda: not survivor.children())
            assert gone(job)

        with started(tmp_path, *command, *ENDLESS) as batch:
            (job,) = wait_for(lambda: reconstructions(survivor))
            scheduler.kill()
            assert batch.wait(240) == 5
        assert set(statuses(tmp_path / "out").values()) == {"failed"}
        wait_for(lambda: gone(job))


def test_a_cluster_with_no_worker_is_given_up_after_the_time_limit(tmp_path, painter):
    observation(tmp_path / "in" / "a.fits")
    with cluster(tmp_path, 0) as (address, _, _):
        done = painter(*BATCH, "--scheduler", address, "--time-limit", 0.5, code=5)
    assert "no worker" in jobs(tmp_path / "out")["a"]["error"]
    assert done.stderr.count("waiting for one") == 1


@pytest.mark.parametrize("scheme", ["tcp", "bogus"])
def test_a_scheduler_that_cannot_be_reached_gets_one_message(tmp_path, painter, scheme):
    observation(tmp_path / "in" / "a.fits")
    hasty = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "0.2s"}
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"{scheme}://127.0.0.1:{deaf.getsockname()[1]}"
        (line,) = painter(*BATCH, "--quiet", "--scheduler", address, code=2, env=hasty).stderr.splitlines()
    assert f"{address}: cannot connect" in line
