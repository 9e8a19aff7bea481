"""Parts of the data, for the quick solves behind the automatic choices."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from painter_cli.arrays import Booleans
from painter_cli.model.binning import choose_planes
from painter_cli.oifits.measurements import Block, count_usable

_LEAST_CHANNELS = 8  # With fewer, the turning of a companion's fringe along each baseline would be lost.


def masked(blocks: Sequence[Block], masks: Sequence[Booleans]) -> list[Block]:
    """The blocks with only the data that `masks`, each broadcast to (row, channel), keep."""
    kept = [replace(block, usable=block.usable & mask) for block, mask in zip(blocks, masks, strict=True)]
    return [block for block in kept if block.usable.any()]


def without_visphi(blocks: Sequence[Block]) -> list[Block]:
    return [block for block in blocks if block.kind != "visphi"]


def thinned(blocks: Sequence[Block], most: int, generator: np.random.Generator) -> list[Block]:
    """About `most` V2 with their phases: a random choice of channels and, if that is not enough, of rows.

    The channels are the same for every block, so that closure phases still share the samples of V2.
    """
    if (count := count_usable(blocks, "v2")) <= most:
        return list(blocks)
    channels = choose_planes(blocks, "native")
    wanted = min(max(len(channels) * most // count, _LEAST_CHANNELS), len(channels))
    chosen = [generator.choice(run) for run in np.array_split(np.arange(len(channels)), wanted)]
    kept = masked(blocks, [np.isin(channels.nearest(block.wave), chosen) for block in blocks])
    if (share := most / max(count_usable(kept, "v2"), 1)) < 1 / 1.5:
        kept = masked(kept, [generator.random((len(block.uv), 1)) < share for block in kept])
    return kept if count_usable(kept, "v2") else list(blocks)
