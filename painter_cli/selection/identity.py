"""The rule by which entries of OI_TARGET tables are one star, for one run and for a whole archive alike."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product, takewhile

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.oifits.measurements import Target

_SAME_PLACE_ARCSEC = 0.5  # This holds for one instrument, whose two dual-field stars may be only an arcsecond apart.
_SAME_POINTING_ARCSEC = 10.0  # This holds between instruments, some of which record where the telescope pointed.
APART_ARCSEC = 300.0
"""Entries further apart are two stars, whatever their names. The fastest star takes 29 years to move this far."""

_ARCSEC = math.radians(1 / 3600)
_COMPONENT = re.compile(r"[-.]?([a-e][a-c]?|[ns])|")  # The end of a name such as "HD 1 B", "HD 1 Ba" or "T Tau N".
_WHOLE_OR_PRIMARY = {"", "a", "aa", "ab"}


def plain_name(name: str) -> str:
    """A name without regard to case, spaces and underscores."""
    return re.sub(r"[\s_]", "", name).casefold()


def is_placed(target: Target) -> bool:
    """A right ascension of exactly 0 is what simulators and converters write for want of a real one."""
    return target.ra_deg != 0


def separation_arcsec(one: Target, other: Target) -> float:
    ra, first, second = map(math.radians, (one.ra_deg - other.ra_deg, one.dec_deg, other.dec_deg))
    haversine = math.sin((first - second) / 2) ** 2 + math.cos(first) * math.cos(second) * math.sin(ra / 2) ** 2
    return 2 * math.asin(math.sqrt(min(haversine, 1.0))) / _ARCSEC


def are_apart(one: Target, other: Target) -> bool:
    return is_placed(one) and is_placed(other) and separation_arcsec(one, other) > APART_ARCSEC


def link_targets(
    seen_by: Mapping[Target, Collection[str]], known: Iterable[tuple[Target, Target]] = ()
) -> list[list[Target]]:
    """The entries sorted into stars, given the instruments that observed each.

    Entries are linked by name, then by the `known` pairs, and then by position, the closest first. No chain of links
    joins two entries that lie apart, or two components of a multiple star.
    """
    names = _by_name(seen_by)
    placed = [name for name in names if is_placed(name.entries[0])]
    star_of = {name: [name] for name in names}
    name_of = {entry: name for name in names for entry in name.entries}
    links = [(name_of[one], name_of[other]) for one, other in known]
    links += [(placed[one], placed[other]) for _, one, other in sorted(_neighbours(placed, seen_by))]
    for one_name, other_name in links:
        first, second = star_of[one_name], star_of[other_name]
        if first is not second and not any(_differ(*pair) for pair in product(first, second)):
            first += second
            star_of.update(dict.fromkeys(second, first))
    stars = {id(star): star for star in star_of.values()}.values()
    return [[entry for name in star for entry in name.entries] for star in stars]


@dataclass(frozen=True, eq=False)
class _Name:
    """The entries that bear one name at one place. The first has a position, if any has."""

    plain: str
    entries: list[Target]


def _by_name(entries: Collection[Target]) -> list[_Name]:
    """An entry with no position joins those of its name, unless these are of several stars."""
    bearers: dict[str, list[Target]] = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: (entry.name, entry.ra_deg, entry.dec_deg)):
        bearers[plain_name(entry.name)].append(entry)
    names = []
    for plain, own in bearers.items():
        places = list(_by_place([entry for entry in own if is_placed(entry)]))
        unplaced = [entry for entry in own if not is_placed(entry)]
        if len(places) == 1:
            places[0] += unplaced
        elif unplaced:
            places.append(unplaced)
        names += [_Name(plain, place) for place in places]
    return names


def _by_place(entries: Sequence[Target]) -> Iterator[list[Target]]:
    """Lists of the entries that do not lie apart from the first in the list."""
    directions, left = _directions(entries), np.arange(len(entries))
    while len(left):
        near = _arcsec(directions[left], directions[left[0]]) <= APART_ARCSEC
        yield [entries[index] for index in left[near]]
        left = left[~near]


def _neighbours(names: Sequence[_Name], seen_by: Mapping[Target, Collection[str]]) -> Iterator[tuple[float, int, int]]:
    """The separation and the indices of each two names that their positions link."""
    firsts = _directions([name.entries[0] for name in names])
    least_cosine = math.cos(APART_ARCSEC * _ARCSEC)
    for one, name in enumerate(names):
        for other in np.flatnonzero(firsts[:one] @ firsts[one] >= least_cosine).tolist():
            if (separation := _closest_link(name, names[other], seen_by)) is not None:
                yield separation, other, one


def _closest_link(one: _Name, other: _Name, seen_by: Mapping[Target, Collection[str]]) -> float | None:
    links = []
    for (ours, here), (theirs, there) in product(_by_instruments(one, seen_by), _by_instruments(other, seen_by)):
        limit = _SAME_PLACE_ARCSEC if ours & theirs else _SAME_POINTING_ARCSEC
        if (closest := min(float(_arcsec(there, direction).min()) for direction in here)) <= limit:
            links.append(closest)
    return min(links, default=None)


def _by_instruments(name: _Name, seen_by: Mapping[Target, Collection[str]]) -> list[tuple[frozenset[str], Floats]]:
    entries: dict[frozenset[str], list[Target]] = defaultdict(list)
    for entry in filter(is_placed, name.entries):
        entries[frozenset(seen_by[entry])].append(entry)
    return [(instruments, _directions(own)) for instruments, own in entries.items()]


def _differ(one: _Name, other: _Name) -> bool:
    return are_apart(one.entries[0], other.entries[0]) or _are_components(one.plain, other.plain)


def _are_components(one: str, other: str) -> bool:
    """The components of a multiple star often share one catalogue position. The bare name stands for the primary."""
    shared = sum(1 for _ in takewhile(bool, map(str.__eq__, one, other)))
    ends = one[shared:], other[shared:]
    if not all(map(_COMPONENT.fullmatch, ends)):
        return False
    return all(ends) or not {end.lstrip("-.") for end in ends} <= _WHOLE_OR_PRIMARY


def _directions(entries: Sequence[Target]) -> Floats:
    """(entry, 3): unit vectors."""
    ra, dec = np.radians([(entry.ra_deg, entry.dec_deg) for entry in entries]).reshape(-1, 2).T
    return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def _arcsec(directions: Floats, other: Floats) -> Floats:
    """The chords between them, which equal the angles where these are small."""
    return np.linalg.norm(directions - other, axis=1) / _ARCSEC
