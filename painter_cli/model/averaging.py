"""Fewer samples for the same information: channels too close for the field to tell apart are averaged."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from painter_cli.arrays import Floats, Integers
from painter_cli.grid import MAS
from painter_cli.model.field import frequency_range
from painter_cli.model.relations import simplified
from painter_cli.oifits.measurements import Block, count_usable
from painter_cli.planes import Planes

_MOST_CYCLES = 0.1
_CROWDED = 1000  # V2 in a plane
_LEAST_CHANNELS = 4  # of a VISPHI row, so that its free terms do not take all that it says


def average_channels(blocks: Sequence[Block], planes: Planes, radius_mas: float) -> list[Block]:
    """Average channels of one plane over which no fringe from within `radius_mas` turns enough to matter.

    Averaging over d cycles lowers a fringe by (pi d)^2 / 6, which is kept near the typical error of a V2, or in
    crowded planes under 2 % for flux at the very edge of the field.
    """
    error = np.median(np.concatenate([block.error[block.usable] for block in blocks if block.kind == "v2"]))
    crowded = count_usable(blocks, "v2") > _CROWDED * len(planes)
    cycles = _MOST_CYCLES if crowded else float(np.clip(np.sqrt(6 * error) / np.pi, 0.005, _MOST_CYCLES))
    width = cycles / (radius_mas * frequency_range(blocks)[1])
    span = np.log(planes.wave_max / planes.wave_min) + 1e-12
    parts = np.ceil(span / width)
    averaged = []
    for block in map(simplified, blocks):
        used = np.flatnonzero(block.usable.any(axis=0))
        plane = planes.nearest(block.wave[used])
        part = np.floor(np.log(block.wave[used] / planes.wave_min[plane]) / span[plane] * parts[plane])
        bins = np.unique(plane * (parts.max() + 1) + part, return_inverse=True)[1]
        count = bins.max() + 1
        keep = count == len(used) or (
            block.kind == "visphi" and (block.phase_model == "refmap" or count < _LEAST_CHANNELS)
        )
        averaged.append(block if keep else _average(block, used, bins, radius_mas))
    return averaged


def _average(block: Block, used: Integers, bins: Integers, radius_mas: float) -> Block:
    order = np.argsort(bins, kind="stable")
    channels, starts = used[order], np.flatnonzero(np.diff(bins[order], prepend=-1))

    def total(values: Floats) -> Floats:
        return np.add.reduceat(values, starts, axis=-1)

    usable = block.usable[:, channels]
    value = np.where(usable, block.value[:, channels], 0)
    weight = np.where(usable, block.error[:, channels], np.inf) ** -2.0
    summed = np.maximum(total(weight), np.finfo(float).tiny)
    mean = block.observable.average(value, lambda values: total(weight * values) / summed)
    share = (weight / summed[:, bins[order]]).sum(axis=0)
    wave = total(share) / total(share / block.wave[channels])
    # A row with flags or errors of its own has its mean at another wavelength; what that may change is more error.
    offset = (total(weight / block.wave[channels]) / summed - 1 / wave) * (total(weight) > 0)
    turn = np.pi * radius_mas * MAS * np.linalg.norm(block.uv, axis=-1).max(axis=1, keepdims=True) * offset
    return replace(
        block,
        value=mean,
        error=np.hypot(summed**-0.5, turn * (np.sqrt(np.abs(mean)) / 2 if block.kind == "v2" else 1)),
        given_error=summed**-0.5,
        usable=total(weight) > 0,
        wave=wave,
        band=total(block.band[channels]),
        reference_channel=int(bins[np.abs(used - block.reference_channel).argmin()]),
    )
