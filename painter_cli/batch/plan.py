"""From scanned files to jobs."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from painter_cli.batch.jobs import Job, job_key, job_name
from painter_cli.batch.reading import within_band
from painter_cli.batch.scan import Scanned
from painter_cli.config.schema import Config


@dataclass(frozen=True)
class _Entry:
    """One star's data in one file and band."""

    file: Scanned
    names: Sequence[str]
    band: str


def plan_jobs(files: Sequence[Scanned], config: Config, named: dict[str, str], group: bool) -> list[Job]:
    """A job for each file and star, or with `group` for each star and band; and a failed one for each broken file.

    A name depends on no file but the job's own, so it stays as the archive grows.
    """
    entries = [_Entry(file, names, band) for file in files for names, band in file.stars]
    parts = _groups(entries, config.data.target) if group else ((_own_name(entry), [entry]) for entry in entries)
    jobs = [_job(name, members, config, named) for name, members in parts]
    for file in files:
        if file.error:
            name = job_name([_stem(file.path)], "broken", str(file.path))
            jobs.append(Job(name, {str(file.path): file.sha256}, error=file.error))
    return sorted(jobs, key=lambda job: job.name)


def _job(name: str, members: list[_Entry], config: Config, named: dict[str, str]) -> Job:
    inputs = {str(entry.file.path): entry.file.sha256 for entry in members}
    names = config.data.target or tuple(sorted({entry.names[0] for entry in members}))
    band = members[0].band
    config = replace(config, data=replace(within_band(config.data, band), target=names))
    return Job(name, inputs, members[0].names[0], band, config, named, job_key(inputs, config, named))


def _own_name(entry: _Entry) -> str:
    star, path = entry.names[0], entry.file.path
    return job_name([_stem(path), star, entry.band], "file", str(path), star, entry.band)


def _groups(entries: list[_Entry], chosen: tuple[str, ...]) -> Iterator[tuple[str, list[_Entry]]]:
    """Entries of one band are joined if they share a name. The `chosen` names are all one star's."""
    groups: list[tuple[set[tuple[str, str]], list[_Entry]]] = []
    for entry in entries:
        # "TARGET_ID 1" is the reader's stand-in for a missing name, and says nothing of which star it is.
        labels = {(_plain(name), entry.band) for name in (*entry.names, *chosen) if not name.startswith("TARGET_ID ")}
        if not labels:
            yield _own_name(entry), [entry]
            continue
        same = [group for group in groups if group[0] & labels]
        groups = [group for group in groups if not group[0] & labels]
        members = [member for _, others in same for member in others]
        groups.append((labels.union(*(known for known, _ in same)), [*members, entry]))
    for labels, members in groups:
        star, band = min(labels)
        yield job_name([star, band], "group", star, band), sorted(members, key=lambda entry: entry.file.path)


def _plain(name: str) -> str:
    return re.sub(r"[\s_]", "", name).casefold()


def _stem(path: Path) -> str:
    return re.sub(r"(\.(oi)?fits)?(\.gz)?$", "", path.name, flags=re.IGNORECASE)
