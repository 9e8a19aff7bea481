"""Square what this batch did with the records on disk, which other batches may be changing at the same time."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from filelock import Timeout

from painter_cli.batch.execute import Run, new_record
from painter_cli.batch.jobs import Job, Outcome
from painter_cli.batch.store import CUBE, Record
from painter_cli.batch.succession import find_successors
from painter_cli.batch.summary import Row, summary_row, write_summary
from painter_cli.oifits.stored import is_there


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
            rows = []
            for job in self.jobs:
                record, outcome = self._entry(job, records.pop(job.name, None))
                record = replace(record, star=job.star, inputs=job.inputs)  # Neither is a reason to redo a job.
                told = job.warnings if outcome.status != "skipped" else ()
                rows.append(summary_row(store, record, replace(outcome, warnings=told)))
            rows += [summary_row(store, *entry) for entry in self._others(records)]
            write_summary(store, rows, self.notes)
        return rows

    def _entry(self, job: Job, record: Record | None) -> tuple[Record, Outcome]:
        outcome = self.outcomes.get(job.name, Outcome("pending"))
        blank, old = new_record(job, self.run), self.before.get(job.name)
        if not record:
            return blank, outcome if outcome.status == "failed" else Outcome("pending")
        current = record.product is not None and record.product.key == job.key
        if outcome.status == "skipped" and current:  # Other settings may have been tried since, and failed.
            return record if record.state == "done" else replace(blank, state="done", product=record.product), outcome
        if record.key == job.key and record != old and record.state == "failed":
            return record, Outcome("failed", record.error, record.known)
        if record.key == job.key and record != old and record.state == "done":
            return record, Outcome("done" if record.run == self.run.id else "skipped")
        if outcome.status in ("done", "skipped"):  # A batch with other settings has since taken the job up.
            return blank, Outcome("busy")
        return blank, outcome

    def _others(self, records: dict[str, Record]) -> Iterator[tuple[Record, Outcome]]:
        """The folder's other jobs. One with no cube is forgotten once its files are gone, or make other jobs now."""
        store = self.run.store
        seen = {path: sha256 for job in self.jobs for path, sha256 in job.inputs.items()}
        successors = find_successors(self.jobs, records)
        for name, record in records.items():
            if store.output(name, CUBE).exists():
                changed = any(seen.get(path, sha256) != sha256 for path, sha256 in record.inputs.items())
                outcome = _earlier(record, successors.get(name, []))
                yield replace(record, product=None) if changed else record, outcome
            elif record.state != "done" and any(
                path not in seen and Path(path) not in self.notes and is_there(Path(path)) for path in record.inputs
            ):
                yield record, Outcome("earlier", record.error, record.known)
            else:
                with suppress(Timeout), store.lock(name).acquire(timeout=0):
                    if store.load(name) == record:
                        store.forget(name)


def _earlier(record: Record, successors: list[str]) -> Outcome:
    """For a cube that no job of this batch stands for."""
    outcome = Outcome("earlier", record.error, record.known, superseded_by=tuple(successors))
    if successors:
        return replace(outcome, warnings=(f"its data are now used by {', '.join(successors)}",))
    if record.band and (gone := sum(not is_there(Path(path)) for path in record.inputs)):
        return replace(outcome, warnings=(f"lost {gone} of the {len(record.inputs)} inputs of its last cube",))
    return outcome
