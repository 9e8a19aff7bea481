"""Outlines of where an image stands out from the scatter of its draws or of a bootstrap, as SVG paths."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from contourpy import contour_generator

from painter_cli.arrays import Floats
from painter_cli.products.draws import LEAST_SCATTER, SIGNIFICANT

SIGNIFICANCE = (3, 5, 10)
STEPS_A_PIXEL = 10
"""A path's coordinates are (column, row) in whole numbers of this part of a pixel."""
_MOST_POINTS = 150_000  # in all the contours of one cube, which bounds the size of the page
_LONGEST_STRIDE, _LEAST_CORNERS = 4, 6  # how far an outline may be simplified


def contour_paths(cube: Floats, sigma: Floats) -> list[list[str]]:
    """For each plane, a path for each level of SIGNIFICANCE."""
    paths, budget = [], _MOST_POINTS // (len(cube) * len(SIGNIFICANCE))
    for plane, scatter in zip(cube, sigma, strict=True):
        least = LEAST_SCATTER * plane.max() + np.finfo(np.float32).tiny
        tracer = contour_generator(z=plane / np.maximum(scatter, least))
        paths.append([_path(tracer.lines(level), budget) for level in SIGNIFICANCE])
    return paths


def significant_path(significance: Floats) -> str:
    return _path(contour_generator(z=significance).lines(SIGNIFICANT), _MOST_POINTS)


def _path(lines: Sequence[Any], budget: int) -> str:
    """The longest of the outlines, simplified, until they have used the budget of points."""
    stride = min(1 + sum(map(len, lines)) // max(budget, 1), _LONGEST_STRIDE)
    parts = []
    for line in sorted(lines, key=len, reverse=True):
        step = min(stride, max(len(line) // _LEAST_CORNERS, 1))
        points = np.rint(np.vstack([line[:-1:step], line[-1:]]) * STEPS_A_PIXEL).astype(int)
        parts.append("M" + " ".join(map(str, points.ravel().tolist())))
        if (budget := budget - len(points)) < 0:
            break
    return "".join(parts)
