"""A file that was moved or renamed gives a job of another name but the same key, which takes over the old outputs."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from filelock import Timeout

from painter_cli.batch.execute import Run
from painter_cli.batch.jobs import Job
from painter_cli.batch.replaced import rename_replaced
from painter_cli.batch.store import Record, Store
from painter_cli.oifits.stored import is_there


def find_moved(jobs: Sequence[Job], records: dict[str, Record], run: Run) -> list[tuple[Job, Record]]:
    """Each job that has no record, with a current one of its key whose inputs are no longer where they were."""
    names = {job.name for job in jobs}
    spare = {record.key: record for name, record in records.items() if name not in names and record.state == "done"}
    pairs = []
    for job in jobs:
        old = None if job.name in records else spare.pop(job.key, None)
        if (
            old
            and not any(is_there(Path(path)) for path in old.inputs)
            and run.store.is_current(old, job.key, run.suffixes(job))
        ):
            pairs.append((job, old))
    return pairs


def take_over(job: Job, old: Record, store: Store) -> bool:
    """False if another batch is in the way."""
    with suppress(Timeout, OSError), store.lock(old.name).acquire(timeout=0), store.lock(job.name).acquire(timeout=0):
        if old.product and store.load(old.name) == old and not store.load(job.name):
            for suffix in old.product.outputs:
                store.output(old.name, suffix).replace(store.output(job.name, suffix))
            rename_replaced(store, old.name, job.name)
            store.save(replace(old, name=job.name, inputs=job.inputs))
            store.forget(old.name)
            return True
    return False
