"""The layout and the start when the user gives the first image, or asks for the paper's central point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from painter_cli.config.schema import ImageConfig
from painter_cli.errors import ConfigError
from painter_cli.grid import Grid
from painter_cli.inputs.resample import SkyImage, resample
from painter_cli.model.drawing import draw
from painter_cli.model.field import default_grid, frequency_range, grid_for
from painter_cli.model.instrument import Instrument
from painter_cli.model.layout import Layout, SkyComponent
from painter_cli.model.shapes import Shape
from painter_cli.oifits.measurements import Block
from painter_cli.operators.blur import gaussian_blur
from painter_cli.planes import Planes
from painter_cli.solver.problem import Sky
from painter_cli.tuning.division import given_star

_CORE = 0.7  # resolution elements round a central star, within which the start's excess flux is taken to be the star's


def given_grid(blocks: Sequence[Block], config: ImageConfig, images: Sequence[SkyImage]) -> Grid:
    """The grid before any search: it covers the user's start or mask, if those have a pixel scale."""
    fields = [
        None if i.east is None or i.north is None else 2 * max(np.abs(i.east).max(), np.abs(i.north).max())
        for i in images
    ]
    known = fields and fields[0] and None not in fields
    grid = (
        grid_for(float(fields[0] or 0), frequency_range(blocks)[1], config) if known else default_grid(blocks, config)
    )
    if config.point_source and config.size != "auto" and config.point_diameter_mas > (grid.size - 3) * grid.pixel_mas:
        raise ConfigError(
            f"image.point_diameter_mas: {config.point_diameter_mas:g} mas does not fit in the field of "
            f"{grid.field_mas:.4g} mas"
        )
    return grid


def given_start(
    image: SkyImage | None, grid: Grid, planes: Planes, instrument: Instrument, config: ImageConfig, resolution: float
) -> tuple[Layout, Sky]:
    """For None the start is a central point. The layout's origin is the image's peak, where the fringes are tracked."""
    components = [SkyComponent(given_star(config), True, config.point_spectral_index)] * config.point_source
    components += [SkyComponent(Shape("background"), drawn=False)] * config.background
    shares = np.zeros((len(planes), len(components)))
    if image is None:  # the source may then form anywhere in the field, so there is no point to smear about
        cube = np.zeros((len(planes), grid.size, grid.size), np.float32)
        cube[:, grid.size // 2, grid.size // 2] = 1
        return Layout(grid, planes, replace(instrument, smearing=0.0), tuple(components)), Sky(cube, shares)
    cube = resample(image, grid, planes).astype(np.float32)
    cube /= cube.sum(axis=(1, 2), keepdims=True)
    pixels = resolution / grid.pixel_mas
    if config.point_source:
        from scipy import ndimage  # This is slow to import, and few runs need it.

        star = draw(given_star(config), grid)
        distance = ndimage.distance_transform_edt(star < 0.05 * star.max())
        core = distance <= _CORE * pixels
        if (rim := ~core & (distance <= _CORE * pixels + 1.5)).any():
            excess = np.maximum(cube[:, core] - cube[:, rim].mean(axis=1, keepdims=True), 0)
            cube[:, core] -= excess
            shares[:, 0] = excess.sum(axis=1)
    else:
        row, column = np.unravel_index(gaussian_blur(cube.mean(axis=0), pixels).argmax(), cube.shape[1:])
        grid = replace(grid, centre_mas=(-float(grid.east[column]), -float(grid.north[row])))
    return Layout(grid, planes, instrument, tuple(components)), Sky(cube, shares)
