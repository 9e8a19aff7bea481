"""Square what this batch did with the records on disk, which other batches may be changing at the same time."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os.path import lexists
from pathlib import Path

from filelock import Timeout

from painter_cli.batch.execute import Run, new_record
from painter_cli.batch.jobs import Job, Outcome
from painter_cli.batch.store import CUBE, Record
from painter_cli.batch.summary import Row, summary_row, write_summary


@dataclass(frozen=True)
class Ledger:
    run: Run
    jobs: list[Job]
    notes: dict[Path, str]  # the files passed over, and why
    before: dict[str, Record]  # as they were when the batch started
    outcomes: dict[str, Outcome] = field(default_factory=dict)

    def publish(self) -> list[Row]:
        """Write the summary. The records are read under its lock, so the batch that ends last shows everyone's work."""
        store = self.run.store
        with store.lock("summary"):
            records = store.load_all()
            entries = [self._entry(job, records.pop(job.name, None)) for job in self.jobs]
            rows = [summary_row(store, *entry) for entry in (*entries, *self._others(records))]
            write_summary(store, rows, self.notes)
        return rows

    def _entry(self, job: Job, record: Record | None) -> tuple[Record, Outcome]:
        outcome = self.outcomes.get(job.name, Outcome("pending"))
        blank, old = new_record(job, self.run), self.before.get(job.name)
        if not record:
            return blank, outcome if outcome.status == "failed" else Outcome("pending")
        current = record.product is not None and record.product.key == job.key
        if outcome.status == "skipped" and current:  # even if other settings have been tried since, and failed
            return record if record.state == "done" else replace(blank, state="done", product=record.product), outcome
        if record.key == job.key and record != old and record.state == "failed":
            return record, Outcome("failed", record.error)
        if record.key == job.key and record != old and record.state == "done":
            return record, Outcome("done" if record.run == self.run.id else "skipped")
        if outcome.status in ("done", "skipped"):  # and since taken up by a batch with other settings
            return blank, Outcome("busy")
        return blank, outcome

    def _others(self, records: dict[str, Record]) -> Iterator[tuple[Record, Outcome]]:
        """The folder's other jobs. One with no cube is forgotten once its files are gone, or make other jobs now."""
        store = self.run.store
        seen = {path: sha256 for job in self.jobs for path, sha256 in job.inputs.items()}
        for name, record in records.items():
            if store.output(name, CUBE).exists():
                changed = any(seen.get(path, sha256) != sha256 for path, sha256 in record.inputs.items())
                yield replace(record, product=None) if changed else record, Outcome("earlier", record.error)
            elif record.state != "done" and any(
                path not in seen and Path(path) not in self.notes and lexists(path) for path in record.inputs
            ):
                yield record, Outcome("earlier", record.error)
            else:
                with suppress(Timeout), store.lock(name).acquire(timeout=0):
                    if store.load(name) == record:
                        store.forget(name)
