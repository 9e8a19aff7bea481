"""Common wavelength planes for data on any mixture of spectral grids."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.oifits.measurements import Block
from painter_cli.planes import Planes, nearest_plane

AUTO_PLANES = 32
_GAP_CHANNELS, _BAND_GAP = 5, 0.07  # A gap of that many channels, and that share of the wavelength, parts two bands.
_SAME_CHANNEL = 0.02  # relative width given to the channel of a one-channel grid


def choose_planes(blocks: Sequence[Block], setting: Literal["auto", "native"] | int) -> Planes:
    """One plane a channel, or fewer that each gather neighbouring channels. No plane is left without data.

    Gathered planes are evenly spaced wherever the channels allow, so that a linear wavelength axis describes them.
    """
    centres = _common_channels(blocks)
    count = min(
        {"auto": AUTO_PLANES, "native": len(centres)}[setting] if isinstance(setting, str) else setting, len(centres)
    )
    if count < len(centres):
        counts = range(count, count // 2, -1) if setting == "auto" else [count]
        even = next((found for n in counts if (found := _evenly(centres, n)) is not None), None)
        centres = _gather(centres, count) if even is None else even
    return planes_about(blocks, centres)


def planes_about(blocks: Sequence[Block], centres: Floats) -> Planes:
    """The planes at those centres that hold data, each as wide as its channels."""
    used = [block.usable.any(axis=0) for block in blocks]
    wave = np.concatenate([block.wave[keep] for block, keep in zip(blocks, used, strict=True)])
    band = np.concatenate([block.band[keep] for block, keep in zip(blocks, used, strict=True)])
    centres = centres[np.unique(nearest_plane(centres, wave))]
    plane = nearest_plane(centres, wave)
    half = np.where(np.isfinite(band) & (band > 0) & (band < wave), band / 2, 0)
    low, high = centres.copy(), centres.copy()
    np.minimum.at(low, plane, wave - half)
    np.maximum.at(high, plane, wave + half)
    return Planes(centres, low, high)


def _evenly(channels: Floats, count: int) -> Floats | None:
    """`count` evenly spaced centres across the channels; None if one of them would get no channel."""
    low, high = channels[0] - (channels[1] - channels[0]) / 2, channels[-1] + (channels[-1] - channels[-2]) / 2
    centres = low + (np.arange(count) + 0.5) * (high - low) / count
    gap = np.diff(channels).max() > max(_GAP_CHANNELS * np.median(np.diff(channels)), _BAND_GAP * channels[0])
    return None if (gap and count > 1) or len(np.unique(nearest_plane(centres, channels))) < count else centres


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
