"""The data beside the cube's prediction, a row a datum."""

from collections.abc import Sequence

import numpy as np

from painter_cli.model.prediction import Prediction
from painter_cli.oifits.measurements import Block
from painter_cli.oifits.observables import KINDS, Kind
from painter_cli.products.result import FitPoints, FitRows


def fit_points(blocks: Sequence[Block], predictions: Sequence[Prediction]) -> dict[Kind, FitPoints]:
    pairs = list(zip(blocks, predictions, strict=True))
    by_kind = {kind: [pair for pair in pairs if pair[0].kind == kind] for kind in KINDS}
    return {kind: _points(own) for kind, own in by_kind.items() if own}


def _points(pairs: Sequence[tuple[Block, Prediction]]) -> FitPoints:
    """The blocks of one observable, end to end."""
    data, rows, first_row = [], [], 0
    for block, prediction in pairs:
        row, channel = used = np.nonzero(np.isfinite(prediction.model))
        longest = np.linalg.norm(block.uv, axis=-1).argmax(axis=1)
        frequency = block.frequency[row, channel, longest[row]]
        measured = (block.value[used], block.error[used], prediction.model[used])
        data.append((first_row + row, block.wave[channel], frequency, *measured))
        count = len(block.mjd)
        stations = [""] * count if block.stations is None else ["-".join(names) for names in block.stations.tolist()]
        rows.append((np.array(stations, str), block.mjd, np.full(count, block.instrument), np.ones(count, bool)))
        first_row += count
    row, wave, frequency, value, error, model = map(np.concatenate, zip(*data, strict=True))
    return FitPoints(wave, frequency, value, error, model, FitRows(row, *map(np.concatenate, zip(*rows, strict=True))))
