"""Fewer samples for the same information: channels too close for the field to tell apart are averaged."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from painter_cli.arrays import Floats, Integers
from painter_cli.grid import MAS
from painter_cli.model.field import frequency_range
from painter_cli.model.relations import simplified
from painter_cli.oifits.measurements import Block
from painter_cli.planes import Planes

_MOST_CYCLES = 0.1  # of a fringe across the channels that are averaged, which lowers it by 1.6 %
_EQUAL_WEIGHTS = 0.7  # Channels whose log variance is within this of their bin's mean, or below it, weigh the same.
_LEAST_CYCLES = 0.005
_LEAST_CHANNELS = 4  # of a VISPHI row, so that its free terms do not take all that it says


def averaging_width(blocks: Sequence[Block], radius_mas: float) -> float:
    """The relative range of wavelength over which no fringe from within `radius_mas` turns enough to matter.

    Averaging over d cycles lowers a fringe by (pi d)^2 / 6, which is kept near the typical relative error of a V2.
    """
    amplitudes = [block for block in blocks if not block.observable.is_phase]
    error = np.median(np.concatenate([(b.error / (np.abs(b.value) + b.error))[b.usable] for b in amplitudes]))
    cycles = float(np.clip(np.sqrt(3 * error) / np.pi, _LEAST_CYCLES, _MOST_CYCLES))
    return cycles / (radius_mas * frequency_range(blocks)[1])


def average_channels(blocks: Sequence[Block], planes: Planes, radius_mas: float) -> list[Block]:
    """Average the channels of each plane as far as a source within `radius_mas` allows."""
    width = averaging_width(blocks, radius_mas)
    span = np.log(planes.wave_max / planes.wave_min) + 1e-12
    parts = np.ceil(span / width)
    blocks = list(map(simplified, blocks))
    grids: dict[bytes, list[int]] = {}
    for index, block in enumerate(blocks):
        grids.setdefault(block.wave.tobytes(), []).append(index)
    averaged = list(blocks)
    for indices in grids.values():  # blocks on one grid get the same wavelengths, and so go on sharing their samples
        wave = blocks[indices[0]].wave
        used = np.flatnonzero(np.any([blocks[index].usable.any(axis=0) for index in indices], axis=0))
        plane = planes.nearest(wave[used])
        part = np.floor(np.log(wave[used] / planes.wave_min[plane]) / span[plane] * parts[plane]).clip(0)
        bins = np.unique(plane * (parts.max() + 1) + part, return_inverse=True)[1]
        if bins.max() + 1 < _LEAST_CHANNELS and any(blocks[index].unmeasured_terms for index in indices):
            rank = np.argsort(np.argsort(wave[used])) * _LEAST_CHANNELS // len(used)
            bins = np.unique(bins * _LEAST_CHANNELS + rank, return_inverse=True)[1]
        if bins.max() + 1 < len(used):
            binning, chosen = _Bins(used, bins), [index for index in indices if blocks[index].phase_model != "refmap"]
            weights = [binning.weights(blocks[index]) for index in chosen]
            share = sum((weight.sum(axis=0) for weight in weights), np.full(len(used), 1e-30))
            centres = binning.total(share) / binning.total(share / wave[binning.channels])
            for index, weight in zip(chosen, weights, strict=True):
                averaged[index] = _average(blocks[index], binning, weight, centres, radius_mas)
    return averaged


class _Bins:
    """Runs of `channels`, which index a block's."""

    def __init__(self, used: Integers, bins: Integers) -> None:
        order = np.argsort(bins, kind="stable")
        self.channels, self.bin = used[order], bins[order]
        self._starts = np.flatnonzero(np.diff(self.bin, prepend=-1))
        self.counts = np.diff(self._starts, append=len(used))

    def total(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._starts, axis=-1)

    def weights(self, block: Block) -> Floats:
        """(row, channel), summing to 1 in each bin that has data.

        The better channels of a bin all count alike. That loses little, keeps each row's mean at the bin's wavelength,
        and does not favour the values that came with small error bars.
        """
        usable = block.usable[:, self.channels]
        logarithm = np.where(usable, -2 * np.log(np.where(usable, block.error[:, self.channels], 1)), 0)
        typical = (self.total(logarithm) / np.maximum(self.total(usable.astype(float)), 1))[:, self.bin]
        weight = np.where(usable, np.exp(np.minimum(logarithm - typical + _EQUAL_WEIGHTS, 0)), 0.0)
        return weight / np.maximum(self.total(weight), 1e-300)[:, self.bin]


def _average(block: Block, bins: _Bins, weight: Floats, wave: Floats, radius_mas: float) -> Block:
    channels, total, usable = bins.channels, bins.total, bins.total(weight) > 0
    value, error = (np.where(weight > 0, values[:, channels], 0) for values in (block.value, block.error))
    mean = block.observable.average(value, lambda values: total(weight * values))
    # A row with flags or errors of its own has its mean at another wavelength; what that may change is more error.
    offset = (total(weight / block.wave[channels]) - 1 / wave) * usable
    turn = np.pi * radius_mas * MAS * np.linalg.norm(block.uv, axis=-1).max(axis=1, keepdims=True) * offset
    variance, loadings = total((weight * error) ** 2), None
    if block.loadings is not None:  # what the channels share does not average away
        given = block.loadings[:, channels].transpose(2, 0, 1)
        loadings = total(given * weight * error)
        variance += (loadings**2).sum(axis=0) - total((weight * error) ** 2 * (given**2).sum(axis=0))
    variance += (turn * (1 if block.observable.is_phase else np.sqrt(np.abs(mean)) / 2)) ** 2
    error = np.where(usable, np.sqrt(variance), 1.0)
    return replace(
        block,
        value=mean,
        error=error,
        given_error=error,
        usable=usable,
        wave=wave,
        band=total(block.band[channels]) / bins.counts,
        reference_channel=int(bins.bin[np.abs(channels - block.reference_channel).argmin()]),
        loadings=None if loadings is None else (loadings / error).transpose(1, 2, 0),
        averaged=bins.counts * 1.0 if block.averaged is None else total(block.averaged[channels]),
        total_flux=None,
    )
