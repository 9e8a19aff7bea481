"""Which of an archive's data are used for each star, and with what settings. All that is left out gets a note."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from painter_cli.batch.census import Member, Subject, calibrations, find_subjects
from painter_cli.batch.sightings import Scanned
from painter_cli.batch.star_settings import StarTable, config_of
from painter_cli.config.schema import Config, DataConfig
from painter_cli.oifits.contents import RAW_NOTE

Scan = Callable[[Sequence[Scanned], DataConfig], list[Scanned]]
"""Finds what a selection leaves in hashed files."""


@dataclass(frozen=True)
class Rules:
    """How an archive is turned into jobs."""

    group: bool = False
    science_only: bool = False
    epoch_days: float | None = None
    stars: Sequence[StarTable] = ()


@dataclass(frozen=True)
class Choice:
    stars: list[tuple[Subject, Config]] = field(default_factory=list)  # a subject may be left with no members
    broken: list[Scanned] = field(default_factory=list)
    reasons: dict[Path, list[str]] = field(default_factory=lambda: defaultdict(list))

    @property
    def notes(self) -> dict[Path, str]:
        return {path: "; ".join(dict.fromkeys(reasons)) for path, reasons in self.reasons.items()}


def choose_data(
    hashed: Sequence[Scanned], config: Config, rules: Rules, scan: Scan, in_use: Collection[str] = ()
) -> Choice:
    """`in_use` has the paths that jobs have used before, which are preferred to later copies of their data."""
    # A group's star is looked for in the whole archive, since only another file may give it the name that is asked for.
    anyone = replace(config.data, target=(), position_deg=None)
    files = scan(hashed, anyone if rules.group else config.data)
    choice = Choice(broken=[file for file in files if file.error])
    usable = [file for file in files if file.stars and not (rules.group and file.raw)]
    subjects = find_subjects(usable, config.data if rules.group else anyone)
    wanted = {member.file.path for subject in subjects for member in subject.members}
    for file in files:
        if not file.error and file.path not in wanted:
            unwanted = RAW_NOTE if file.raw and rules.group else "the config selects none of its data"
            choice.reasons[file.path].append(file.note or unwanted)
    unmatched = list(rules.stars)
    for subject in subjects:
        tables = [table for table in rules.stars if table.is_for({subject.label, *(e.name for e in subject.entries)})]
        unmatched = [table for table in unmatched if table not in tables]
        own_config, members = config_of(tables, config), subject.members
        if any(table.skip for table in tables):
            members = _without(members, members, f"the star settings skip {subject.label}", choice)
        if rules.science_only:
            members = _without(members, calibrations(subject), f"{subject.label} is a calibrator", choice)
        if members and own_config.data != config.data:
            selection = replace(own_config.data, target=(), position_deg=None) if rules.group else own_config.data
            members = _reselected(replace(subject, members=members), selection, scan, choice)
        if rules.group:
            members = list(_once_each(members, in_use, choice))
        choice.stars.append((replace(subject, members=members), own_config))
    for table in unmatched:
        choice.reasons[table.path].append(f'no star here is called "{table.pattern}"')
    return choice


def _without(members: Sequence[Member], dropped: Sequence[Member], reason: str, choice: Choice) -> list[Member]:
    for member in dropped:
        choice.reasons[member.file.path].append(reason)
    gone = set(map(id, dropped))
    return [member for member in members if id(member) not in gone]


def _reselected(subject: Subject, data: DataConfig, scan: Scan, choice: Choice) -> list[Member]:
    """The star's files under its own selection, which may leave it fewer bands or epochs."""
    entries, members = set(subject.entries), []
    paths = {member.file.path: member.file.sha256 for member in subject.members}
    for file in scan([Scanned(path, sha256) for path, sha256 in paths.items()], data):
        own = [Member(file, seen) for seen in file.stars if not entries.isdisjoint(seen.entries)]
        members += own
        if file.error:
            choice.broken.append(file)
        elif not own:
            choice.reasons[file.path].append(f"the settings of {subject.label} select none of its data")
    return members


def _once_each(members: Sequence[Member], in_use: Collection[str], choice: Choice) -> Iterator[Member]:
    first: dict[tuple[str, str], Path] = {}
    for member in sorted(members, key=lambda member: str(member.file.path) not in in_use):
        first.setdefault((member.file.measurements, member.seen.band), member.file.path)
    for member in members:
        if (original := first[member.file.measurements, member.seen.band]) == member.file.path:
            yield member
        else:
            choice.reasons[member.file.path].append(f"the same data as {original}")
