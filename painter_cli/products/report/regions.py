"""The brightest regions of a cube, and their spectra."""

from dataclasses import dataclass

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.products.beam import convolve
from painter_cli.products.result import Solution

_MOST = 5
_FAINTEST = 0.02  # share of the flux


@dataclass(frozen=True)
class Region:
    row: int
    column: int
    radius_mas: float
    share: Floats  # (plane,), of each plane's flux


def brightest_regions(solution: Solution) -> list[Region]:
    """Discs with the beam's FWHM as radius round the peaks of the mean image. A pixel counts in the first only."""
    grid, beam, mean = solution.grid, solution.beam, solution.cube.mean(axis=0)
    radius = max(float(np.sqrt(beam.major_mas * beam.minor_mas)), grid.pixel_mas)
    (smooth,) = convolve(mean[np.newaxis], beam, grid, 0.5)
    free = np.ones(mean.shape, bool)
    regions: list[Region] = []
    for _ in range(_MOST):
        row, column = np.unravel_index(smooth.argmax(), smooth.shape)
        distance = np.hypot(grid.east - grid.east[column], grid.north[:, np.newaxis] - grid.north[row])
        inside = free & (distance <= radius)
        if smooth[row, column] <= 0 or (regions and mean[inside].sum() < _FAINTEST):
            break
        regions.append(Region(int(row), int(column), radius, solution.cube[:, inside].sum(axis=1)))
        free &= ~inside
        smooth[distance <= 1.5 * radius] = 0
    return regions
