"""A batch from start to end: find, plan, skip what is current, run the rest, and sum up."""

import logging
import math
import secrets
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from os.path import lexists, realpath
from pathlib import Path

from painter_cli.batch.cluster import run_on_cluster
from painter_cli.batch.discover import find_files
from painter_cli.batch.execute import Run, execute, new_record
from painter_cli.batch.jobs import Job, Outcome, Status, named_files
from painter_cli.batch.ledger import Ledger
from painter_cli.batch.local import run_locally
from painter_cli.batch.moved import find_moved, take_over
from painter_cli.batch.plan import plan_jobs
from painter_cli.batch.reading import job_bytes
from painter_cli.batch.sandbox import Crashed, Sandbox
from painter_cli.batch.scan import Scanned, Scanner, in_threads, reading_seconds
from painter_cli.batch.store import CUBE, MODEL, Record, Store, timestamp
from painter_cli.batch.summary import count
from painter_cli.config.schema import Config
from painter_cli.errors import InputError, PainterError
from painter_cli.runtime.machine import available_bytes, available_cpus

log = logging.getLogger(__name__)

_SUMMARY_SECONDS = 60.0


@dataclass(frozen=True)
class BatchOptions:
    """The flags of `painter batch`."""

    output_dir: Path
    jobs: int | None = None
    threads: int | None = None
    scheduler: str | None = None
    time_limit: float | None = None  # s
    group: bool = False
    report: bool = False
    write_model: bool = False


def list_jobs(paths: Sequence[Path], config: Config, options: BatchOptions) -> list[tuple[str, Job]]:
    """Each job with what a batch would do: "run", "skip" or "fail". Writes nothing."""
    with closing(Sandbox()) as sandbox:
        ledger = _prepare(paths, config, options, sandbox, read_only=True)
    return [("fail" if job.error else "skip" if job.name in ledger.outcomes else "run", job) for job in ledger.jobs]


def run_batch(paths: Sequence[Path], config: Config, options: BatchOptions) -> dict[Status, int]:
    """Run what is not current, write the summary even if stopped, and count the jobs by status."""
    with closing(Sandbox()) as sandbox:
        ledger = _prepare(paths, config, options, sandbox, read_only=False)
        todo = [job for job in ledger.jobs if job.name not in ledger.outcomes]
        log.info("%d jobs, of which %d are up to date", len(ledger.jobs), len(ledger.outcomes))
        try:
            with closing(_outcomes(todo, ledger, options, sandbox)) as outcomes:
                _follow(outcomes, len(todo), ledger)
        except BaseException:
            with suppress(PainterError, OSError):  # the first cause is the one to report
                ledger.publish()
            raise
    return count(ledger.publish())


def _prepare(paths: Sequence[Path], config: Config, options: BatchOptions, sandbox: Sandbox, read_only: bool) -> Ledger:
    """The jobs, with an outcome for those that are current."""
    if not any(map(lexists, paths)):
        raise InputError(f"{', '.join(map(str, paths))}: no such file or folder")
    named, store = named_files(config), Store(Path(realpath(options.output_dir)))
    if not read_only:
        store.create()
    records, found = store.load_all(), find_files(paths)
    ours = {store.output(name, suffix) for name in records for suffix in (CUBE, MODEL)}
    scanner = Scanner(config.data, options.group, sandbox, store.state / "scans", read_only)
    files = scanner.scan([path for path in found.files if path not in ours])
    files += [Scanned(path, error=error) for path, error in found.unreadable.items()]
    notes = {file.path: file.note for file in files if file.note}
    if outputs := ours.intersection(found.files):
        notes[store.root] = f"{len(outputs)} outputs of painter in this folder"
    for path, note in notes.items():
        log.info("passed over %s: %s", path, note)
    jobs = plan_jobs(files, config, named, options.group)
    if not jobs:
        log.warning("found no OIFITS data to work on")
    run = Run(secrets.token_hex(8), store, 1, options.time_limit, options.report, options.write_model)
    skipped = {job.name: Outcome("skipped") for job in _current(jobs, records, run, read_only)}
    return Ledger(run, jobs, notes, records, skipped)


def _current(jobs: list[Job], records: dict[str, Record], run: Run, read_only: bool) -> list[Job]:
    sound = in_threads(lambda job: run.store.is_current(records.get(job.name), job.key, run.suffixes), jobs)
    moved = [job for job, old in find_moved(jobs, records, run) if read_only or take_over(job, old, run.store)]
    return [*compress(jobs, sound), *moved]


def _outcomes(
    todo: list[Job], ledger: Ledger, options: BatchOptions, sandbox: Sandbox
) -> Generator[tuple[Job, Outcome], None, None]:
    run = ledger.run
    for job in todo:
        if job.error:
            failure = replace(new_record(job, run), state="failed", error=job.error, finished=timestamp())
            run.store.save(replace(failure, exit_code=InputError.exit_code))
            yield job, Outcome("failed", job.error)
    if not (jobs := [job for job in todo if not job.error]):
        return
    retried = {name: record.run for name, record in ledger.before.items() if record.state == "failed"}
    if options.scheduler:
        run = replace(run, threads=options.threads or 1)
        yield from run_on_cluster(partial(_task, run, retried), jobs, run, options.scheduler, options.jobs)
    else:
        cpus, memory = available_cpus(), available_bytes()
        slots = min(options.jobs or math.ceil(cpus / (options.threads or 1)), len(jobs))
        run = replace(run, threads=options.threads or max(cpus // slots, 1))
        yield from run_locally(partial(_task, run, retried), jobs, slots, memory, partial(_need, sandbox, memory))


def _task(run: Run, retried: dict[str, str], job: Job, unwanted: Callable[[], bool]) -> Outcome:
    return execute(job, run, retried.get(job.name), unwanted)


def _need(sandbox: Sandbox, memory: float, job: Job) -> float:
    """Bytes to set aside for a job."""
    paths = [Path(path) for path in job.inputs]
    try:
        return sandbox.call(reading_seconds(paths), job_bytes, paths, job.config)
    except Crashed:  # perhaps for want of memory
        return memory
    except PainterError:  # the job will be refused before it takes any
        return 0


def _follow(outcomes: Iterator[tuple[Job, Outcome]], total: int, ledger: Ledger) -> None:
    """Report each job as it ends, and keep the summary fresh through a long batch."""
    written = time.monotonic()
    for number, (job, outcome) in enumerate(outcomes, 1):
        ledger.outcomes[job.name] = outcome
        if outcome.status == "failed":
            log.warning("[%d/%d] %s failed: %s", number, total, job.name, outcome.error)
        else:
            log.info("[%d/%d] %s %s", number, total, job.name, outcome.status)
        if time.monotonic() - written > _SUMMARY_SECONDS:
            with suppress(PainterError, OSError):  # the last one reports it
                ledger.publish()
            written = time.monotonic()
