"""Rows that came twice, as when a merged file is given beside one of its parts, or a raw one beside its twin."""

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from painter_cli.oifits.contents import Contents, Table
from painter_cli.oifits.measurements import Block
from painter_cli.selection.cuts import family


def without_raw_twins(tables: Sequence[Table], files: Sequence[Contents]) -> tuple[list[Table], list[str]]:
    """The tables less each raw file whose exposures are also given calibrated, and a warning for each such file."""
    if len({contents.raw for contents in files}) == 1:
        return list(tables), []
    calibrated = {key: t.block.file for t in tables if not files[t.block.file].raw for key in _exposures(t.block)}
    raw = (table.block for table in tables if files[table.block.file].raw)
    twins = {block.file: calibrated[key] for block in raw for key in _exposures(block) if key in calibrated}
    return [table.without(table.block.file in twins, "also given calibrated") for table in tables], [
        f"{files[file].file.path}: is left out, since {files[twin].file.path} holds the same exposures, calibrated"
        for file, twin in twins.items()
    ]


def _exposures(block: Block) -> list[Hashable]:
    """For each usable row, what its calibration leaves as it was."""
    setup = block.kind, family(block.instrument), block.waveband
    return [(setup, block.mjd[row].tobytes(), block.uv[row].tobytes()) for row in np.flatnonzero(block.usable.any(1))]


def without_repeats(tables: Sequence[Table], files: Sequence[Contents]) -> tuple[list[Table], list[str]]:
    """The tables less each row that an earlier file holds too, and a warning for each file that loses some."""
    if len(files) == 1:
        return list(tables), []
    first_file: dict[Hashable, int] = {}
    lost: Counter[tuple[int, int]] = Counter()
    kept = []
    for table in tables:
        block = table.block
        setup = block.kind, family(block.instrument), block.wave.tobytes()  # Merging tools number the INSNAMEs.
        repeated = np.zeros(len(block.rows), bool)
        for row in np.flatnonzero(block.usable.any(axis=1)):
            numbers = b"".join(array[row].tobytes() for array in (block.mjd, block.uv, block.value, block.file_error))
            owner = first_file.setdefault((setup, numbers), block.file)
            if owner != block.file:
                repeated[row] = True
                lost[block.file, owner] += int(block.usable[row].sum())
        kept.append(table.without(repeated[:, np.newaxis], "also in an earlier file"))
    return kept, [
        f"{files[file].file.path}: {count} data are the same data as in {files[owner].file.path}; used once"
        for (file, owner), count in lost.items()
    ]
