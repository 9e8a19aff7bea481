"""The data beside the cube's prediction, a row a datum."""

from collections.abc import Sequence

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.model.prediction import Prediction
from painter_cli.oifits.measurements import Block
from painter_cli.oifits.observables import KINDS, Kind
from painter_cli.products.result import FitPoints


def fit_points(blocks: Sequence[Block], predictions: Sequence[Prediction]) -> dict[Kind, FitPoints]:
    columns: dict[Kind, list[tuple[Floats, ...]]] = {kind: [] for kind in KINDS}
    for block, prediction in zip(blocks, predictions, strict=True):
        row, channel = used = np.nonzero(np.isfinite(prediction.model))
        longest = np.linalg.norm(block.uv, axis=-1).argmax(axis=1)
        frequency = block.frequency[row, channel, longest[row]]
        columns[block.kind].append(
            (block.wave[channel], frequency, block.value[used], block.error[used], prediction.model[used])
        )
    return {kind: FitPoints(*map(np.concatenate, zip(*parts, strict=True))) for kind, parts in columns.items() if parts}
