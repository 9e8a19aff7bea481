"""What an instrument does to the data: the sizes of its calibration errors, and how far its channels smear."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from painter_cli.arrays import Floats, Integers
from painter_cli.model.binning import choose_planes
from painter_cli.oifits.measurements import Block
from painter_cli.operators.nuisance import Nuisance
from painter_cli.selection.cuts import family, is_fringe_tracker

TERMS = ("gain", "tilt", "offset", "correlated")
"""The errors that the channels of a row share, in the order of a Nuisance's basis."""

_FREE_FLUX = 1.0  # The standard deviation of a channel's scale if its total flux is unknown: as good as no prior.


@dataclass(frozen=True)
class ErrorSizes:
    """The errors of one observable of one instrument. Each term is a standard deviation from row to row."""

    factor: float = 1.0  # on the error bars, for what is independent from channel to channel
    gain: float = 0.0  # of a row of V2, as a fraction
    tilt: float = 0.0  # of that gain, from the middle of the band to its ends
    offset: float = 0.0  # of a row of phases, radians
    correlated: float = 0.0  # of a row, in units of each channel's error bar: a bias that grows where the noise does

    @property
    def terms(self) -> Floats:
        return np.array([getattr(self, name) for name in TERMS])


@dataclass(frozen=True)
class Instrument:
    """The default is ideal: its error bars are right and independent, and it does not smear."""

    errors: Mapping[str, ErrorSizes] = field(default_factory=dict)  # by `error_key`
    scales: Mapping[int, float] = field(default_factory=dict)  # by input file: standard deviation of its V2's scale
    smearing: float = 0.0  # the width over which a channel averages the fringes, in units of its EFF_BAND
    use_correlations: bool = True  # those of OI_CORR
    # By instrument, the share by which its baselines in wavelengths are longer than the file says.
    stretches: Mapping[str, float] = field(default_factory=dict)

    def sizes(self, block: Block) -> ErrorSizes:
        return self.errors.get(error_key(block), ErrorSizes())

    def stretched(self, blocks: Sequence[Block]) -> list[Block]:
        """With each instrument's baselines made to agree with the others' scale of wavelength."""
        stretches = (self.stretches.get(instrument_name(block)) for block in blocks)
        return [replace(b, uv=b.uv * (1 + own)) if own else b for b, own in zip(blocks, stretches, strict=True)]

    def own_error(self, block: Block) -> Floats:
        """(row, channel): the part of each error that the datum shares with no other."""
        shared = 0 if block.loadings is None or not self.use_correlations else (block.loadings**2).sum(axis=2)
        return self.sizes(block).factor * block.error * np.sqrt(1 - shared)

    def scale_error(self, block: Block) -> float:
        """The standard deviation of the factor by which the V2 of the block's file, or of each channel, are off."""
        return _FREE_FLUX if block.free_flux else self.scales.get(block.file, 0.0)

    def nuisance(self, block: Block, row: Integers, channel: Integers, groups: Integers | None = None) -> Nuisance:
        """The terms of those data of the block. `groups` (channel,) says which share a scale; see `scale_groups`."""
        basis = unit_terms(block, row, channel) * self.sizes(block).terms
        if block.loadings is not None and self.use_correlations:
            basis = np.hstack([basis, block.loadings[row, channel] * block.error[row, channel, np.newaxis]])
        scale = 0.0 if groups is None else self.scale_error(block)
        group = np.zeros(len(row), int) if groups is None else groups[channel]
        return Nuisance(np.flatnonzero(np.diff(row, prepend=-1)), basis, group, np.full(len(row), scale))


def unit_terms(block: Block, row: Integers, channel: Integers) -> Floats:
    """(datum, term): the basis for sizes of 1. Terms that the observable does not have are 0."""
    basis, used = np.zeros((len(row), len(TERMS))), block.wave[block.usable.any(axis=0)]
    if not block.observable.is_phase:
        basis[:, 0] = 1
        basis[:, 1] = (2 * block.wave[channel] - used.min() - used.max()) / (np.ptp(used) or np.inf)
    elif block.phase_model == "absolute":
        basis[:, 2] = 1
    if block.phase_model == "absolute":  # a differential phase has lost whatever its channels shared
        basis[:, 3] = block.error[row, channel] * (1 if block.averaged is None else np.sqrt(block.averaged[channel]))
    return basis


def instrument_name(block: Block) -> str:
    """The instrument and its band, such as "MATISSE LM". The rest of an INSNAME names a mode or a night."""
    name = family(block.instrument) or re.sub(r"\s+", " ", block.instrument)
    name += " FT" * is_fringe_tracker(block.instrument)
    return name if name == block.waveband else f"{name} {block.waveband}".strip()


def error_key(block: Block) -> str:
    """Blocks with one key share their sizes."""
    return f"{instrument_name(block)}/{block.kind}"


def scale_groups(blocks: Sequence[Block], instrument: Instrument) -> list[Integers | None]:
    """For each block of V2, the group (channel,) whose scale its data share. None for a block with no such scale.

    A file is a group. Where the total flux is unknown, each channel of an instrument is one instead.
    """
    groups: list[Integers | None] = [None] * len(blocks)
    files = sorted(file for file, size in instrument.scales.items() if size)
    free: dict[str, list[int]] = {}
    for index, block in enumerate(blocks):
        if block.free_flux:
            free.setdefault(error_key(block), []).append(index)
        elif block.file in files and not block.observable.is_phase:
            groups[index] = np.full(len(block.wave), files.index(block.file))
    first = len(files)
    for indices in free.values():
        channels = choose_planes([blocks[index] for index in indices], "native")
        for index in indices:
            groups[index] = first + channels.nearest(blocks[index].wave)
        first += len(channels)
    return groups
