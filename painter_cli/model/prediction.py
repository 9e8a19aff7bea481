"""What a cube predicts for the data as given, in double precision."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.grid import Grid
from painter_cli.model.relations import assemble, relate
from painter_cli.model.samples import needed
from painter_cli.oifits.measurements import Block
from painter_cli.oifits.observables import wrap
from painter_cli.operators.fourier import transform_once
from painter_cli.planes import Planes


@dataclass(frozen=True)
class Prediction:
    visibility: Complexes  # (row, channel, leg); NaN where no usable datum depends on it
    model: Floats  # (row, channel), to compare with the block's value; NaN where a datum does not count


def predict(
    blocks: Sequence[Block], cube: Floats, grid: Grid, planes: Planes, background: Floats | None = None
) -> list[Prediction]:
    """One prediction a block, each datum from the nearest plane. `background` (plane,) is the over-resolved share."""
    masks = [np.broadcast_to(needed(b)[..., np.newaxis], (*b.usable.shape, b.uv.shape[1])) for b in blocks]
    frequency = np.concatenate([block.frequency[mask] for block, mask in zip(blocks, masks, strict=True)])
    plane = planes.nearest(np.concatenate([b.wave[np.nonzero(m)[1]] for b, m in zip(blocks, masks, strict=True)]))
    values = np.exp(-2j * np.pi * frequency @ grid.centre_mas)
    order = np.argsort(plane, kind="stable")
    for k, own in enumerate(np.split(order, np.searchsorted(plane[order], np.arange(1, len(planes))))):
        if len(own):
            seen = (1 if background is None else 1 - background[k]) / cube[k].sum(dtype=float)
            values[own] *= seen * transform_once(cube[k], grid.per_pixel(frequency[own]))
    predictions = []
    for block, mask, part in zip(blocks, masks, np.split(values, np.cumsum([m.sum() for m in masks])), strict=False):
        visibility = np.full(mask.shape, np.nan, complex)
        visibility[mask] = part
        predictions.append(Prediction(visibility, _observable(block, visibility)))
    return predictions


def _observable(block: Block, visibility: Complexes) -> Floats:
    if block.kind != "visphi":
        return np.where(block.usable, block.observable.predict(visibility), np.nan)
    if block.phase_model in ("reference", "adjacent"):  # differences say as much as phases with a free offset
        block = replace(block, phase_model="offset")
    data = relate(block, np.arange(visibility.size).reshape(visibility.shape), np.ones(visibility.shape))
    phases, angle = assemble([data], visibility.size), np.angle(visibility).ravel()
    theta = phases.fit_free(angle, data.value, data.error**-2.0)
    model = np.full(block.usable.shape, np.nan)
    used = data.row, data.channel
    miss = phases.residual(angle, theta, data.value) * (block.error[used] / data.error)  # on the block's own scale
    model[used] = wrap(block.value[used] + miss)
    return model
