"""From the chosen data to jobs and their names."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from painter_cli.batch.census import Member, Subject, real_names
from painter_cli.batch.choose import Choice, Rules
from painter_cli.batch.epochs import Epoch, split_epochs
from painter_cli.batch.jobs import Job, extras_key, job_name, named_files, solution_key
from painter_cli.batch.sightings import within_band
from painter_cli.config.schema import Config
from painter_cli.pipeline.identity import hash_settings
from painter_cli.selection.identity import plain_name


@dataclass(frozen=True)
class _Series:
    """The data of one star in one file, or with --group in one band, before they are split into epochs."""

    subject: Subject
    config: Config
    members: Sequence[Member]
    words: tuple[str, ...]  # the readable part of the name
    identity: tuple[str, ...]  # what the name's hash is of


def plan_jobs(choice: Choice, rules: Rules) -> list[Job]:
    """A job for each file and star, or for each star and band, and for each epoch; a failed one for each broken file.

    A name depends on no data but the job's own, so it stays as the archive grows, until a namesake turns up.
    """
    alone = len(choice.stars) == 1
    every = [series for subject, config in choice.stars for series in _series(subject, config, rules.group, alone)]
    claims, digests = Counter(series.identity for series in every), cache(named_files)
    jobs = []
    for series in every:
        if claims[series.identity] > 1:
            series = _with_place(series)
        epochs = split_epochs(series.members, rules.epoch_days, series.config.data.mjd)
        jobs += [_job(series, epoch, digests) for epoch in epochs]
    for file in {file.path: file for file in choice.broken}.values():
        name = job_name([_stem(file.path)], "broken", str(file.path))
        jobs.append(Job(name, {str(file.path): file.sha256}, error=file.error))
    return sorted(jobs, key=lambda job: job.name)


def _series(subject: Subject, config: Config, group: bool, alone: bool) -> Iterator[_Series]:
    """`alone` says that this is the only star, so that all the names in `data.target` are its own."""
    bands: dict[str, list[Member]] = defaultdict(list)
    for member in subject.members:
        bands[member.seen.band].append(member)
    for band, members in bands.items():
        if group and (names := [*real_names(members), *config.data.target * alone]):
            star = min(map(plain_name, names))
            yield _Series(subject, config, members, (star, band), ("group", star, band))
            continue
        for member in members:
            star, path = member.seen.names[0], member.file.path
            yield _Series(subject, config, [member], (_stem(path), star, band), ("file", str(path), star, band))


def _with_place(series: _Series) -> _Series:
    """Every one of the namesakes is renamed, so that no name ever passes from one star to another."""
    star = Subject(series.members)
    place = f"{star.position.ra_deg!r} {star.position.dec_deg!r}"
    word = star.place_word.replace("+", "p").replace("-", "m")  # A job's name has no signs.
    return replace(series, words=(*series.words, word), identity=(*series.identity, place))


def _job(series: _Series, epoch: Epoch, digests: Callable[[Config], dict[str, str]]) -> Job:
    members, config = epoch.members, series.config
    inputs = {str(member.file.path): member.file.sha256 for member in members}
    band, names = members[0].seen.band, sorted({name for member in members for name in member.seen.names})
    data = replace(within_band(config.data, band), target=tuple(names), mjd=epoch.mjd or config.data.mjd)
    if _has_namesake(members, names):
        position = Subject(members).position
        data = replace(data, position_deg=(position.ra_deg, position.dec_deg))
    named, config = digests(config), replace(config, data=data)
    date = [epoch.word] if epoch.word else []
    name = job_name([*series.words, *date], *series.identity, *date)
    keys = solution_key(inputs.values(), hash_settings(config), config), extras_key(config, named)
    return Job(name, inputs, members[0].seen.names[0], band, config, named, *keys, star=series.subject.label)


def _has_namesake(members: Sequence[Member], names: Sequence[str]) -> bool:
    """Whether these files also hold another star that bears one of the names."""
    own, wanted = {entry for member in members for entry in member.seen.entries}, set(map(plain_name, names))
    beside = (seen for member in members for seen in member.file.stars if seen.band == member.seen.band)
    return any(plain_name(entry.name) in wanted and entry not in own for seen in beside for entry in seen.entries)


def _stem(path: Path) -> str:
    """Only these suffixes are dropped, since the names of release 0.1 must stay."""
    return re.sub(r"(\.(oi)?fits)?(\.gz)?$", "", path.name, flags=re.IGNORECASE)
