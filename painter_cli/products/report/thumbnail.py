"""A small picture of a cube, made without Matplotlib."""

import io
from pathlib import Path

import numpy as np
from PIL import Image

from painter_cli.products.cube import read_cube
from painter_cli.products.view import POWERS, choose_view

_PIXELS = 128
_HEAT = np.clip(2 * np.linspace(0, 1, 256)[:, np.newaxis] - [0, 0.5, 1], 0, 1)
"""Black through red and yellow to white: (level, RGB)."""


def thumbnail_png(cube_path: Path) -> bytes:
    """The mean image of a cube file, 128 pixels wide, East left and North up, cropped to the source."""
    solution = read_cube(cube_path)
    grid, mean = solution.grid, solution.cube.mean(axis=0)
    view = choose_view(solution, mean)
    edges = (np.arange(_PIXELS + 1) / _PIXELS - 0.5) * view.frame.side
    columns, rows = (
        np.rint((offset + edges) / grid.pixel_mas).astype(int).clip(0, grid.size - 1)
        for offset in (grid.east[0] - view.frame.east, view.frame.north - grid.north[0])
    )
    # Each pixel of the picture takes the brightest of those that it covers, so that no star is lost.
    crop = mean[: rows[-1] + 1, : columns[-1] + 1]
    pooled = np.maximum.reduceat(np.maximum.reduceat(crop, rows[:-1], 0), columns[:-1], 1)
    levels = (pooled / view.top).clip(0, 1) ** POWERS[view.stretch]
    picture = Image.fromarray(np.rint(255 * levels[::-1]).astype(np.uint8))
    picture.putpalette(np.rint(255 * _HEAT).astype(np.uint8).tobytes())
    picture.save(stream := io.BytesIO(), "png")
    return stream.getvalue()
