"""Error bars that cannot be what they say."""

from collections.abc import Sequence

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.nearest import nearest_baseline
from painter_cli.oifits.contents import Contents, Table
from painter_cli.oifits.measurements import Block

BLIND = "error above a whole turn"
_OUT_OF_SCALE = 1e8  # Real errors in one table differ by up to about 1e5; the failures seen were off by 1e16 or more.
_UV_TOLERANCE = 0.02  # Rows whose baselines differ by less than this share of their length see the same visibility.
_LEAST_DATA, _BACKWARD_CORRELATION = 50, 0.9  # Real tables reach a correlation of 0.7, and the faulty ones 0.99.
_LEAST_SPREAD = 0.1  # The logarithm of the amplitude must vary by this much for its correlation to mean anything.


def without_senseless_errors(table: Table) -> Table:
    """Drop phases that say nothing, and data whose error is out of all scale with the rest of their table.

    The latter come from a channel with no light. A pipeline divides by a flux or a transfer function that is next to
    zero or to infinity there, which scales the value and its error alike, and it flags only the values above 1.
    """
    block = table.block
    if not block.usable.any():
        return table
    ratio = block.error / np.median(block.error[block.usable])
    table = table.without(block.observable.is_phase & (block.error > 2 * np.pi), BLIND)
    return table.without((ratio < 1 / _OUT_OF_SCALE) | (ratio > _OUT_OF_SCALE), "error out of scale with its table")


def mend_backward_errors(tables: Sequence[Table], files: Sequence[Contents]) -> tuple[list[Table], list[str]]:
    """Raise VISPHI errors that shrink toward the nulls of the visibility, where a phase is in truth least certain.

    Noise that moves a visibility by some share of its amplitude turns it by as many radians, and V2 gives that share.
    """
    mended, subjects = list(tables), []
    for index, block in enumerate(table.block for table in tables):
        if block.kind == "visphi" and block.usable.sum() >= _LEAST_DATA and (found := v2_beside(block, tables)):
            power, error = found
            both = block.usable & (power > error)
            if both.sum() >= _LEAST_DATA and _rise_together(np.sqrt(power[both]), block.error[both]):
                floor = np.nan_to_num(error / (2 * np.maximum(power, error)))
                mended[index] = tables[index].with_errors(np.maximum(block.error, floor))
                subjects.append(f"{files[block.file].file.path}: the VISPHI errors of {block.instrument}")
    return mended, [
        f"{subject} shrink with the visibility, which no noise does; they are raised to what the errors of V2 imply, "
        "though CHI2VIS still uses them as given"
        for subject in dict.fromkeys(subjects)
    ]


def _rise_together(amplitude: Floats, error: Floats) -> bool:
    logs = np.log([amplitude, error])
    return bool(logs.std(axis=1).min() > _LEAST_SPREAD and np.corrcoef(logs)[0, 1] > _BACKWARD_CORRELATION)


def v2_beside(block: Block, tables: Sequence[Table]) -> tuple[Floats, Floats] | None:
    """V2 and its error (row, channel) on the block's own baselines, from its file and instrument; NaN where unknown."""
    own = [
        t.block
        for t in tables
        if (t.block.kind, t.block.file, t.block.instrument) == ("v2", block.file, block.instrument)
    ]
    if not own:
        return None
    uv = np.concatenate([v2.uv[:, 0] for v2 in own])
    distance, nearest = nearest_baseline(uv, block.uv[:, 0])
    found = distance <= _UV_TOLERANCE * np.linalg.norm(block.uv[:, 0], axis=1)
    pairs = np.concatenate([np.where(v2.usable, [v2.value, v2.error], np.nan) for v2 in own], axis=1)
    power, error = np.where(found[:, np.newaxis], pairs[:, nearest % len(uv)], np.nan)
    return power, error
