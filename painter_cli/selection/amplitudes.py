"""Which amplitudes are used: V2, or VISAMP where there is no V2; and which of them are correlated fluxes."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from painter_cli.arrays import Booleans, Floats
from painter_cli.config.schema import DataConfig
from painter_cli.oifits.contents import Contents, Table
from painter_cli.oifits.measurements import Block
from painter_cli.selection.cuts import family, is_fringe_tracker, same_band
from painter_cli.selection.identity import plain_name
from painter_cli.selection.raw_v2 import RAW_V2, is_superseded

_IMPOSSIBLE_V2 = 1.5  # A poor calibration may lift a row of V2 to about 1.3, but not to this.
_IMPOSSIBLE_SHARE = 0.1  # Only the shortest baselines of a resolved source need show that its V2 are not normalised.
_SIGMAS = 3.0
_NEAR_ONE, _NEAR_ONE_SHARE = 0.05, 0.8  # Differential amplitudes average to 1 this closely in this share of the rows.
_SAME_NIGHT_DAYS = 0.5

_Series = tuple[int, str, str]
"""A file, an INSNAME and a star's name. Each series is judged alone, so that no star's data change another's."""


def choose_amplitudes(files: Sequence[Contents], config: DataConfig) -> list[Table]:
    """All the files' tables, with the VISAMP that stands in for V2, and with `flux_rows` settled for each."""
    v2 = _by_series((t for contents in files for t in contents.tables if t.block.kind == "v2"), files)
    amplitudes = _by_series((t for contents in files for t in contents.amplitudes), files)
    unnormalised = _unnormalised_v2(v2, amplitudes, config)
    superseded = {key for key in unnormalised if any(table.correlated_flux for table in amplitudes.get(key, ()))}
    raw = {key for key in v2 if is_superseded(v2[key], amplitudes.get(key, ()), files[key[0]])}
    chosen = []
    for table in (table for contents in files for table in contents.tables):
        if table.block.kind == "v2":
            table = replace(table, flux_rows=_rows_of(table, unnormalised, files))
            for keys, reason in ((superseded, "not normalised; VISAMP is used"), (raw, RAW_V2)):
                table = table.without(_rows_of(table, keys, files)[:, np.newaxis], reason)
        chosen.append(table)
    given = [table for table in chosen if table.block.kind == "v2" and table.block.usable.any()]
    wanted = [t.without(_covered(t, given, files)[:, np.newaxis], "V2 is given") for c in files for t in c.amplitudes]
    chosen += _interpreted([table for table in wanted if table.block.usable.any()], files, config)
    return sorted(chosen, key=lambda table: (table.block.file, table.block.hdu))


def _series_of(table: Table, files: Sequence[Contents]) -> dict[int, _Series]:
    """The series of each TARGET_ID in the table."""
    block, targets = table.block, files[table.block.file].targets
    numbers = np.unique(table.target_id).tolist()
    return {number: (block.file, block.instrument, plain_name(targets[number].name)) for number in numbers}


def _rows_of(table: Table, keys: Collection[_Series], files: Sequence[Contents]) -> Booleans:
    return np.isin(table.target_id, [number for number, key in _series_of(table, files).items() if key in keys])


def _by_series(tables: Iterable[Table], files: Sequence[Contents]) -> dict[_Series, list[Table]]:
    """The tables of each series, with only its own rows usable."""
    groups: dict[_Series, list[Table]] = {}
    for table in tables:
        for number, key in _series_of(table, files).items():
            groups.setdefault(key, []).append(table.without((table.target_id != number)[:, np.newaxis], "other target"))
    return groups


def far_above_one(blocks: Sequence[Block]) -> bool:
    """Whether too many rows are too high, beyond their errors, to be squared visibilities."""
    if not any((block.value > _IMPOSSIBLE_V2).any() for block in blocks):  # Most files end here, without the loop.
        return False
    high = []
    for block in blocks:
        for value, error, usable in zip(block.value, block.error, block.usable, strict=True):
            if usable.any():
                high.append(value.max() > _IMPOSSIBLE_V2 and _is_impossible(value[usable], error[usable]))
    return bool(high) and bool(np.mean(high) >= _IMPOSSIBLE_SHARE)


def _is_impossible(value: Floats, error: Floats) -> bool:
    return bool(np.median(value) > max(_IMPOSSIBLE_V2, 1 + _SIGMAS * np.median(error) / np.sqrt(len(value))))


def _unnormalised_v2(
    v2: dict[_Series, list[Table]], amplitudes: dict[_Series, list[Table]], config: DataConfig
) -> set[_Series]:
    """The series whose V2 are the squares of a correlated flux, or are in some other unit."""
    if config.amplitudes != "auto":
        return set(v2) if config.amplitudes == "correlated flux" else set()
    proven = {key: own[0].block for key, own in v2.items() if far_above_one([table.block for table in own])}
    # A night of long baselines may be faint enough to pass, though its OI_VIS shows that it was reduced the same way.
    return set(proven) | {
        key
        for key, own in amplitudes.items()
        for other, block in proven.items()
        if other[1:] == key[1:] and any(table.correlated_flux and same_band(block, table.block) for table in own)
    }


def _covered(table: Table, given: Sequence[Table], files: Sequence[Contents]) -> Booleans:
    """(row,): where that star has V2 from the same instrument, in the same tables or on the same night."""
    block, targets = table.block, files[table.block.file].targets
    covered: Booleans = block.usable.sum(axis=1) == 0
    for rival in sorted(given, key=lambda other: other.block.file != block.file):
        v2 = rival.block
        if covered.all():
            break
        if _detector(v2) != _detector(block) or not same_band(v2, block):
            continue
        beside = (v2.file, v2.instrument) == (block.file, block.instrument)
        for number in np.unique(table.target_id).tolist():
            ids = [other for other, target in files[v2.file].targets.items() if target.name == targets[number].name]
            dates = np.unique(v2.mjd[np.isin(rival.target_id, ids) & v2.usable.any(axis=1)])
            apart = np.abs(np.subtract.outer(block.mjd, dates)) > _SAME_NIGHT_DAYS
            covered |= (table.target_id == number) & (beside | ~apart).any(axis=1)
    return covered


def _detector(block: Block) -> tuple[str, bool]:
    return family(block.instrument), is_fringe_tracker(block.instrument)


def _interpreted(tables: Sequence[Table], files: Sequence[Contents], config: DataConfig) -> Iterator[Table]:
    """OIFITS 1 has no AMPTYP, and its VISAMP may be a visibility, a correlated flux (MIDI) or differential (AMBER)."""
    if config.amplitudes != "auto":
        yield from (replace(table, flux_rows=config.amplitudes == "correlated flux") for table in tables)
        return
    series = {key: [table.block for table in own] for key, own in _by_series(tables, files).items()}
    differential, fluxes = ({key for key in series if test(series[key])} for test in (_average_to_one, far_above_one))
    reason = "VISAMP that averages to 1, as if differential (data.amplitudes overrules this)"
    for table in tables:
        table = table.without(_rows_of(table, () if table.described else differential, files)[:, np.newaxis], reason)
        yield replace(table, flux_rows=table.flux_rows | _rows_of(table, fluxes, files))


def _average_to_one(blocks: Sequence[Block]) -> bool:
    rows = [value[usable] for b in blocks for value, usable in zip(b.value, b.usable, strict=True) if usable.sum() > 1]
    near = [abs(np.sqrt(np.maximum(row, 0)).mean() - 1) < _NEAR_ONE for row in rows]
    return bool(near) and bool(np.mean(near) >= _NEAR_ONE_SHARE)
