"""The view of a cube that shows its source: which light, on which scale, and how much of the field."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.assessment.beam import Beam
from painter_cli.grid import Grid
from painter_cli.products.result import Solution

# The limits below were set by looking at the cubes of the public data and the simulated campaigns.
_GLARE = 5.0  # a star hides the rest when its peak is this many times the rest's
_WORTH_SHOWING = 0.02  # share of the flux; less than this around a star is more likely noise than a source
_WORTH_SHOWING_BY_A_SURFACE = 0.2  # the same around a resolved star, whose own surface is of interest
_MOSTLY_STARS = 0.9  # share of the flux in its stars from which a source is shown as a pair, with all its light
_FAINTEST_COMPANION = 0.07  # least share of the top of the scale for a companion; more would bring up the noise
_CORE_BEAMS = 0.5  # radius within which the light about the brightest pixel counts as the star's
_CORE_SHARE = 0.1  # share of the flux within that radius that makes the brightest pixel a star
_BRIGHT = 0.4  # share of the peak above which a pixel may be part of a stellar surface
_SURFACE_SHARE = 0.7  # share of the flux that such pixels hold, if they are one
_VISIBLE = 0.02  # share of the top of the scale below which a pixel does not widen the view
_LEFT_OUT = 0.005  # share of the visible flux that may lie beyond each side of the view
_MARGIN, _LEAST_BEAMS = 1.15, 4  # these leave the beam a corner of its own
LOG_DECADES = 3
"""How far below the top of the scale a logarithmic stretch reaches."""
POWERS = {"linear": 1.0, "sqrt": 0.5, "square": 2.0}
"""The stretches other than "log". The square brings out the contrast on a stellar surface."""


@dataclass(frozen=True)
class Frame:
    """A square on the sky, in mas from the phase centre."""

    east: float
    north: float
    side: float


@dataclass(frozen=True)
class Mark:
    east: float
    north: float
    label: str = ""  # its row in the table SOURCES, counted from 1


@dataclass(frozen=True)
class View:
    """How to show an image."""

    stretch: str
    top: float  # the pixel value at the top of the colour scale
    frame: Frame
    star: Mark | None  # a star that is left out of the image, or saturated in it


def star_hides_surroundings(solution: Solution) -> bool:
    """Whether the surroundings, without the star, are the better picture of the source."""
    if solution.surroundings is None or _companion(solution):
        return False
    around = solution.surroundings.mean(axis=0)
    star = solution.cube.mean(axis=0) - around
    if _is_surface(star, solution.grid, solution.beam):
        return bool(around.sum() > _WORTH_SHOWING_BY_A_SURFACE)
    return bool(around.sum() > _WORTH_SHOWING and star.max() > _GLARE * around.max())


def choose_view(solution: Solution, image: Floats, without_star: bool = False) -> View:
    """The view of `image` (y, x), which lies on the solution's grid."""
    grid, beam = solution.grid, solution.beam
    top, star = _top_of_scale(image, grid, beam)
    if not without_star and (companion := _companion(solution)):
        top, star = _top_for_a_pair(image, companion, grid, beam), None
    if without_star and solution.surroundings is not None:
        star = _centroid(solution.cube.mean(axis=0) - solution.surroundings.mean(axis=0), grid) or star
        if star and (rest := _beyond_core(image, star, grid, beam)).sum() > image.sum() / 2:
            top = min(top, float(rest.max()))  # what the star left of its light in the image must not set the scale
    stretch = "linear" if star is None and _is_surface(image, grid, beam) else "sqrt"
    marks = [*_stars(solution), *([star] if star else [])]
    return View(stretch, top, _frame(image, top, marks, grid, beam), star)


def choose_planes_view(solution: Solution, planes: Floats, without_star: bool = False) -> View:
    """One view for all of `planes` (plane, y, x): that of their mean, on a scale that reaches the brightest."""
    top = choose_view(solution, planes.max(axis=0), without_star).top
    return replace(choose_view(solution, planes.mean(axis=0), without_star), top=top)


def source_marks(solution: Solution) -> list[Mark]:
    """The stars to mark. A mark says that a star is there, so sources whose verdict is poor get none."""
    return _stars(solution) if solution.sources_quality == "good" else []


def _companion(solution: Solution) -> Mark | None:
    """The second brightest star, if the source is a pair, or a few stars, and little else."""
    if not (stars := source_marks(solution)):
        return None
    table = solution.sources
    return stars[1] if table["FRACTION"][table["KIND"] == "star"].sum() > _MOSTLY_STARS else None


