"""Blocks of measurements to Fourier samples, with the phase relationships between them."""

from collections.abc import Sequence

import numpy as np

from painter_cli.arrays import Booleans, Floats, Integers
from painter_cli.model.relations import assemble, relate
from painter_cli.oifits.measurements import Block
from painter_cli.operators.phases import PhaseOperator
from painter_cli.planes import Planes
from painter_cli.solver.data_terms.phase_step import concentration
from painter_cli.solver.problem import Samples

_COINCIDENT = 1e-6  # of the highest frequency: single-precision coordinates of one baseline differ by less
_MOST_INFORMATION = 30  # medians


def needed(block: Block) -> Booleans:
    """(row, channel): where the block's data depend on the visibility."""
    if block.reference_map is None or block.phase_model != "refmap":
        return block.usable
    return block.usable | (block.reference_map & block.usable[..., np.newaxis]).any(axis=1)


def build_samples(blocks: Sequence[Block], planes: Planes) -> Samples:
    frequency, plane, legs = _distinct_samples(blocks, planes)
    weight, weighted = np.zeros(len(frequency)), np.zeros(len(frequency))
    relations = []
    for block, (sample, sign) in zip(blocks, legs, strict=True):
        if block.kind == "v2":
            where, inverse_variance = sample[block.usable, 0], block.error[block.usable] ** -2.0
            np.add.at(weight, where, inverse_variance)
            np.add.at(weighted, where, inverse_variance * block.value[block.usable])
        else:
            relations.append((block.kind == "t3phi", relate(block, sample, sign)))
    relations.sort(key=lambda pair: pair[1].slope is not None)
    phases = assemble([part for _, part in relations], len(frequency))
    phase = np.concatenate([[], *(part.value for _, part in relations)])
    kappa = concentration(np.concatenate([[], *(part.error for _, part in relations)]))
    closure = np.repeat([is_closure for is_closure, _ in relations], [len(part.row) for _, part in relations])
    nearest = _nearest_measured(frequency, weight > 0)
    v2, error = weighted[nearest] / weight[nearest], weight[nearest] ** -0.5
    bounds = np.searchsorted(plane, np.arange(len(planes) + 1))
    information = _information(np.maximum(v2, 0) + error, weight, phases, kappa)
    return Samples(frequency, bounds, v2, weight, phases, phase, kappa, closure.astype(bool), information)


def _distinct_samples(
    blocks: Sequence[Block], planes: Planes
) -> tuple[Floats, Integers, list[tuple[Integers, Floats]]]:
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
        from scipy.spatial import KDTree

        tree = KDTree(np.concatenate([frequency[known], -frequency[known]]), balanced_tree=False)
        nearest[lacking] = known[tree.query(frequency[lacking])[1] % len(known)]
    return nearest


def _information(power: Floats, v2_weight: Floats, phases: PhaseOperator, kappa: Floats) -> Floats:
    """Mean of the likelihood's curvatures along and across each visibility, whose squared modulus is about `power`."""
    squares = phases.matrix.data**2 * np.repeat(kappa, np.diff(phases.matrix.indptr))
    information = (4 * power * v2_weight + np.bincount(phases.matrix.indices, squares, len(power)) / power) / 2
    return np.minimum(information, _MOST_INFORMATION * np.median(information[information > 0]))
