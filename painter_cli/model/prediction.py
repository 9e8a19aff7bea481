"""What a sky predicts for the data, in double precision."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.model.instrument import Instrument, scale_groups
from painter_cli.model.relations import assemble, relate
from painter_cli.model.samples import needed
from painter_cli.oifits.measurements import Block
from painter_cli.oifits.observables import wrap

_AT_ONCE = 65_536  # samples, which bounds the memory of the working arrays

Visibility = Callable[[Floats, Floats, Floats], Complexes]
"""From frequencies (n, 2) in cycles/mas, wavelengths (n,) in m and the channels' relative widths (n,)."""


@dataclass(frozen=True)
class Prediction:
    visibility: Complexes  # (row, channel, leg); NaN where no usable datum depends on it
    model: Floats  # (row, channel), to compare with the block's value; NaN where a datum does not count


def predict(blocks: Sequence[Block], sky: Visibility) -> list[Prediction]:
    """One prediction a block. What the data leave free, such as VISPHI's offsets or an unknown flux, is fitted."""
    masks = [np.broadcast_to(needed(b)[..., np.newaxis], (*b.usable.shape, b.uv.shape[1])) for b in blocks]
    channels = [np.nonzero(mask)[1] for mask in masks]
    samples = (
        np.concatenate([block.frequency[mask] for block, mask in zip(blocks, masks, strict=True)]),
        np.concatenate([block.wave[own] for block, own in zip(blocks, channels, strict=True)]),
        np.concatenate([(block.band / block.wave)[own] for block, own in zip(blocks, channels, strict=True)]),
    )
    values = np.empty(len(samples[0]), complex)
    for start in range(0, len(values), _AT_ONCE):
        values[start : start + _AT_ONCE] = sky(*(column[start : start + _AT_ONCE] for column in samples))
    predictions = []
    for block, mask, part in zip(blocks, masks, np.split(values, np.cumsum(list(map(len, channels)))), strict=False):
        visibility = np.full(mask.shape, np.nan, complex)
        visibility[mask] = part
        predictions.append(Prediction(visibility, _observable(block, visibility)))
    return _with_free_flux(blocks, predictions)


def _with_free_flux(blocks: Sequence[Block], predictions: list[Prediction]) -> list[Prediction]:
    """Scale each channel whose total flux is unknown to its data, by least squares."""
    groups = scale_groups(blocks, Instrument())
    products = np.zeros((2, max((int(own.max()) + 1 for own in groups if own is not None), default=0)))
    for block, prediction, own in zip(blocks, predictions, groups, strict=True):
        if own is not None:
            for total, other in zip(products, (block.value, prediction.model), strict=True):
                np.add.at(total, own, np.nansum(prediction.model * other / block.error**2, axis=0))
    scale = np.maximum(products[0], 0) / (products[1] + 1e-300)
    return [
        p if own is None else replace(p, model=p.model * scale[own]) for p, own in zip(predictions, groups, strict=True)
    ]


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
