"""One job from lock to record. The same code runs in a local thread and on a Dask worker."""

import re
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from filelock import Timeout

from painter_cli.atomic import atomic_write
from painter_cli.batch.jobs import Job, Outcome, has_digest
from painter_cli.batch.process import Launch, Stopped, describe_exit, launch_afresh, supervise
from painter_cli.batch.replaced import replaced_name, set_aside
from painter_cli.batch.store import (
    CHECKPOINT,
    CUBE,
    FAILED_LOG,
    LOG,
    MODEL,
    REPORT,
    Product,
    Record,
    Store,
    timestamp,
)
from painter_cli.config.render import to_toml
from painter_cli.errors import ConfigError, DivergedError, InputError, PainterError
from painter_cli.oifits.stored import stored_digest
from painter_cli.version import __version__

_PRINTED = "printed.txt"
_TIMED_OUT = "passed its time limit"
_WORKER_DIED = "its worker died in mid-job"


@dataclass(frozen=True)
class Run:
    """What the jobs of one batch share."""

    id: str
    store: Store
    threads: int = 1
    time_limit: float | None = None  # s
    report: bool = False
    write_model: bool = False
    launch: Launch = launch_afresh

    def suffixes(self, job: Job) -> tuple[str, ...]:
        """Of the files that the job must leave."""
        asked = {REPORT: self.report, MODEL: self.write_model, CHECKPOINT: job.config.solver.keep_checkpoint}
        return (CUBE, LOG, *(suffix for suffix, wanted in asked.items() if wanted))


