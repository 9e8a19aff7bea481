"""The report's sky maps, as pictures and outlines that the page lays on axes in mas."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.ticker import MaxNLocator

from painter_cli.arrays import Floats
from painter_cli.grid import Grid
from painter_cli.products.report.pictures import DOPPLER, HEAT, binned, png, stretched

SIDE = 400
"""Of a map, in the page's units."""
SIGNIFICANCE = (3, 5, 10)
_MOST_PIXELS = 2**23  # in all the planes of one map, which bounds the size of the page
_MOST_POINTS = 150_000  # likewise, in all its contours

Ticks = list[tuple[float, str]]


@dataclass(frozen=True)
class SkyMap:
    title: str
    frames: list[bytes]  # a PNG for each plane, or one
    side: float  # of those pictures, which binning may push past SIDE
    bar: bytes
    bar_ticks: Ticks  # share of the bar's length, and label
    bar_label: str
    contours: list[list[str]] | None = None  # for each frame, an SVG path for each of SIGNIFICANCE


def axis_ticks(offsets: Floats) -> Ticks:
    """Round values along an axis with these pixel centres, and how far along it each lies."""
    half = (offsets[1] - offsets[0]) / 2
    start, stop = offsets[0] - half, offsets[-1] + half
    values = np.asarray(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(*sorted((start, stop))))
    shares = (values - start) / (stop - start)
    return [(share, f"{value + 0:.6g}") for share, value in zip(shares, values, strict=True) if 0 <= share <= 1]


def place(grid: Grid, row: float, column: float) -> tuple[float, float]:
    """Where a pixel's centre lies on a map, from its top left corner."""
    return (column + 0.5) * SIDE / grid.size, SIDE - (row + 0.5) * SIDE / grid.size


def brightness_map(title: str, cube: Floats, sigma: Floats | None = None) -> SkyMap:
    """Planes (plane, y, x) on one square-root scale, with contours of cube / sigma."""
    factor = math.ceil(math.sqrt(cube.size / _MOST_PIXELS))
    levels = stretched(binned(cube, factor))
    frames = [png(plane, HEAT) for plane in levels]
    ticks = [(math.sqrt(percent / 100), str(percent)) for percent in (0, 1, 5, 10, 25, 50, 100)]
    sky = SkyMap(title, frames, SIDE * levels.shape[-1] * factor / cube.shape[-1], _bar(HEAT), ticks, "% of the peak")
    return sky if sigma is None else replace(sky, contours=_contours(cube, sigma))


def velocity_map(velocity: Floats) -> SkyMap:
    reach = float(abs(np.nan_to_num(velocity)).max()) or 1.0
    ticks = axis_ticks(np.array([-reach, reach]) / 2)
    return SkyMap("Velocity", [png(0.5 + velocity / (2 * reach), DOPPLER)], SIDE, _bar(DOPPLER), ticks, "km/s")


def _bar(colours: Floats) -> bytes:
    return png(np.linspace(0, 1, len(colours))[np.newaxis], colours)


def _contours(cube: Floats, sigma: Floats) -> list[list[str]]:
    """Outlines of where cube / sigma passes each level; the longest, if they are too many for the page."""
    paths, scale = [], SIDE / cube.shape[-1]
    budget = _MOST_POINTS // (len(cube) * len(SIGNIFICANCE))
    for plane, scatter in zip(cube, sigma, strict=True):
        least = 1e-4 * plane.max() + np.finfo(np.float32).tiny  # empty sky has no scatter, and is not a detection
        tracer = contour_generator(z=plane / np.maximum(scatter, least))
        paths.append([_path(tracer.lines(level), scale, budget) for level in SIGNIFICANCE])
    return paths


def _path(lines: Sequence[Any], scale: float, budget: int) -> str:
    stride = min(1 + sum(map(len, lines)) // max(budget, 1), 4)
    parts = []
    for line in sorted(lines, key=len, reverse=True):
        step = min(stride, max(len(line) // 6, 1))
        points = np.rint((np.vstack([line[:-1:step], line[-1:]]) + 0.5) * [scale, -scale] + [0, SIDE]).astype(int)
        parts.append("M" + " ".join(map(str, points.ravel().tolist())))
        if (budget := budget - len(points)) < 0:
            break
    return "".join(parts)
