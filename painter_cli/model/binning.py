"""Common wavelength planes for data on any mixture of spectral grids."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.oifits.measurements import Block
from painter_cli.planes import Planes, nearest_plane

AUTO_PLANES = 32
_SAME_CHANNEL = 0.02  # relative width given to the channel of a one-channel grid


def choose_planes(blocks: Sequence[Block], setting: Literal["auto", "native"] | int) -> Planes:
    """One plane a channel, or fewer that each gather neighbouring channels. No plane is left without data."""
    used = [block.usable.any(axis=0) for block in blocks]
    wave = np.concatenate([block.wave[keep] for block, keep in zip(blocks, used, strict=True)])
    band = np.concatenate([block.band[keep] for block, keep in zip(blocks, used, strict=True)])
    centres = _common_channels(blocks)
    count = plane_count(blocks, setting)
    if count < len(centres):
        centres = _gather(centres, count)
    centres = centres[np.unique(nearest_plane(centres, wave))]
    plane = nearest_plane(centres, wave)
    half = np.where(np.isfinite(band) & (band > 0) & (band < wave), band / 2, 0)
    low, high = centres.copy(), centres.copy()
    np.minimum.at(low, plane, wave - half)
    np.maximum.at(high, plane, wave + half)
    return Planes(centres, low, high)


def plane_count(blocks: Sequence[Block], setting: Literal["auto", "native"] | int) -> int:
    """The number that the setting stands for; there are never more planes than channels."""
    channels = len(_common_channels(blocks))
    return min({"auto": AUTO_PLANES, "native": channels}[setting] if isinstance(setting, str) else setting, channels)


def _common_channels(blocks: Sequence[Block]) -> Floats:
    """The channels of the finest grid, and those of other grids that lie more than half a channel from all so far."""
    grids: dict[bytes, tuple[float, Floats]] = {}
    for block in blocks:
        every, used = np.unique(block.wave[np.isfinite(block.wave)]), np.unique(block.wave[block.usable.any(axis=0)])
        spacing = np.median(np.diff(every)) if len(every) > 1 else _SAME_CHANNEL * every[0]
        grids[used.tobytes()] = (float(spacing), used)
    centres = np.empty(0)
    for spacing, wave in sorted(grids.values(), key=lambda grid: (grid[0], -len(grid[1]))):
        if len(centres):
            wave = wave[np.abs(wave - centres[nearest_plane(centres, wave)]) > 0.55 * spacing]
        centres = np.union1d(centres, wave)
    return centres


def _gather(channels: Floats, count: int) -> Floats:
    """Centres of `count` runs of channels of about equal length, cut first at the widest gaps between bands."""
    steps = np.diff(channels)
    widest = np.argsort(-steps, kind="stable")[: count - 1]
    cuts = np.sort(widest[steps[widest] > max(3 * np.median(steps), steps.sum() / (2 * count))]) + 1
    bands = np.split(channels, cuts)
    lengths, shares = np.array([len(band) for band in bands]), np.ones(len(bands), int)
    for _ in range(count - len(bands)):
        shares[np.argmax(lengths / shares)] += 1
    return np.array([run.mean() for band, n in zip(bands, shares, strict=True) for run in np.array_split(band, n)])
