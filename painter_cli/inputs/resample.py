"""Carry a start image or a support mask from its own grid onto ours."""

from dataclasses import dataclass

import numpy as np

from painter_cli.arrays import Booleans, Floats, Integers
from painter_cli.errors import ConfigError
from painter_cli.grid import Grid
from painter_cli.planes import Planes

_TRACE = 1e-4  # a share of a pixel, or of the flux, that is only rounding in a header


@dataclass(frozen=True)
class SkyImage:
    """An image or cube on an evenly spaced grid of its own."""

    data: Floats  # (plane, y, x)
    east: Floats | None = None  # (x,), mas from the reference pixel; None without a WCS
    north: Floats | None = None  # (y,)
    wave: Floats | None = None  # (plane,), m
    name: str = "the image"  # for messages


def resample(image: SkyImage, grid: Grid, planes: Planes) -> Floats:
    """The image on the grid, (plane, y, x). Flux within the field is kept, and negative pixels count as empty."""
    used, order = np.unique(_nearest_planes(image, planes), return_inverse=True)
    source = np.maximum(image.data[used], 0)
    cube = _regrid(source, image, grid, smooth=True)
    empty = cube.sum(axis=(1, 2)) <= _TRACE * source.sum(axis=(1, 2))
    _refuse_empty(used[empty], "no flux", image, grid)
    return cube[order]


def resample_mask(image: SkyImage, grid: Grid, planes: Planes) -> Booleans:
    """The pixels of the grid, (plane, y, x), that overlap a pixel of the image that is above 0."""
    used, order = np.unique(_nearest_planes(image, planes), return_inverse=True)
    covered = _regrid((image.data[used] > 0).astype(float), image, grid, smooth=False)
    whole = _regrid(np.ones((1, *image.data.shape[1:])), image, grid, smooth=False).max()
    mask = covered > _TRACE * min(whole, 1.0)
    _refuse_empty(used[~mask.any(axis=(1, 2))], "no pixel above 0", image, grid)
    return mask[order]


def regrid(image: SkyImage, grid: Grid) -> Floats:
    """Every plane of the image on the grid."""
    return _regrid(image.data, image, grid, smooth=True)


def _nearest_planes(image: SkyImage, planes: Planes) -> Integers:
    count = len(image.data)
    if image.wave is not None:
        return np.abs(planes.wave[:, np.newaxis] - image.wave).argmin(axis=1)
    if count not in (1, len(planes)):
        raise ConfigError(
            f"{image.name}: has {count} planes and no wavelengths to match them by, but the cube has {len(planes)}; "
            "give it a WAVE axis, or one plane"
        )
    return np.arange(len(planes)) % count


def _regrid(data: Floats, image: SkyImage, grid: Grid, smooth: bool) -> Floats:
    if image.east is not None and image.north is not None:
        rows = _shares(image.north, grid.north, grid.pixel_mas, smooth)
        columns = _shares(image.east, grid.east, grid.pixel_mas, smooth)
        return rows @ data @ columns.T
    height, width = data.shape[1:]
    if (height, width) != (grid.size, grid.size):
        raise ConfigError(
            f"{image.name}: is {width} x {height} pixels but the grid is {grid.size} x {grid.size}, and it has no "
            "pixel scale (CDELT and CUNIT) to resample it by; add one, or make its shape and image.size agree"
        )
    return data


def _shares(old: Floats, new: Floats, new_step: float, smooth: bool) -> Floats:
    """(new, old): the share of each old pixel's flux that falls in each new pixel along one axis.

    An old pixel is a box. To be smooth its sides are sloped by as much as the grid gets finer, which leaves an
    equal grid untouched and tends to linear interpolation.
    """
    old_step = abs(old[1] - old[0])
    slope = max(old_step - new_step if smooth else 0.0, 1e-9 * old_step)

    def ramp(x: Floats) -> Floats:
        return np.clip(x + slope / 2, 0, slope) ** 2 / (2 * slope) + np.maximum(x - slope / 2, 0)

    def share_below(x: Floats) -> Floats:
        x = np.clip(x, -old_step, old_step)
        return (ramp(x + old_step / 2) - ramp(x - old_step / 2)) / old_step

    offset = new[:, np.newaxis] - old
    shares = share_below(offset + new_step / 2) - share_below(offset - new_step / 2)
    return np.where(shares > _TRACE * min(1.0, new_step / old_step), shares, 0.0)


def _refuse_empty(empty: Integers, lack: str, image: SkyImage, grid: Grid) -> None:
    if len(empty):
        where = f" in plane {empty[0] + 1}" if len(image.data) > 1 else ""
        raise ConfigError(
            f"{image.name}: has {lack}{where} within the field of {grid.field_mas:.4g} mas; "
            "check its values, its pixel scale and its reference pixel (CRPIX)"
        )
