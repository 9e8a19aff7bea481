"""Blocks of measurements to Fourier samples, with the phase relationships between them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from painter_cli.arrays import Booleans, Floats, Integers
from painter_cli.model.instrument import Instrument, scale_groups
from painter_cli.model.relations import assemble, relate
from painter_cli.nearest import nearest_baseline
from painter_cli.oifits.measurements import Block
from painter_cli.oifits.observables import T3PHI
from painter_cli.operators.nuisance import Nuisance, join_nuisance
from painter_cli.planes import Planes
from painter_cli.solver.data_terms.phase_step import concentration
from painter_cli.solver.problem import Phases, Samples, SquaredModuli

_COINCIDENT = 1e-6  # of the highest frequency: single-precision coordinates of one baseline differ by less
_MOST_INFORMATION = 30  # times the median: a few tiny error bars must not set the scale of every weight

Legs = list[tuple[Integers, Floats]]
"""For each block, (row, channel, leg): which sample a leg is, and -1 where it is that sample's conjugate."""


def needed(block: Block) -> Booleans:
    """(row, channel): where the block's data depend on the visibility."""
    if block.reference_map is None or block.phase_model != "refmap":
        return block.usable
    return block.usable | (block.reference_map & block.usable[..., np.newaxis]).any(axis=1)


def instants(block: Block) -> Floats:
    """(row,): the MJD to about a minute, so that the V2 and the phases of one exposure have the same."""
    return np.round(block.mjd, 3)


def build_samples(
    blocks: Sequence[Block], planes: Planes, instrument: Instrument | None = None, timed: bool = False
) -> Samples:
    """If `timed`, each sample keeps its time."""
    instrument = instrument or Instrument()
    frequency, plane, legs = _distinct_samples(blocks, planes, timed)
    wave, width = planes.wave[plane], np.zeros(len(plane))
    mjd = np.full(len(plane), np.nan)
    for block, (sample, _) in zip(blocks, legs, strict=True):
        row, channel = np.nonzero(needed(block))
        wave[sample[row, channel]] = block.wave[channel, np.newaxis]
        width[sample[row, channel]] = block.relative_width[channel, np.newaxis]
        mjd[sample[row, channel]] = instants(block)[row, np.newaxis]
    v2, phases = _squared_moduli(blocks, legs, instrument), _phases(blocks, legs, instrument, len(frequency))
    bounds = np.searchsorted(plane, np.arange(len(planes) + 1))
    return Samples(
        frequency, wave, width, bounds, v2, phases, *_information(frequency, v2, phases), mjd if timed else None
    )


def _squared_moduli(blocks: Sequence[Block], legs: Legs, instrument: Instrument) -> SquaredModuli:
    columns, terms = [], []
    for block, (sample, _), groups in zip(blocks, legs, scale_groups(blocks, instrument), strict=True):
        if not block.observable.is_phase:
            row, channel = used = np.nonzero(block.usable)
            columns.append((sample[row, channel, 0], block.value[used], instrument.own_error(block)[used] ** -2.0))
            terms.append(instrument.nuisance(block, row, channel, groups))
    sample, value, weight = map(np.concatenate, zip(*columns, strict=True))
    return SquaredModuli(sample, value, weight, join_nuisance(terms))


def _phases(blocks: Sequence[Block], legs: Legs, instrument: Instrument, count: int) -> Phases:
    parts = [
        (block, relate(replace(block, error=instrument.own_error(block)), *own))
        for block, own in zip(blocks, legs, strict=True)
        if block.observable.is_phase
    ]
    parts.sort(key=lambda pair: pair[1].slope is not None)
    return Phases(
        operator=assemble([part for _, part in parts], count),
        value=np.concatenate([[], *(part.value for _, part in parts)]),
        kappa=concentration(np.concatenate([[], *(part.error for _, part in parts)])),
        closure=np.repeat([b.observable is T3PHI for b, _ in parts], [len(p.row) for _, p in parts]).astype(bool),
        nuisance=join_nuisance([instrument.nuisance(block, part.row, part.channel) for block, part in parts]),
    )


