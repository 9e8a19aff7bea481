"""Shapes as images."""

import math
from dataclasses import replace

import numpy as np

from painter_cli.arrays import Booleans, Floats
from painter_cli.grid import Grid
from painter_cli.model.shape_kernels import shape_brightness
from painter_cli.model.shapes import Shape, SourceModel
from painter_cli.operators.blur import gaussian_blur

_SUBPIXELS = 3  # on a side, over which a sharp edge is averaged; a small shape gets more
# A pixel adds 1/12 to the variance along each axis. A disc's is its squared diameter over 16, a Gaussian's over 8 ln 2.
_WIDENING = {"star": 16 / 12, "gaussian": 8 * math.log(2) / 12}


def draw(shape: Shape, grid: Grid) -> Floats:
    """The shape's brightness averaged over each pixel, (y, x). It has unit flux, unless it lies outside the grid.

    Averaging widens it, and a pixel is transformed as a point, so it is drawn smaller by as much. What the grid cuts
    off a textured shape stays lost, since its field may have darkened that part anyway.
    """
    image, (box, patch) = np.zeros((grid.size, grid.size)), draw_patch(shape, grid)
    image[box] = patch
    return image


def draw_patch(shape: Shape, grid: Grid) -> tuple[tuple[slice, slice], Floats]:
    """The rows and columns of the grid that the shape reaches, and that part of its image."""
    widening = _WIDENING.get(shape.profile, 0.0) * grid.pixel_mas**2
    shape = replace(shape, diameter=math.sqrt(max(shape.diameter**2 - widening, 0)))
    if shape.profile == "ring":
        blur = _WIDENING["gaussian"] * (grid.pixel_mas / shape.diameter) ** 2
        shape = replace(shape, width=math.sqrt(max(shape.width**2 - blur, 0)))
    reach = (2 + shape.textured) * shape.reach + 2 * grid.pixel_mas
    columns, rows = (
        _span(np.abs(axis - at) < reach) for axis, at in ((grid.east, shape.east), (grid.north, shape.north))
    )
    east, north = grid.east[columns], grid.north[rows]
    if (
        shape.diameter < grid.pixel_mas
    ):  # A point is shared between the nearest pixels, which keeps its centre of light.
        offsets = north - shape.north, east - shape.east
        patch = np.outer(*(np.maximum(1 - np.abs(axis) / grid.pixel_mas, 0) for axis in offsets))
    else:
        pixels = shape.diameter / grid.pixel_mas
        smooth = {"gaussian": pixels, "ring": pixels * shape.width}.get(shape.profile, 0) > 3
        count = 2 if smooth else max(_SUBPIXELS, round(24 / pixels))
        steps = (np.arange(count) - (count - 1) / 2) * grid.pixel_mas / count
        model, fine = SourceModel((shape,), 1.0), np.empty((len(north) * count, len(east) * count), np.float32)
        east_of, north_of = (np.add.outer(axis, steps).ravel() for axis in (east, north))
        shape_brightness(model.profiles[0], model.table[0], 0.0, east_of, north_of, grid.pixel_mas / count, fine)
        strips = fine.reshape(len(north), count, len(east), count).sum(axis=1, dtype=float)
        patch = np.dot(strips.reshape(-1, count), np.ones(count)).reshape(strips.shape[:2])  # NumPy's sum is slower.
        if shape.profile == "star" and shape.width:
            patch = gaussian_blur(patch, shape.width * pixels / 2.355, mirrored=False)
    return (rows, columns), patch if shape.textured else patch / (patch.sum() or 1.0)


def _span(inside: Booleans) -> slice:
    """The places that are true, which lie side by side."""
    first = int(inside.argmax())
    return slice(first, first + int(inside.sum()))
