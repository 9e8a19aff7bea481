"""The brightest regions of a cube, and their spectra."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from painter_cli.arrays import Columns, Floats
from painter_cli.assessment.beam import convolve
from painter_cli.grid import Grid
from painter_cli.products.draws import Blurred, disc
from painter_cli.products.result import Solution

_LABELS = "ABCDE"
_TRIES = 30  # places looked at, of which the faint ones are passed over
_FAINTEST = 0.01  # share of the flux that a region must hold, and of the peak that a local maximum must reach
_SMOOTHING = 0.3  # of the beam, so that noise from pixel to pixel makes no peaks


@dataclass(frozen=True)
class Region:
    label: str  # a letter, since numbers mark the sources
    row: int
    column: int
    radius_mas: float
    share: Floats  # (plane,), of each plane's flux


def brightest_regions(solution: Solution) -> list[Region]:
    """Discs of the beam's area: on the peaks of the mean image first, so that a large star cannot take them all."""
    grid, beam, mean = solution.grid, solution.beam, solution.cube.mean(axis=0)
    radius = max(float(np.sqrt(beam.major_mas * beam.minor_mas)) / 2, grid.pixel_mas)
    (smooth,) = convolve(mean[np.newaxis], beam, grid, _SMOOTHING)
    peaks = (smooth == ndimage.maximum_filter(smooth, 3)) & (smooth > _FAINTEST * smooth.max())
    rank = smooth + peaks * smooth.max()
    regions: list[Region] = []
    for _ in range(_TRIES):
        row, column = np.unravel_index(rank.argmax(), rank.shape)
        if len(regions) == len(_LABELS) or rank[row, column] < 0:
            break
        distance = np.hypot(grid.east - grid.east[column], grid.north[:, np.newaxis] - grid.north[row])
        inside = distance <= radius
        if not regions or mean[inside].sum() >= _FAINTEST:
            regions.append(
                Region(_LABELS[len(regions)], int(row), int(column), radius, solution.cube[:, inside].sum(axis=1))
            )
        rank[distance < 2 * radius] = -1
    return regions


def region_table(regions: list[Region], grid: Grid, seen: Blurred) -> Columns:
    """Each region's place, and its share of the blurred image's flux with the error from the draws."""
    circles = np.array([(grid.east[one.column], grid.north[one.row], one.radius_mas) for one in regions])
    fluxes = np.array([seen.flux(disc(grid, *circle)) for circle in circles], float)
    names = ("EAST", "NORTH", "RADIUS", "FRACTION", "FRACTION_ERR")
    return {"REGION": np.array([one.label for one in regions])} | dict(zip(names, [*circles.T, *fluxes.T], strict=True))
