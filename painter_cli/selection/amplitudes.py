"""Which amplitudes are used: V2, or VISAMP where there is no V2; and which of them are correlated fluxes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from painter_cli.arrays import Booleans, Floats
from painter_cli.config.schema import DataConfig
from painter_cli.oifits.contents import Contents, Table
from painter_cli.oifits.measurements import Block
from painter_cli.selection.cuts import family, is_fringe_tracker, same_band

_IMPOSSIBLE_V2 = 1.5  # A poor calibration may lift a row of V2 to about 1.3, but not to this.
_IMPOSSIBLE_SHARE = 0.1  # Only the shortest baselines of a resolved source need show that its V2 are not normalised.
_SIGMAS = 3.0
_NEAR_ONE, _NEAR_ONE_SHARE = 0.05, 0.8  # Differential amplitudes average to 1 this closely in this share of the rows.
_SAME_NIGHT_DAYS = 0.5


def choose_amplitudes(files: Sequence[Contents], config: DataConfig) -> list[Table]:
    """All the files' tables, with the VISAMP that stands in for V2, and with `correlated_flux` settled for each."""
    unnormalised = _unnormalised_v2(files, config)
    chosen = []
    for contents in files:
        fluxes = {t.block.instrument for t in contents.amplitudes if t.correlated_flux and t.block.usable.any()}
        for table in contents.tables:
            block = table.block
            if block.kind == "v2" and (block.file, block.instrument) in unnormalised:
                superseded = block.instrument in fluxes
                table = replace(table, correlated_flux=True).without(superseded, "not normalised; VISAMP is used")
            chosen.append(table)
    given = [table for table in chosen if table.block.kind == "v2" and table.block.usable.any()]
    for contents in files:
        wanted = [t.without(_covered(t, given, files)[:, np.newaxis], "V2 is given") for t in contents.amplitudes]
        wanted = [table for table in wanted if table.block.usable.any()]
        for table in wanted:
            alike = [other.block for other in wanted if other.block.instrument == table.block.instrument]
            chosen.append(_interpreted(table, alike, config))
    return sorted(chosen, key=lambda table: (table.block.file, table.block.hdu))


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


def _unnormalised_v2(files: Sequence[Contents], config: DataConfig) -> set[tuple[int, str]]:
    """The files and instruments whose V2 are the squares of a correlated flux, or are in some other unit."""
    groups: dict[tuple[int, str], list[Block]] = {}
    for block in (table.block for contents in files for table in contents.tables if table.block.kind == "v2"):
        groups.setdefault((block.file, block.instrument), []).append(block)
    if config.amplitudes != "auto":
        return set(groups) if config.amplitudes == "correlated flux" else set()
    found = {key for key, blocks in groups.items() if far_above_one(blocks)}
    proven = [groups[key][0] for key in found]
    # A night of long baselines may be faint enough to pass, though its OI_VIS shows that it was reduced the same way.
    for block in (table.block for contents in files for table in contents.amplitudes if table.correlated_flux):
        if any(other.instrument == block.instrument and same_band(other, block) for other in proven):
            found.add((block.file, block.instrument))
    return found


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


def _interpreted(table: Table, alike: Sequence[Block], config: DataConfig) -> Table:
    """OIFITS 1 has no AMPTYP, and its VISAMP may be a visibility, a correlated flux (MIDI) or differential (AMBER)."""
    if config.amplitudes != "auto":
        return replace(table, correlated_flux=config.amplitudes == "correlated flux")
    if not table.described and _average_to_one(alike):
        return table.without(True, "VISAMP that averages to 1, as if differential (data.amplitudes overrules this)")
    return replace(table, correlated_flux=table.correlated_flux or far_above_one(alike))


def _average_to_one(blocks: Sequence[Block]) -> bool:
    rows = [value[usable] for b in blocks for value, usable in zip(b.value, b.usable, strict=True) if usable.sum() > 1]
    near = [abs(np.sqrt(np.maximum(row, 0)).mean() - 1) < _NEAR_ONE for row in rows]
    return bool(near) and bool(np.mean(near) >= _NEAR_ONE_SHARE)
