"""Each block's phases as rows of H: which samples a datum relates, and which free terms it has."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from painter_cli.arrays import Floats, Integers
from painter_cli.oifits.measurements import Block
from painter_cli.oifits.observables import wrap
from painter_cli.operators.phases import FreeTerms, PhaseOperator

_MOST_REFERENCES = 32  # channels a datum, beyond which H would grow as the square of the channels


@dataclass(frozen=True)
class Relations:
    """Phase data of one block. Entries follow one another datum by datum."""

    row: Integers  # (datum,), in the block
    channel: Integers  # (datum,)
    value: Floats  # (datum,), radians
    error: Floats
    sizes: Integers  # (datum,), entries of each
    samples: Integers  # (entry,)
    coefficients: Floats  # (entry,)
    averaged: bool = False
    slope: Floats | None = None  # (datum,), if each row of the block has free terms


def simplified(block: Block) -> Block:
    """A free offset in place of a VISREFMAP by which the channels of a row share one reference of many channels.

    A phase less the mean of the n - 1 others is n / (n - 1) times that phase less the mean of all n.
    """
    if block.reference_map is None or block.phase_model != "refmap":
        return block
    marks, counts = block.reference_map, block.reference_map.sum(axis=2)
    usable = block.usable & (counts > 0)
    if counts[usable].sum() <= _MOST_REFERENCES * usable.sum():
        return block
    shared = marks.any(axis=1, keepdims=True, where=usable[..., np.newaxis])
    if not ((marks == shared) | np.eye(len(block.wave), dtype=bool)).all(axis=2)[usable].all():
        return block
    scale = np.where(usable, counts / np.maximum(shared.sum(axis=2), 1), 1)
    value, error = wrap(np.where(usable, block.value, 0)) * scale, block.error * scale
    return replace(block, value=value, error=error, usable=usable, phase_model="offset", reference_map=None)


def relate(block: Block, sample: Integers, sign: Floats) -> Relations:
    """`sample` and `sign` (row, channel, leg) say which sample each leg is, and -1 where it is the conjugate."""
    block = simplified(block)
    row, channel = np.nonzero(block.usable)
    value, error = block.value[row, channel], block.error[row, channel]
    if block.kind == "visphi" and block.phase_model in ("reference", "adjacent"):
        return _differences(block, sample[..., 0], sign[..., 0])
    if block.kind == "visphi" and block.phase_model == "refmap":
        return _against_means(block, sample[..., 0], sign[..., 0])
    slope = None
    if block.kind == "visphi" and block.phase_model != "absolute":
        wavenumber = 1 / block.wave[channel]
        slope = (wavenumber - wavenumber.mean()) / (np.ptp(wavenumber) or 1) * (block.phase_model == "offset+delay")
    sizes = np.full(len(row), sample.shape[-1])
    entries = sample[row, channel].ravel(), sign[row, channel].ravel()
    return Relations(row, channel, value, error, sizes, *entries, slope=slope)


def _differences(block: Block, sample: Integers, sign: Floats) -> Relations:
    """Data and model alike, less the previous usable channel or the usable one nearest the reference."""
    row, channel = np.nonzero(block.usable)
    if block.phase_model == "adjacent":
        other = np.where(np.diff(row, prepend=-1) == 0, np.roll(channel, 1), channel)
    else:
        distance = np.abs(np.arange(len(block.wave)) - block.reference_channel)
        other = np.where(block.usable, distance, len(distance)).argmin(axis=1)[row]
    row, channel, other = (index[other != channel] for index in (row, channel, other))
    value = block.value[row, channel] - block.value[row, other]
    error = np.hypot(block.error[row, channel], block.error[row, other])
    samples = np.column_stack([sample[row, channel], sample[row, other]]).ravel()
    coefficients = np.column_stack([sign[row, channel], -sign[row, other]]).ravel()
    return Relations(row, channel, value, error, np.full(len(row), 2), samples, coefficients)


def _against_means(block: Block, sample: Integers, sign: Floats) -> Relations:
    """Each phase less the mean phase of the channels that VISREFMAP marks for it."""
    assert block.reference_map is not None
    row, channel = np.nonzero(block.usable & block.reference_map.any(axis=2))
    marked = block.reference_map[row, channel]
    datum, column = np.nonzero(np.column_stack([np.ones(len(row), bool), marked]))
    own, count = column == 0, marked.sum(axis=1)
    where = row[datum], np.where(own, channel[datum], column - 1)
    coefficients = sign[where] * np.where(own, 1, -1 / count[datum])
    value, error = block.value[row, channel], block.error[row, channel]
    return Relations(row, channel, value, error, count + 1, sample[where], coefficients, averaged=True)


def assemble(relations: Sequence[Relations], samples: int) -> PhaseOperator:
    """H and Z for relations of which those with free terms come last."""

    def joined(parts: Sequence[np.ndarray], dtype: type) -> np.ndarray:
        return np.concatenate([np.empty(0, dtype), *parts], dtype=dtype)

    pointers = np.cumsum(joined([np.zeros(1, int), *(part.sizes for part in relations)], np.int32), dtype=np.int32)
    entries = joined([p.coefficients for p in relations], float), joined([p.samples for p in relations], np.int32)
    matrix = sparse.csr_array((*entries, pointers), shape=(len(pointers) - 1, samples))
    firsts = joined([np.diff(part.row, prepend=-1) != 0 for part in relations if part.slope is not None], bool)
    free = FreeTerms(np.flatnonzero(firsts), joined([p.slope for p in relations if p.slope is not None], float))
    return PhaseOperator(matrix, joined([np.full(len(part.row), part.averaged) for part in relations], bool), free)
