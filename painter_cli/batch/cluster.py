"""Run jobs on the workers of a Dask scheduler, which share the input and output folders with this machine."""

import logging
import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from painter_cli.batch.execute import Run
from painter_cli.batch.jobs import Job, Outcome
from painter_cli.batch.local import Task
from painter_cli.errors import ConfigError
from painter_cli.version import __version__

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2  # Finished jobs are looked for this often, which costs no message.
_COUNT_SECONDS = 2.0  # The workers are counted less often, since that asks the scheduler.


def run_on_cluster(
    task: Task, jobs: Sequence[Job], run: Run, address: str, slots: int | None
) -> Iterator[tuple[Job, Outcome]]:
    """Yield jobs as they end, with at most `slots` submitted at a time. Closing this, or dying, stops them all."""
    waiting = deque(jobs)
    running: dict[Any, Job] = {}
    with _connect(address) as client:
        absences = _absences(client, run.time_limit or math.inf)
        while (waiting or running) and not (trouble := next(absences)):
            while waiting and len(running) < (slots or math.inf):
                job = waiting.popleft()
                key = f"painter-{run.id}-{job.name}"
                running[client.submit(_on_worker, task, job, run.store.state, __version__, key=key)] = job
            time.sleep(_POLL_SECONDS)
            for future in [future for future in running if future.done()]:
                yield running.pop(future), _outcome(future)
    for job in (*running.values(), *waiting):
        yield job, Outcome("failed", trouble)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm import resolve_address
    except ImportError as error:
        raise ConfigError("--scheduler needs Dask: install painter with its `cluster` extra") from error
    try:
        resolve_address(address)  # A Client that is given a malformed address hangs, and then prints a traceback.
        return Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ConfigError(f"--scheduler {address}: cannot connect: {error}") from error


def _absences(client: Any, patience: float) -> Iterator[str]:
    """Yield "" for as long as the cluster is worth waiting for, and then why it is not."""
    staffed, warned = time.monotonic(), False
    while True:
        try:
            workers = client.nthreads()
        except (OSError, RuntimeError, CancelledError):
            yield "the connection to the scheduler was lost"
        counted = time.monotonic()
        if workers:
            staffed = counted
        elif counted - staffed > patience:
            yield f"the scheduler had no worker for the time limit of {patience:g} s"
        elif not warned:
            log.warning("the scheduler has no workers; waiting for one")
        warned = not workers
        while time.monotonic() < counted + _COUNT_SECONDS:
            yield ""


def _outcome(future: Any) -> Outcome:
    try:
        return future.result()
    except Exception as error:  # Whatever the cluster did to this job, the others go on.
        return Outcome("failed", f"on the cluster: {type(error).__name__}: {error}")


def _on_worker(task: Task, job: Job, state: Path, version: str) -> Outcome:
    from distributed import get_worker

    if version != __version__:
        return Outcome("failed", f"the worker has painter {__version__}, but the batch was started with {version}")
    if not state.is_dir():
        return Outcome("failed", f"the worker cannot see {state.parent}: it needs a shared file system")
    worker = get_worker()
    own = worker.state.tasks[worker.get_current_task()]
    # Dask cannot interrupt a task. It marks one whose client has gone, and leaves the rest to the task.
    return task(job, lambda: own.state == "cancelled" or worker.status.name in ("closing", "closed"))
