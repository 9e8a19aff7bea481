"""Each block's phases as rows of H: which samples a datum relates, and which free terms it has."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from painter_cli.arrays import Floats, Integers
from painter_cli.oifits.measurements import FREE_MODELS, Block
from painter_cli.oifits.observables import wrap
from painter_cli.oifits.references import has_many_references, reference_weights, self_inclusion, shared_references
from painter_cli.operators.phases import FreeTerms, PhaseOperator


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
    """Free terms in place of a VISREFMAP by which the channels of a row share the same, numerous references."""
    if block.reference_map is None:
        return block
    if block.phase_model == "refmap" and (block.reference_order > 1 or not has_many_references(block)):
        return block
    if (shared := shared_references(block)) is None:
        return block
    usable, scale = block.usable & block.reference_map.any(axis=2), self_inclusion(block, shared)
    value, error = wrap(np.where(usable, block.value, 0)) * scale, block.error * scale
    model = FREE_MODELS[block.reference_order]
    return replace(block, value=value, error=error, usable=usable, phase_model=model, reference_map=None)


def relate(block: Block, sample: Integers, sign: Floats) -> Relations:
    """`sample` and `sign` (row, channel, leg) say which sample each leg is, and -1 where it is the conjugate."""
    block = simplified(block)
    row, channel = np.nonzero(block.usable)
    value, error = block.value[row, channel], block.error[row, channel]
    if block.kind == "visphi" and block.phase_model in ("reference", "adjacent"):
        return _differences(block, sample[..., 0], sign[..., 0])
    if block.kind == "visphi" and block.phase_model == "refmap":
        return _against_references(block, sample[..., 0], sign[..., 0])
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


def _against_references(block: Block, sample: Integers, sign: Floats) -> Relations:
    """Each phase less the polynomial through its VISREFMAP references. A datum's entries go by wavelength."""
    assert block.reference_map is not None
    counted = block.usable & block.reference_map.any(axis=2)
    order, itself = np.argsort(block.wave, kind="stable"), np.eye(len(block.wave), dtype=bool)
    parts = []
    for row, (marks, own) in enumerate(zip(block.reference_map, counted, strict=True)):
        involved = (marks | itself)[own][:, order]
        weights = (itself - reference_weights(marks, block.wave, block.reference_order))[own][:, order]
        channels = order[np.nonzero(involved)[1]]
        parts.append((involved.sum(axis=1), sample[row, channels], sign[row, channels] * weights[involved]))
    sizes, samples, coefficients = map(np.concatenate, zip(*parts, strict=True))
    rows, channels = np.nonzero(counted)
    value, error = block.value[counted], block.error[counted]
    return Relations(rows, channels, value, error, sizes, samples, coefficients, averaged=True)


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
