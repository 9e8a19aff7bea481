"""The grid that is written, the part of it that is solved, and the first image and the support on that."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from painter_cli.arrays import Booleans, Floats
from painter_cli.config.schema import ImageConfig
from painter_cli.errors import ConfigError
from painter_cli.grid import Grid
from painter_cli.inputs.resample import SkyImage, regrid, resample_mask
from painter_cli.model.field import check_pixel, grid_for, round_size
from painter_cli.model.layout import Layout
from painter_cli.model.sky import SolvedSky
from painter_cli.planes import Planes
from painter_cli.solver.problem import Sky
from painter_cli.tuning.division import is_halo

logger = logging.getLogger(__name__)

_LEFT_OUT = 0.005  # share of the flux that may lie beyond the measured extent of the image
_MARGIN = 2  # resolution elements round that extent, which is also widened by a tenth
_STAR_MARGIN = 4  # resolution elements round a star
_LEAST_HALF_FIELD = 5  # resolution elements
_CENTRED = 24  # resolution elements of half-field, beyond which a wide pair is centred on its middle to save pixels
_HALO_REACH = 0.85  # of its FWHM, along each axis: the field then holds nine tenths of a halo
_MANY_PIXELS, _MOST_HALO_PIXELS = 320, 384  # on a side: from the first the pixel grows, and the second cuts a halo
_COARSEST = 2.5  # pixels in a resolution element


@dataclass(frozen=True)
class _Extent:
    """Where the source lies, as East and North in mas."""

    middle: Floats  # of the image
    half: float  # of the field that the image needs about its middle
    centre: Floats  # of the written cube
    cube_half: float  # that the image and the stars need about that centre
    halo_half: float


def frame(coarse: SolvedSky, resolution: float, config: ImageConfig, fixed: Grid | None) -> tuple[Grid, Grid]:
    """The written grid and the solved one, which is a part of it. A mask may have `fixed` the first.

    Both follow from the `coarse` sky and the first's size and pixel, so a config that holds those gives the same again.
    """
    extent, highest = _extent(coarse, resolution, config.point_source), 0.5 / resolution
    automatic = _automatic(extent, resolution, config.pixel_mas)
    if config.support != "none" and config.support_radius_mas != "auto":
        automatic = grid_for(2.3 * config.support_radius_mas, highest, config)
    elif config.size != "auto":
        automatic = grid_for(2 * extent.cube_half, highest, config)
    size, pixel = (fixed or automatic).size, (fixed or automatic).pixel_mas
    if size * pixel < 1.5 * extent.cube_half and config.support == "none":
        message = "image.size: the field of %.3g mas is short of the %.3g mas that the source needs"
        logger.warning(message, size * pixel, 2 * extent.cube_half)
    centre = np.rint(extent.centre / pixel)
    cube = Grid(size, pixel, tuple((centre * pixel).tolist()))
    # A field set wider than the source needs asks for a wider image too.
    widening = max(size / _automatic(extent, resolution, pixel).size, 1.0)
    solved = round_size(2 * extent.half * widening / pixel, 8)
    if config.support != "none" or solved > size - 8:
        return cube, cube
    room = (size - solved) // 2 - 1
    return cube, Grid(
        solved, pixel, tuple((np.clip(np.rint(extent.middle / pixel), centre - room, centre + room) * pixel).tolist())
    )


def _automatic(extent: _Extent, resolution: float, pixel: float | str) -> Grid:
    if isinstance(pixel, str):
        wide = min(2 * max(extent.cube_half, extent.halo_half) / _MANY_PIXELS, resolution / _COARSEST)
        pixel = float(f"{max(grid_for(2 * extent.half, 0.5 / resolution, ImageConfig()).pixel_mas, wide):.3g}")
    check_pixel(pixel, 0.5 / resolution)
    return Grid(
        round_size(max(2 * extent.cube_half / pixel - 2, min(2 * extent.halo_half / pixel, _MOST_HALO_PIXELS))), pixel
    )


def _extent(coarse: SolvedSky, resolution: float, on_star: bool) -> _Extent:
    layout, cube, shares = coarse.layout, coarse.sky.cube.astype(float), coarse.sky.shares.mean(axis=0)
    sky, image = np.stack(np.meshgrid(layout.grid.east, layout.grid.north), axis=-1), cube.mean(axis=0)
    middle, half = np.zeros(2), _LEAST_HALF_FIELD * resolution
    if image.sum() > 2 * _LEFT_OUT:
        middle = middle if on_star else np.tensordot(image, sky, 2) / image.sum()
        distance, below = np.abs(sky - middle).max(axis=-1), 1 - _LEFT_OUT / image.sum()
        held = float(np.quantile(distance, below, weights=image + 1e-30, method="inverted_cdf"))
        points = [np.abs(s.position - middle).max() + s.reach for s in layout.envelope if s.profile == "star"]
        half = max(half, max([1.1 * held, *points]) + _MARGIN * resolution)
    drawn = [(part.shape, share) for part, share in zip(layout.components, shares, strict=True) if part.drawn]
    stars = [(shape, share) for shape, share in drawn if not is_halo(shape, resolution)]
    places = np.array([middle, *(shape.position for shape, _ in stars)])
    reaches = np.array([half, *(shape.reach + _STAR_MARGIN * resolution for shape, _ in stars)])[:, np.newaxis]
    centre = np.average(places, axis=0, weights=[image.sum() + 1e-12, *(share for _, share in stars)])
    if on_star:
        centre = np.zeros(2)
    elif (np.abs(places - centre) + reaches).max() > _CENTRED * resolution:
        centre = ((places - reaches).min(axis=0) + (places + reaches).max(axis=0)) / 2
    halos = [np.abs(s.position - centre).max() + _HALO_REACH * s.diameter for s, _ in drawn if is_halo(s, resolution)]
    return _Extent(middle, half, centre, float((np.abs(places - centre) + reaches).max()), float(max(halos, default=0)))


def within(layout: Layout, cube: Grid) -> Layout:
    """With the components that lie outside the written grid marked as not drawn."""
    half = (cube.size // 2 - 1) * cube.pixel_mas
    inside = [bool(np.abs(part.shape.position - cube.centre_mas).max() < half) for part in layout.components]
    parts = (replace(part, drawn=part.drawn and fits) for part, fits in zip(layout.components, inside, strict=True))
    return replace(layout, components=tuple(parts))


def make_support(config: ImageConfig, mask: SkyImage | None, grid: Grid, planes: Planes) -> Booleans | None:
    """(plane or 1, y, x) about the middle of the grid, or None if flux may lie anywhere."""
    grid = Grid(grid.size, grid.pixel_mas)
    if mask is not None:
        support = resample_mask(mask, grid, planes)
        return support[:1] if (support == support[0]).all() else support
    if config.support == "none":
        return None
    east, north = np.meshgrid(grid.east, grid.north)
    distance = np.hypot(east, north) if config.support == "disc" else np.maximum(np.abs(east), np.abs(north))
    radius = grid.field_mas / 2 if config.support_radius_mas == "auto" else config.support_radius_mas
    return (distance <= radius)[np.newaxis]


def moved_into(solved: SolvedSky, support: Booleans, grid: Grid) -> Grid:
    """The grid moved, if need be, so that most of the image lies in the support: the data do not say where it is."""
    shape, coarse = (2 * grid.size,) * 2, solved.layout.grid
    image = regrid(SkyImage(solved.sky.cube.mean(axis=0, keepdims=True), coarse.east, coarse.north), grid)[0]
    inside = fft.irfft2(fft.rfft2(support.mean(axis=0), shape) * fft.rfft2(image, shape).conj(), shape)
    if inside[0, 0] > 0.95 * inside.max():
        return grid
    steps, (rows, columns) = (
        fft.fftfreq(shape[0], 1 / shape[0]) * grid.pixel_mas,
        np.nonzero(inside > 0.995 * inside.max()),
    )
    best = np.hypot(steps[rows] - steps[rows].mean(), steps[columns] - steps[columns].mean()).argmin()
    east, north = grid.centre_mas
    return replace(grid, centre_mas=(east + float(steps[columns[best]]), north - float(steps[rows[best]])))


def supported(start: Sky, support: Booleans | None) -> Sky:
    """The start with its image's flux gathered within the support."""
    if support is None:
        return start
    cube = start.cube * support
    if not cube.any(axis=(1, 2)).all():
        raise ConfigError("image.start: the first image has no flux within image.support")
    return Sky(cube * (start.cube.sum(axis=(1, 2)) / cube.sum(axis=(1, 2)))[:, np.newaxis, np.newaxis], start.shares)
