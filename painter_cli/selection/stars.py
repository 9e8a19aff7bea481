"""The stars of a set of files, and the one that the user asks for."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from painter_cli.arrays import Booleans, Integers
from painter_cli.config.schema import DataConfig
from painter_cli.oifits.contents import Contents, Table
from painter_cli.oifits.measurements import Target
from painter_cli.oifits.observables import KINDS, Kind
from painter_cli.selection.cuts import family
from painter_cli.selection.identity import (
    APART_ARCSEC,
    are_apart,
    is_placed,
    link_targets,
    plain_name,
    separation_arcsec,
)


@dataclass(frozen=True)
class Star:
    """The (file, TARGET_ID) pairs that are one star, and their entries, the one with the most data first."""

    ids: frozenset[tuple[int, int]]
    entries: tuple[Target, ...]

    @property
    def target(self) -> Target:
        place = next(filter(is_placed, self.entries), self.entries[0])
        return Target(self.entries[0].name, place.ra_deg, place.dec_deg)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(entry.name for entry in self.entries))

    @property
    def spread_arcsec(self) -> float:
        """How far its entries lie from the adopted position."""
        return max((separation_arcsec(self.target, entry) for entry in self.entries if is_placed(entry)), default=0.0)

    def is_called(self, name: str) -> bool:
        return plain_name(name) in map(plain_name, self.names)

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
    ranked = [sorted(group, key=lambda entry: (-weight[entry], astuple(entry))) for group in link_targets(seen_by)]
    stars = [Star(frozenset(key for entry in group for key in ids[entry]), tuple(group)) for group in ranked]
    return sorted(stars, key=lambda star: (plain_name(star.target.name), star.target.ra_deg))


def named_stars(stars: Sequence[Star], names: Sequence[str]) -> list[Star]:
    """Those that bear one of the names; all of them if no name is given."""
    return [star for star in stars if not names or any(map(star.is_called, names))]


def choose_stars(stars: Sequence[Star], config: DataConfig) -> list[Star]:
    """Those that `data.target` and `data.position_deg` leave. The names are one star's, unless they lie apart."""
    chosen = named_stars(stars, config.target)
    if config.position_deg:
        chosen = _at_position(chosen, Target("", *config.position_deg), by_name=bool(config.target))
    if not config.target:
        return chosen
    places: list[list[Star]] = []
    for star in (star for star in chosen if is_placed(star.target)):
        near = (place for place in places if not any(are_apart(star.target, other.target) for other in place))
        if place := next(near, None):
            place.append(star)
        else:
            places.append([star])
    unplaced = [star for star in chosen if not is_placed(star.target)]
    if len(places) <= 1:
        return [_merged(chosen)] if chosen else []
    return [*map(_merged, places), *unplaced]


def _at_position(stars: Sequence[Star], position: Target, by_name: bool) -> list[Star]:
    """The nearest star; or among named ones all that are near, with those that have neither a place nor a namesake."""

    def distance(star: Star) -> float:
        return min(separation_arcsec(entry, position) for entry in star.entries)

    def is_unmistakable(star: Star) -> bool:
        return not is_placed(star.target) and len(named_stars(stars, star.names)) == 1

    near = [star for star in stars if distance(star) <= APART_ARCSEC or (by_name and is_unmistakable(star))]
    return near if by_name else sorted(near, key=distance)[:1]


def _merged(stars: Sequence[Star]) -> Star:
    return Star(frozenset().union(*(star.ids for star in stars)), sum((star.entries for star in stars), ()))
