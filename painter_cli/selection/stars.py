"""Which entries of the OI_TARGET tables are one star."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from painter_cli.arrays import Booleans, Integers
from painter_cli.oifits.contents import Contents, Table
from painter_cli.oifits.measurements import Target
from painter_cli.oifits.observables import KINDS, Kind
from painter_cli.selection.cuts import family

_SAME_PLACE_ARCSEC = 0.5  # for one instrument, whose two dual-field stars may be only an arcsecond apart
_SAME_POINTING_ARCSEC = 10.0  # between instruments, some of which record where the telescope pointed


@dataclass(frozen=True)
class Star:
    """The (file, TARGET_ID) pairs that are one star, and their entries, the one with the most data first."""

    ids: frozenset[tuple[int, int]]
    entries: tuple[Target, ...]

    @property
    def target(self) -> Target:
        place = next(filter(_is_placed, self.entries), self.entries[0])
        return Target(self.entries[0].name, place.ra_deg, place.dec_deg)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(entry.name for entry in self.entries))

    @property
    def spread_arcsec(self) -> float:
        """How far its entries lie from the adopted position."""
        return max((_separation_arcsec(self.target, entry) for entry in self.entries if _is_placed(entry)), default=0.0)

    def is_called(self, name: str) -> bool:
        return _plain(name) in map(_plain, self.names)

    def rows(self, file: int, target_id: Integers) -> Booleans:
        """Mask of this star's rows in a table of that file."""
        return np.isin(target_id, [number for owner, number in self.ids if owner == file])

    def counts(self, tables: Iterable[Table]) -> dict[Kind, int]:
        counts = dict.fromkeys(KINDS, 0)
        for table in tables:
            counts[table.block.kind] += int(table.block.usable[self.rows(table.block.file, table.target_id)].sum())
        return counts


def find_stars(files: Sequence[Contents], tables: Iterable[Table]) -> list[Star]:
    """The stars that have usable data in these tables. Entries are linked by name or by position."""
    weight: Counter[Target] = Counter()
    ids: dict[Target, set[tuple[int, int]]] = defaultdict(set)
    seen_by: dict[Target, set[str]] = defaultdict(set)
    for table in tables:
        block, per_row = table.block, table.block.usable.sum(1)
        for number in np.unique(table.target_id[per_row > 0]).tolist():
            entry = files[block.file].targets[number]
            weight[entry] += int(per_row[table.target_id == number].sum())
            ids[entry].add((block.file, number))
            seen_by[entry].add(family(block.instrument))
    groups: list[set[Target]] = []
    for entry in ids:
        same = {other for other in ids if _same_star(entry, other, bool(seen_by[entry] & seen_by[other]))}
        joined = same.union(*(group for group in groups if group & same))
        groups = [*(group for group in groups if not group & same), joined]
    ranked = [sorted(group, key=lambda entry: (-weight[entry], astuple(entry))) for group in groups]
    stars = [Star(frozenset(key for entry in group for key in ids[entry]), tuple(group)) for group in ranked]
    return sorted(stars, key=lambda star: _plain(star.target.name))


def named_stars(stars: Sequence[Star], names: Sequence[str]) -> list[Star]:
    """Those that bear one of the names; all of them if no name is given."""
    return [star for star in stars if not names or any(map(star.is_called, names))]


def merge_stars(stars: Sequence[Star]) -> Star:
    """Stars that the user says are one."""
    return Star(frozenset().union(*(star.ids for star in stars)), sum((star.entries for star in stars), ()))


def _plain(name: str) -> str:
    """A name without regard to case, spaces and underscores."""
    return re.sub(r"[\s_]", "", name).casefold()


def _same_star(one: Target, other: Target, same_instrument: bool) -> bool:
    first, second = _plain(one.name), _plain(other.name)
    if first == second:
        return True
    # The components of a multiple star, "HD 1 A" and "HD 1 B", are often given one catalogue position.
    components = first[:-1] == second[:-1] and {first[-1:], second[-1:]} <= set("abcdens")
    placed = _is_placed(one) and _is_placed(other)
    limit = _SAME_PLACE_ARCSEC if same_instrument else _SAME_POINTING_ARCSEC
    return placed and not components and _separation_arcsec(one, other) <= limit


def _is_placed(target: Target) -> bool:
    """A right ascension of exactly 0 is what simulators and converters write for want of a real one."""
    return target.ra_deg != 0


def _separation_arcsec(one: Target, other: Target) -> float:
    ra, first, second = map(math.radians, (one.ra_deg - other.ra_deg, one.dec_deg, other.dec_deg))
    haversine = math.sin((first - second) / 2) ** 2 + math.cos(first) * math.cos(second) * math.sin(ra / 2) ** 2
    return math.degrees(2 * math.asin(math.sqrt(min(haversine, 1.0)))) * 3600
