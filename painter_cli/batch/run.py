"""A batch from start to end: plan, run what is not current, and sum up."""

import logging
import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from painter_cli.batch.cluster import run_on_cluster
from painter_cli.batch.execute import Run, execute, fail_broken
from painter_cli.batch.fork_server import ForkServer
from painter_cli.batch.jobs import Job, Outcome
from painter_cli.batch.ledger import Ledger
from painter_cli.batch.local import run_locally
from painter_cli.batch.options import BatchOptions
from painter_cli.batch.prepare import prepare
from painter_cli.batch.reading import job_bytes
from painter_cli.batch.sandbox import Crashed, Sandbox
from painter_cli.batch.scan import reading_seconds
from painter_cli.batch.store import read_json
from painter_cli.batch.summary import JSON, Row
from painter_cli.config.schema import Config
from painter_cli.errors import PainterError
from painter_cli.runtime.machine import available_bytes, available_cpus

log = logging.getLogger(__name__)

_SUMMARY_SECONDS = 60.0  # Writing the summaries of thousands of jobs takes seconds, so it is not done after each.


def list_jobs(paths: Sequence[Path], config: Config, options: BatchOptions) -> list[tuple[str, Job]]:
    """Each job with what a batch would do: "run", "skip" or "fail". Writes nothing."""
    with closing(Sandbox()) as sandbox:
        ledger = prepare(paths, config, options, sandbox, read_only=True)
    for job in (job for job in ledger.jobs if job.name not in ledger.outcomes):
        _warn(job.name, job.warnings)
    return [("fail" if job.error else "skip" if job.name in ledger.outcomes else "run", job) for job in ledger.jobs]


def run_batch(paths: Sequence[Path], config: Config, options: BatchOptions) -> list[Row]:
    """Run what is not current, write the summary even if stopped, and return its rows."""
    with closing(Sandbox()) as sandbox:
        ledger = prepare(paths, config, options, sandbox, read_only=False)
        last_rows = read_json(ledger.run.store.root / JSON).get("jobs", [])
        todo = [job for job in ledger.jobs if job.name not in ledger.outcomes]
        log.info("%d jobs, of which %d are up to date", len(ledger.jobs), len(ledger.outcomes))
        try:
            with closing(_outcomes(todo, ledger, options, sandbox)) as outcomes:
                _follow(outcomes, len(todo), ledger)
        except BaseException:
            with suppress(PainterError, OSError):  # The first cause is the one to report.
                ledger.publish()
            raise
    rows = ledger.publish()
    _warn_of_earlier_cubes(rows, last_rows)
    return rows


def _warn_of_earlier_cubes(rows: Sequence[Row], last_rows: Sequence[Row]) -> None:
    """A cube that is superseded, or has lost all its inputs, has no job to say so. It is said here, once."""
    told = {row["name"]: row.get("warnings", ()) for row in last_rows}
    for row in rows:
        if row["status"] == "earlier" and row["name"] in told:
            _warn(row["name"], [warning for warning in row["warnings"] if warning not in told[row["name"]]])


def _warn(name: str, warnings: Sequence[str]) -> None:
    for warning in warnings:
        log.warning("%s: warning: %s", name, warning)


def _outcomes(
    todo: list[Job], ledger: Ledger, options: BatchOptions, sandbox: Sandbox
) -> Generator[tuple[Job, Outcome], None, None]:
    run = ledger.run
    for job in todo:
        if job.error:
            yield job, fail_broken(job, run, ledger.before.get(job.name))
    if not (jobs := [job for job in todo if not job.error]):
        return
    retried = {name: record.run for name, record in ledger.before.items() if record.state == "failed"}
    if options.scheduler:
        run = replace(run, threads=options.threads or 1)
        yield from run_on_cluster(partial(_task, run, retried), jobs, run, options.scheduler, options.jobs)
    else:
        cpus, memory = available_cpus(), available_bytes()
        slots = min(options.jobs or math.ceil(cpus / (options.threads or 1)), len(jobs))
        with closing(ForkServer()) as server:
            run = replace(run, threads=options.threads or max(cpus // slots, 1), launch=server.launch)
            yield from run_locally(partial(_task, run, retried), jobs, slots, memory, partial(_need, sandbox, memory))


def _task(run: Run, retried: dict[str, str], job: Job, unwanted: Callable[[], bool]) -> Outcome:
    return execute(job, run, retried.get(job.name), unwanted)


def _need(sandbox: Sandbox, memory: float, job: Job) -> float:
    """Bytes to set aside for a job."""
    paths = [Path(path) for path in job.inputs]
    try:
        return sandbox.call(reading_seconds(paths), job_bytes, paths, job.config)
    except Crashed:  # It may have run out of memory.
        return memory
    except PainterError:  # The job will be refused before it takes any.
        return 0


def _follow(outcomes: Iterator[tuple[Job, Outcome]], total: int, ledger: Ledger) -> None:
    """Report each job as it ends, and keep the summary fresh through a long batch."""
    written = time.monotonic()
    for number, (job, outcome) in enumerate(outcomes, 1):
        ledger.outcomes[job.name] = outcome
        if outcome.known:
            log.info("[%d/%d] %s failed as before: %s", number, total, job.name, outcome.error)
        elif outcome.status == "failed":
            log.warning("[%d/%d] %s failed: %s", number, total, job.name, outcome.error)
        else:
            log.info("[%d/%d] %s %s", number, total, job.name, outcome.status)
        if not outcome.known:
            _warn(job.name, outcome.warnings)
        if time.monotonic() - written > _SUMMARY_SECONDS:
            with suppress(PainterError, OSError):  # The last summary will report the cause.
                ledger.publish()
            written = time.monotonic()
