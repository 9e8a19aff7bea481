"""What a sky predicts for the data, in double precision."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.grid import MAS
from painter_cli.model.instrument import Instrument, scale_groups
from painter_cli.model.relations import assemble, relate
from painter_cli.model.samples import instants, needed
from painter_cli.oifits.measurements import Block
from painter_cli.oifits.observables import wrap

_DECIMALS = 9  # of a metre, within which two baselines are one
_AT_ONCE = 65_536  # samples, which bounds the memory of the working arrays

Visibility = Callable[[Floats, Floats, Floats, Floats], Complexes]
"""From frequencies (n, 2) in cycles/mas, wavelengths (n,) in m, the channels' relative widths (n,) and MJD (n,)."""


@dataclass(frozen=True)
class Prediction:
    visibility: Complexes  # (row, channel, leg); NaN where no usable datum depends on it
    model: Floats  # (row, channel), to compare with the block's value; NaN where a datum does not count


def predict(blocks: Sequence[Block], sky: Visibility) -> list[Prediction]:
    """One prediction a block. What the data leave free, such as VISPHI's offsets or an unknown flux, is fitted."""
    visibilities: dict[int, Complexes] = {}
    by_channels: dict[bytes, list[int]] = {}
    for index, block in enumerate(blocks):
        by_channels.setdefault(block.wave.tobytes() + block.relative_width.tobytes(), []).append(index)
    for group in by_channels.values():
        visibilities.update(zip(group, _visibilities([blocks[index] for index in group], sky), strict=True))
    return _with_free_flux(
        blocks, [Prediction(visibilities[i], _observable(block, visibilities[i])) for i, block in enumerate(blocks)]
    )


def _visibilities(blocks: Sequence[Block], sky: Visibility) -> list[Complexes]:
    """(row, channel, leg) for blocks with the same channels. What they share at one time is transformed once."""
    wave, width = blocks[0].wave, blocks[0].relative_width
    legs = np.concatenate([block.uv.reshape(-1, 2) for block in blocks])
    turned = legs[:, 0] < 0
    legs = np.where(turned[:, np.newaxis], -legs, legs)
    times = np.concatenate([np.repeat(instants(block), block.uv.shape[1]) for block in blocks])
    place = np.unique(np.round(legs @ (1, 1j), _DECIMALS), return_inverse=True)[1]
    _, first, baseline = np.unique(place + 1j * np.nan_to_num(times), return_index=True, return_inverse=True)
    parts = np.cumsum([block.uv.size // 2 for block in blocks])[:-1]
    own = [
        numbers.reshape(block.uv.shape[:2]) for block, numbers in zip(blocks, np.split(baseline, parts), strict=True)
    ]
    wanted = np.zeros((len(wave), len(first)), bool)
    for block, numbers in zip(blocks, own, strict=True):
        row, channel = np.nonzero(needed(block))
        wanted[channel[:, np.newaxis], numbers[row]] = True
    values, (channel, number) = np.full(wanted.shape, np.nan, complex), np.nonzero(wanted)
    for start in range(0, len(channel), _AT_ONCE):
        c, b = channel[start : start + _AT_ONCE], number[start : start + _AT_ONCE]
        values[c, b] = sky(legs[first[b]] * (MAS / wave[c])[:, np.newaxis], wave[c], width[c], times[first[b]])
    found = []
    for block, numbers, other_way in zip(blocks, own, np.split(turned, parts), strict=True):
        visibility = np.where(needed(block)[..., np.newaxis], values[:, numbers].transpose(1, 0, 2), np.nan)
        found.append(np.conjugate(visibility, out=visibility, where=other_way.reshape(len(numbers), 1, -1)))
    return found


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