def _distinct_samples(blocks: Sequence[Block], planes: Planes, timed: bool) -> tuple[Floats, Integers, Legs]:
    """Frequency and plane of each distinct sample, and for each block the sample and sign of every leg.

    (u, v) and (-u, -v) are one sample. A plane's flux comes first in it, and is never merged with a baseline.
    """
    masks = [needed(block) for block in blocks]
    parts = [block.frequency[mask] for block, mask in zip(blocks, masks, strict=True)]
    plane = [
        np.repeat(planes.nearest(block.wave[np.nonzero(mask)[1]]), block.uv.shape[1])
        for block, mask in zip(blocks, masks, strict=True)
    ]
    frequency = np.concatenate([np.zeros((len(planes), 2)), *(part.reshape(-1, 2) for part in parts)])
    planes_of = np.concatenate([np.arange(len(planes)), *plane])
    cell = np.rint(frequency / (_COINCIDENT * np.abs(frequency).max())).astype(np.int64)
    signs = np.where((cell[:, 0] < 0) | ((cell[:, 0] == 0) & (cell[:, 1] < 0)), -1, 1)
    key = (cell[:, 0] * signs << 22) + cell[:, 1] * signs + (1 << 21)
    key[: len(planes)] = 0
    if timed:
        times = [np.repeat(instants(b)[np.nonzero(m)[0]], b.uv.shape[1]) for b, m in zip(blocks, masks, strict=True)]
        key[len(planes) :] = (
            1 + np.unique(key[len(planes) :] + 1j * np.nan_to_num(np.concatenate(times)), return_inverse=True)[1]
        )
    _, first, index = np.unique((planes_of << 44) + key, return_index=True, return_inverse=True)
    legs, offset = [], len(planes)
    for mask, part in zip(masks, parts, strict=True):
        shape, span = part.shape[:2], slice(offset, offset + part.size // 2)
        sample, sign = np.zeros((*mask.shape, shape[1]), int), np.zeros((*mask.shape, shape[1]))
        sample[mask], sign[mask], offset = index[span].reshape(shape), signs[span].reshape(shape), span.stop
        legs.append((sample, sign))
    return frequency[first] * signs[first, np.newaxis], planes_of[first], legs


def _nearest_measured(frequency: Floats, measured: Booleans) -> Integers:
    """For each sample, the nearest that has a V2. A plane's flux gets the shortest baseline."""
    known = np.flatnonzero(measured)
    nearest = np.where(measured, np.arange(len(frequency)), known[np.hypot(*frequency[known].T).argmin()])
    if (lacking := ~measured & frequency.any(axis=1)).any():
        nearest[lacking] = known[nearest_baseline(frequency[known], frequency[lacking])[1] % len(known)]
    return nearest


def _information(frequency: Floats, v2: SquaredModuli, phases: Phases) -> tuple[Floats, Floats]:
    """The mean of the likelihood's curvatures along and across each visibility, with and without the rows' errors."""
    count, matrix = len(frequency), phases.operator.matrix
    weight = np.bincount(v2.sample, v2.weight, count)
    nearest = _nearest_measured(frequency, weight > 0)
    mean = np.bincount(v2.sample, v2.weight * v2.value, count)[nearest] / weight[nearest]
    power = np.maximum(mean, 0) + weight[nearest] ** -0.5

    def curvature(v2_weight: Floats, kappa: Floats) -> Floats:
        across = np.bincount(matrix.indices, matrix.data**2 * np.repeat(kappa, np.diff(matrix.indptr)), count) / power
        total = (4 * power * np.bincount(v2.sample, v2_weight, count) + across) / 2
        return np.minimum(total, _MOST_INFORMATION * np.median(total[total > 0]))

    v2_share, phase_share = (
        _own_share(v2.nuisance, v2.weight, power[v2.sample]),
        _own_share(phases.nuisance, phases.kappa, 1.0),
    )
    # A row's errors hide less of a change from channel to channel, though its tilt hides some: hence the root.
    whole, apart = (curvature(v2.weight * v2_share**power, phases.kappa * phase_share**power) for power in (1, 0.5))
    return whole, apart


def _own_share(nuisance: Nuisance, weight: Floats, model: Floats | float) -> Floats:
    """(datum,): the share of the variance of its row's mean that comes from the channels' own noise."""
    shared = nuisance.row_sums(weight * (nuisance.columns(model) ** 2).sum(axis=1))
    return 1 / (1 + shared[nuisance.row])