class _Failed(PainterError):
    """`painter reconstruct` ended with this code, which is negative after a signal."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class _Crashed(_Failed):
    """It ended in a traceback, and not in a message of its own."""


def new_record(job: Job, run: Run) -> Record:
    return Record(job.name, job.inputs, job.target, job.band, job.key, run.id, "running", star=job.star)


def execute(job: Job, run: Run, failed_in: str | None, unwanted: Callable[[], bool]) -> Outcome:
    """Do the job unless another batch has it or has just done it. Gives up once `unwanted()` is true.

    `failed_in` is the run whose failure this one set out to retry.
    """
    try:
        with run.store.lock(job.name).acquire(timeout=0):
            return _execute_locked(job, run, failed_in, unwanted)
    except Timeout:
        record = run.store.load(job.name)  # A file server may take a while to free a dead machine's lock.
        return Outcome("failed", _WORKER_DIED) if record and record.run == run.id else Outcome("busy")
    except Stopped:
        return Outcome("pending")
    except (PainterError, OSError) as error:  # Not even the record could be written.
        return Outcome("failed", str(error))


def _execute_locked(job: Job, run: Run, failed_in: str | None, unwanted: Callable[[], bool]) -> Outcome:
    store = run.store
    last = store.load(job.name)
    if last and last.run == run.id and last.state == "running":  # Dask hands a dead worker's task to another.
        store.save(replace(last, state="failed", error=_WORKER_DIED, finished=timestamp()))
        return Outcome("failed", _WORKER_DIED)
    if last and store.is_current(last, job.key, run.suffixes(job)):
        return Outcome("done" if last.run == run.id else "skipped")
    if last and last.state == "failed" and last.key == job.key and last.run != failed_in:
        return Outcome("failed", last.error, last.known)
    whole = last and last.product and store.is_current(last, last.product.key, ())
    record = replace(new_record(job, run), product=last.product if last and whole else None)
    store.save(record)
    # A bootstrap that is added to a finished cube keeps no checkpoint. If it ran out of time, the job begins afresh.
    timed_out = last and last.key == job.key and last.error.startswith(_TIMED_OUT)
    record = _attempt(job, run, record, None if timed_out else _reusable(job, record.product), unwanted)
    store.save(record := replace(record, known=record.repeats(last)))
    if record.state == "done" and (product := record.product):
        poor = [f"the quality is poor, because {fault}" for fault in product.faults]
        return Outcome("done", warnings=(*product.warnings, *poor))
    return Outcome("failed", record.error, record.known, job.warnings)


def fail_broken(job: Job, run: Run, last: Record | None) -> Outcome:
    """Record a job that stands for a file of which no job can be made."""
    record = replace(new_record(job, run), state="failed", error=job.error, exit_code=InputError.exit_code)
    run.store.save(record := replace(record, known=record.repeats(last), finished=timestamp()))
    return Outcome("failed", job.error, record.known)


def _reusable(job: Job, product: Product | None) -> Product | None:
    """The last success, if it holds the solution that the job asks for, so that only its outputs need to change."""
    if not product or (product.version, product.solution_key) != (job.version, job.solution_key):
        return None
    return product if CHECKPOINT in product.outputs or not job.config.solver.keep_checkpoint else None


def _attempt(job: Job, run: Run, record: Record, reused: Product | None, unwanted: Callable[[], bool]) -> Record:
    """The outputs are made apart, so that those of an earlier success stay until all the new ones are there."""
    store, started = run.store, time.monotonic()
    work = store.work(job.name) / job.key[:16]
    if had := reused and reused.outputs:  # What the job has already is not lost for want of its flag.
        run = replace(run, report=run.report or REPORT in had, write_model=run.write_model or MODEL in had)
    try:
        reused = _reconstruct(job, run, work, reused, unwanted)
        product = _with_decline(_describe(job, run, work, reused), record.product, job.name)
        # A cube that only gains an output is not kept, unless an older version wrote it.
        if not reused or (reused.version != __version__ and reused.outputs[CUBE] != product.outputs[CUBE]):
            set_aside(store, job.name)
        store.save(record := replace(record, product=None))
        _publish(job, store, work, product)
        record = replace(record, state="done", product=product, exit_code=0)
    except (PainterError, OSError) as error:
        code = error.code if isinstance(error, _Failed) else None
        timed_out = isinstance(error, TimeoutError) and run.time_limit
        message = f"{_TIMED_OUT} of {run.time_limit:g} s" if timed_out else str(error)
        record = replace(record, state="failed", error=message, exit_code=code)
        with suppress(PainterError, OSError):
            _keep_log(job, store, work, message)
        # A checkpoint outlives a failure that may pass, such as a want of memory. After a divergence, or an exception
        # that nobody foresaw, it might only lead to the same end again.
        if code == DivergedError.exit_code or isinstance(error, _Crashed) or not _checkpoint(job, work).exists():
            shutil.rmtree(work.parent, ignore_errors=True)
    return replace(record, seconds=round(time.monotonic() - started, 2), finished=timestamp())


def _checkpoint(job: Job, work: Path) -> Path:
    return work / f"{job.name}{CHECKPOINT}"


def _clear(job: Job, work: Path) -> None:
    """Leave only the checkpoint of an attempt with the same key, and the log that leads up to it."""
    work.mkdir(parents=True, exist_ok=True)
    for other in set(work.parent.iterdir()) - {work}:
        shutil.rmtree(other, ignore_errors=True)
    checkpoint, log = _checkpoint(job, work), work / f"{job.name}{LOG}"
    for file in set(work.iterdir()) - ({checkpoint, log} if checkpoint.exists() else set()):
        file.unlink()


def _launch(job: Job, run: Run, work: Path, reused: Product | None, unwanted: Callable[[], bool]) -> int:
    """Given a copy of a finished cube, `--resume` writes the outputs that are asked for and solves nothing."""
    _clear(job, work)
    for suffix in (CUBE, LOG) if reused else ():
        shutil.copyfile(run.store.output(job.name, suffix), work / f"{job.name}{suffix}")
    (work / "job.toml").write_bytes(to_toml(job.config).encode(errors="replace"))
    command = ["painter_cli", "reconstruct", *job.inputs, "--config", "job.toml"]
    command += ["--output", f"{job.name}{CUBE}", "--threads", str(run.threads), "--resume", "--quiet"]
    command += ["--report"] * run.report + ["--write-model"] * run.write_model
    return supervise(run.launch(command, work / _PRINTED), run.time_limit, unwanted)


def _reconstruct(
    job: Job, run: Run, work: Path, reused: Product | None, unwanted: Callable[[], bool]
) -> Product | None:
    """Returns `reused`, or None if the job had to be solved after all."""
    checkpoint = _checkpoint(job, work)
    reused = None if checkpoint.exists() else reused
    code = _launch(job, run, work, reused, unwanted)
    # Many refusals share this exit code. Each message begins with the file or key at fault.
    if code == ConfigError.exit_code and _message(work).startswith((f"{checkpoint.name}:", f"{job.name}{CUBE}:")):
        checkpoint.unlink(missing_ok=True)
        code = _launch(job, run, work, reused := None, unwanted)
    for path, sha256 in (job.inputs | job.named).items():
        if not has_digest(Path(path), sha256):
            raise InputError(f"{path}: changed or went missing during the batch")
    if code == 1 and not _message(work):
        last_line = _printed(work).strip().splitlines()[-1:]
        raise _Crashed(": ".join([f"the job {describe_exit(code)}", *last_line]), code)
    if code:
        raise _Failed(_message(work) or f"the job {describe_exit(code)}", code)
    if reused and job.config.solver.keep_checkpoint:
        shutil.copyfile(run.store.output(job.name, CHECKPOINT), checkpoint)
    return reused


def _printed(work: Path) -> str:
    return (work / _PRINTED).read_text(errors="replace")


def _message(work: Path) -> str:
    """The error with which `painter reconstruct` ended; empty if it gave none."""
    found = re.search(r"^painter: error: (.*)", _printed(work), re.MULTILINE | re.DOTALL)
    return found[1].strip() if found else ""


def _describe(job: Job, run: Run, work: Path, reused: Product | None) -> Product:
    from painter_cli.batch.describe import describe_cube
    from painter_cli.products.cube import read_cube

    solved = replace(job, version=reused.version if reused else __version__)
    outputs = {suffix: stored_digest(work / f"{job.name}{suffix}") for suffix in run.suffixes(job)}
    product = describe_cube(work / f"{job.name}{CUBE}", solved.key, outputs)
    # Some warnings, such as of a field that is too small, are only logged. The faults have a field of their own.
    logged = re.findall(r"^warning: (.*)", _printed(work), re.MULTILINE)
    if reused:  # What was only logged while it was solved still holds.
        in_cube = read_cube(run.store.output(job.name, CUBE)).warnings
        logged += [warning for warning in reused.warnings if warning not in in_cube]
    stored = (*product.faults, *product.source_faults, *product.warnings)
    logged = [line for line in logged if not any(text.partition("\n")[0] in line for text in stored)]
    warnings = list(dict.fromkeys([*job.warnings, *product.warnings, *logged]))
    return replace(product, inputs=job.inputs, warnings=warnings, version=solved.version, solution_key=job.solution_key)


def _with_decline(product: Product, before: Product | None, name: str) -> Product:
    """With a warning if a poor cube takes the place of a good one."""
    if not before or (before.quality, product.quality) != ("good", "poor"):
        return product
    warning = f"its last cube was good and this one is poor; the good one is kept as {replaced_name(name, 'good')}"
    return replace(product, warnings=[*product.warnings, warning])


def _publish(job: Job, store: Store, work: Path, product: Product) -> None:
    for suffix in (REPORT, MODEL, CHECKPOINT, FAILED_LOG):  # These would describe the earlier cube.
        store.output(job.name, suffix).unlink(missing_ok=True)
    for suffix in product.outputs:
        (work / f"{job.name}{suffix}").replace(store.output(job.name, suffix))
    shutil.rmtree(work.parent, ignore_errors=True)


def _keep_log(job: Job, store: Store, work: Path, message: str) -> None:
    with atomic_write(store.output(job.name, FAILED_LOG)) as stream:
        for path in (work / f"{job.name}{LOG}", work / _PRINTED):
            stream.write(path.read_bytes() if path.exists() else b"")
        stream.write(f"The job failed: {message}\n".encode(errors="backslashreplace"))
