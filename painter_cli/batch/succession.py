"""How today's jobs follow from those on record: which they replace, and which inputs they have lost."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from painter_cli.batch.jobs import Job
from painter_cli.batch.store import Record
from painter_cli.selection.identity import plain_name

_LISTED = 5  # A warning names this many files, and counts the rest.


def find_successors(jobs: Sequence[Job], records: Mapping[str, Record]) -> dict[str, list[str]]:
    """For each record that is of none of these jobs, those of them that now use some of its star's data.

    That comes of a star gaining a name or a namesake, of an epoch gaining an earlier night, or of other options.
    """
    users: dict[str, list[Job]] = defaultdict(list)
    for job in (job for job in jobs if not job.error):
        for path_or_digest in (*job.inputs, *job.inputs.values()):
            users[path_or_digest].append(job)
    current = {job.name for job in jobs}
    successors = {}
    for record in (record for name, record in records.items() if name not in current):
        sharing = {job.name: job for key in (*record.inputs, *record.inputs.values()) for job in users.get(key, ())}
        if names := sorted(name for name, job in sharing.items() if _same_subject(job, record)):
            successors[record.name] = names
    return successors


def with_losses(jobs: Sequence[Job], records: Mapping[str, Record], reasons: Mapping[Path, str]) -> list[Job]:
    """The jobs, each with a warning if its last cube had inputs that the star's jobs in that band no longer have.

    `reasons` says why a file that is still there is not used.
    """
    used: dict[tuple[str, str], set[str]] = defaultdict(set)
    for job in jobs:
        used[job.star, job.band].update(job.inputs, job.inputs.values())
    forerunners: dict[str, list[Record]] = defaultdict(list)
    for name, successors in find_successors(jobs, records).items():
        for successor in successors:
            forerunners[successor].append(records[name])
    told = []
    for job in jobs:
        own = records.get(job.name)
        last = [own] if own and own.product else forerunners[job.name]
        before = {path: sha256 for record in last for path, sha256 in record.cube_inputs.items()}
        lost = [path for path, sha256 in before.items() if used[job.star, job.band].isdisjoint((path, sha256))]
        told.append(replace(job, warnings=(_loss(lost, len(before), reasons),)) if lost and job.band else job)
    return told


def _same_subject(job: Job, record: Record) -> bool:
    same_band = job.band == record.band or not (job.band and record.band)
    return same_band and plain_name(record.target) in map(plain_name, job.config.data.target)


def _loss(lost: Sequence[str], total: int, reasons: Mapping[Path, str]) -> str:
    listed = [f"{path} ({reasons.get(Path(path), 'not found for this star')})" for path in lost[:_LISTED]]
    more = f" and {len(lost) - _LISTED} more" * (len(lost) > _LISTED)
    return f"lost {len(lost)} of the {total} inputs of its last cube: {', '.join(listed)}{more}"