def _stars(solution: Solution) -> list[Mark]:
    """The stars of the table SOURCES, brightest first, if there are several to tell apart."""
    table, grid = solution.sources, solution.grid
    if "X" not in table:
        return []
    east, north = grid.east[0] - (table["X"] - 1) * grid.pixel_mas, grid.north[0] + (table["Y"] - 1) * grid.pixel_mas
    stars = np.flatnonzero((table["KIND"] == "star") & np.isfinite(east + north))
    return [Mark(float(east[row]), float(north[row]), str(row + 1)) for row in stars] if len(stars) > 1 else []


def whole_field(grid: Grid) -> Frame:
    return Frame(float(grid.east.mean()), float(grid.north.mean()), grid.field_mas)


def binned(images: Floats, factor: int) -> Floats:
    """Means over squares of `factor` pixels of (..., y, x). The last row and column of squares may reach past it."""
    if factor == 1:
        return images
    starts = np.arange(0, images.shape[-1], factor)
    return np.add.reduceat(np.add.reduceat(images, starts, -2), starts, -1) / factor**2


def _top_of_scale(image: Floats, grid: Grid, beam: Beam) -> tuple[float, Mark | None]:
    """The peak; or, if that is a star whose glare would hide the rest, the rest's peak and the star."""
    row, column = np.unravel_index(image.argmax(), image.shape)
    peak, total = float(image[row, column]), image.clip(0).sum()
    if not peak > 0:
        return 1.0, None
    star = Mark(float(grid.east[column]), float(grid.north[row]))
    rest = _beyond_core(image, star, grid, beam)
    if _WORTH_SHOWING < rest.sum() / total < 1 - _CORE_SHARE and peak > _GLARE * rest.max():
        return float(rest.max()), star
    return peak, None


def _top_for_a_pair(image: Floats, companion: Mark, grid: Grid, beam: Beam) -> float:
    """The peak; or less, if the companion would be too faint to see and the main star has no surface to show."""
    peak, faint = float(image.max()), float((image - _beyond_core(image, companion, grid, beam)).max())
    return (
        min(peak, faint / _FAINTEST_COMPANION)
        if faint > 0 and not _is_surface(image, grid, beam)
        else max(peak, 0) or 1.0
    )


def _beyond_core(image: Floats, star: Mark, grid: Grid, beam: Beam) -> Floats:
    distance = np.hypot(grid.east - star.east, grid.north[:, np.newaxis] - star.north)
    return image.clip(0) * (distance > max(_CORE_BEAMS * beam.major_mas, 1.5 * grid.pixel_mas))


def _is_surface(image: Floats, grid: Grid, beam: Beam) -> bool:
    """Whether most of the flux lies in a plateau that is larger than the beam."""
    bright = image > _BRIGHT * image.max()
    resolved = bright.sum() * grid.pixel_mas**2 > math.pi / 4 * beam.major_mas * beam.minor_mas
    return bool(resolved and image[bright].sum() > _SURFACE_SHARE * image.sum())


def _centroid(image: Floats, grid: Grid) -> Mark | None:
    if not (total := image.sum()) > 0:
        return None
    return Mark(float(image.sum(axis=0) @ grid.east / total), float(image.sum(axis=1) @ grid.north / total))


def _frame(image: Floats, top: float, marks: Sequence[Mark], grid: Grid, beam: Beam) -> Frame:
    """The square that holds the visible flux and the marks, with room for the beam, but within the field."""
    visible, field = np.where(image > _VISIBLE * top, np.minimum(image, top), 0), whole_field(grid)
    if not visible.any():
        return field
    places = [(mark.east, mark.north) for mark in marks]
    east, north = (
        np.quantile(offsets, [_LEFT_OUT, 1 - _LEFT_OUT], weights=visible.sum(axis=axis), method="inverted_cdf")
        for axis, offsets in enumerate((grid.east, grid.north))
    )
    low, high = (extreme([*places, *zip(east, north, strict=True)], axis=0) for extreme in (np.min, np.max))
    width = max(beam.major_mas, grid.pixel_mas)
    side = min(max(_MARGIN * float((high - low).max()) + 2 * width, _LEAST_BEAMS * width), field.side)
    middle, slack = np.array([field.east, field.north]), (field.side - side) / 2
    centre = np.clip((low + high) / 2, middle - slack, middle + slack)
    return Frame(float(centre[0]), float(centre[1]), side)
