"""Shapes as images."""

import math
from dataclasses import replace

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.grid import Grid
from painter_cli.model.shapes import Shape

_SUBPIXELS = 4  # on a side, over which a sharp edge is averaged; a small shape gets more
# A pixel adds 1/12 to the variance along each axis. A disc's is its squared diameter over 16, a Gaussian's over 8 ln 2.
_WIDENING = {"star": 16 / 12, "gaussian": 8 * math.log(2) / 12}
_THINNEST_RING = 0.7  # pixels, FWHM


def draw(shape: Shape, grid: Grid) -> Floats:
    """The shape's brightness averaged over each pixel, (y, x). It has unit flux, unless it lies outside the grid.

    Averaging widens it, and a pixel is transformed as a point, so it is drawn smaller by as much.
    """
    widening = _WIDENING.get(shape.profile, 0.0) * grid.pixel_mas**2
    shape = replace(shape, diameter=math.sqrt(max(shape.diameter**2 - widening, 0)))
    image, reach = np.zeros((grid.size, grid.size)), 2 * shape.reach + 2 * grid.pixel_mas
    columns, rows = (
        np.flatnonzero(np.abs(axis - at) < reach) for axis, at in ((grid.east, shape.east), (grid.north, shape.north))
    )
    east, north = grid.east[columns] - shape.east, grid.north[rows] - shape.north
    if shape.diameter < grid.pixel_mas:  # shared between the nearest pixels, which keeps its centre of light
        patch = np.outer(*(np.maximum(1 - np.abs(axis) / grid.pixel_mas, 0) for axis in (north, east)))
    else:
        count = 1 if shape.profile == "gaussian" and shape.diameter > 4 * grid.pixel_mas else _SUBPIXELS
        count = max(count, round(8 * _SUBPIXELS * grid.pixel_mas / shape.diameter) * (count > 1))
        steps = (np.arange(count) - (count - 1) / 2) * grid.pixel_mas / count
        fine = _brightness(shape, np.add.outer(east, steps).ravel(), np.add.outer(north, steps).reshape(-1, 1), grid)
        patch = fine.reshape(len(north), count, len(east), count).sum(axis=(1, 3))
    image[np.ix_(rows, columns)] = patch / (patch.sum() or 1.0)
    return image


def _brightness(shape: Shape, east: Floats, north: Floats, grid: Grid) -> Floats:
    (p, q), (_, r) = np.linalg.inv(shape.stretch) * 2 / shape.diameter
    x, y = p * east + q * north, q * east + r * north
    radius = np.hypot(x, y)  # 1 on the limb, the ridge or the half maximum
    if shape.profile == "gaussian":
        return 0.5 ** np.minimum(radius**2, 100)
    if shape.profile == "star":
        return (radius < 1) * (1 - shape.darkening + 1.5 * shape.darkening * np.sqrt(np.maximum(1 - radius**2, 0)))
    from scipy import special

    # A thin circle blurred by a Gaussian, in closed form.
    variance = (2 * max(shape.width, _THINNEST_RING * grid.pixel_mas / shape.diameter) / 2.355) ** 2
    skew = (shape.skew_east * x + shape.skew_north * y) / (radius + 1e-12)
    around = special.i0e(radius / variance) + skew * special.i1e(radius / variance)
    return np.exp(-np.minimum((radius - 1) ** 2 / (2 * variance), 200)) * np.maximum(around, 0)
