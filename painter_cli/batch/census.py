"""Who is who in an archive: its sightings sorted into stars, by the rule that one reconstruction uses."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from painter_cli.batch.sightings import Scanned, Sighting
from painter_cli.config.schema import DataConfig
from painter_cli.oifits.measurements import Target
from painter_cli.selection.identity import is_placed, link_targets, plain_name
from painter_cli.selection.stars import Star, choose_stars

_STAND_IN = "TARGET_ID "  # The reader begins a missing name so, and that says nothing of which star it is.


@dataclass(frozen=True)
class Member:
    """A sighting in its file."""

    file: Scanned
    seen: Sighting


@dataclass(frozen=True)
class Subject:
    """One star with all its data, in the order of their paths."""

    members: Sequence[Member]
    label: str = ""  # a name that no other star of the archive has

    @property
    def entries(self) -> list[Target]:
        return [entry for member in self.members for entry in member.seen.entries]

    @property
    def position(self) -> Target:
        """That of its earliest data, so that it stays as the archive grows."""
        members = sorted(self.members, key=lambda member: min(member.seen.dates, default=0.0))
        entries = [entry for member in members for entry in member.seen.entries]
        return next(filter(is_placed, entries), entries[0])

    @property
    def place_word(self) -> str:
        """The position as in J062817-1303, to tell stars of one name apart."""
        if not is_placed(position := self.position):
            return "unplaced"
        seconds, arcminutes = int(position.ra_deg * 240), int(abs(position.dec_deg) * 60)
        sign = "-" if position.dec_deg < 0 else "+"
        time = f"{seconds // 3600:02}{seconds // 60 % 60:02}{seconds % 60:02}"
        return f"J{time}{sign}{arcminutes // 60:02}{arcminutes % 60:02}"


def real_names(members: Sequence[Member]) -> list[str]:
    """Once for each member that uses it."""
    return [name for member in members for name in member.seen.names if not name.startswith(_STAND_IN)]


def find_subjects(files: Sequence[Scanned], data: DataConfig) -> list[Subject]:
    """The archive's stars; only those that `data` asks for, if it asks for any."""
    members = [Member(file, seen) for file in sorted(files, key=lambda file: file.path) for seen in file.stars]
    own_entries = [[_linkable(entry, member) for entry in member.seen.entries] for member in members]
    seen_by: dict[Target, set[str]] = defaultdict(set)
    for member, entries in zip(members, own_entries, strict=True):
        for entry in entries:
            seen_by[entry].update(member.seen.instruments)
    within_files = [(first, other) for first, *others in own_entries for other in others]
    linked = link_targets(seen_by, within_files)
    star_of = {entry: number for number, entries in enumerate(linked) for entry in entries}
    indices: dict[int, list[int]] = defaultdict(list)
    for index, entries in enumerate(own_entries):
        indices[star_of[entries[0]]].append(index)
    stars = [
        Star(frozenset((index, 0) for index in own), tuple(Subject([members[index] for index in own]).entries))
        for own in indices.values()
    ]
    return _labelled([Subject([members[index] for index, _ in sorted(star.ids)]) for star in choose_stars(stars, data)])


def calibrations(subject: Subject) -> list[Member]:
    """The members in which the star is a calibrator. One that does not say counts so if the star is never a target."""

    def categories(members: Sequence[Member]) -> set[str]:
        return {entry.category for entry in Subject(members).entries if entry.category}

    overall = categories(subject.members)
    return [member for member in subject.members if (categories([member]) or overall) == {"CAL"}]


def _linkable(entry: Target, member: Member) -> Target:
    """A stand-in for a name is replaced by one that links the entry only with those at the very same position."""
    if not entry.name.startswith(_STAND_IN):
        return entry
    unique = (entry.ra_deg, entry.dec_deg) if is_placed(entry) else (member.file.sha256, entry.name)
    return replace(entry, name=f"{_STAND_IN}{unique}")


def _labelled(subjects: Sequence[Subject]) -> list[Subject]:
    """Each goes by the name that most of its files use."""
    counts = [Counter(real_names(subject.members) or subject.members[0].seen.names) for subject in subjects]
    names = [max(sorted(own), key=own.__getitem__) for own in counts]
    bearers = Counter(map(plain_name, names))
    return [
        replace(subject, label=name if bearers[plain_name(name)] == 1 else f"{name} {subject.place_word}")
        for subject, name in zip(subjects, names, strict=True)
    ]
