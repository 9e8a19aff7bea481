"""One map of the sky: East left and North up, on axes in mas, with the beam and the marks."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LogNorm, Normalize, PowerNorm
from matplotlib.image import AxesImage
from matplotlib.patches import Ellipse
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator

from painter_cli.arrays import Floats
from painter_cli.assessment.beam import Beam
from painter_cli.errors import ConfigError
from painter_cli.grid import Grid
from painter_cli.products.figures.options import FigureOptions
from painter_cli.products.figures.style import literal
from painter_cli.products.view import LOG_DECADES, POWERS, Frame, Mark, View, binned

EAST_LABEL, NORTH_LABEL = "East (mas)", "North (mas)"
BAR = (1.03, 0, 0.05, 1)
"""Where a colour bar stands, in units of its panel."""
_PIXELS_AN_INCH = 100  # a map is binned to at most this, or a star of one pixel could vanish in print
_MARK_COLOUR, _CONTOUR_COLOUR = "#4fd8ff", "#7dffa0"
_OUTLINED = [withStroke(linewidth=1.4, foreground="black")]  # visible on any colour map


def as_asked(view: View, options: FigureOptions) -> View:
    """The automatic view, with what the user has set."""
    stretch = view.stretch if options.stretch == "auto" else options.stretch
    return replace(view, stretch=stretch, frame=replace(view.frame, side=options.field_mas or view.frame.side))


def colour_map(name: str) -> Colormap:
    if not isinstance(name, str) or name not in matplotlib.colormaps:
        raise ConfigError(f"colormap: {name!r} is not one of Matplotlib's, such as inferno, viridis, afmhot or gray_r")
    colours = matplotlib.colormaps[name]
    return colours.with_extremes(bad=colours(0.0))  # on a logarithmic scale, an empty pixel counts as bad


def colour_scale(stretch: str, top: float) -> Normalize:
    return LogNorm(top / 10**LOG_DECADES, top) if stretch == "log" else PowerNorm(POWERS[stretch], 0, top)


def bin_factor(frame: Frame, grid: Grid, inches: float) -> int:
    return math.ceil(min(frame.side, grid.field_mas) / grid.pixel_mas / (inches * _PIXELS_AN_INCH))


def draw_map(
    axes: Axes, image: Floats, grid: Grid, frame: Frame, colours: Colormap, scale: Normalize, factor: int = 1
) -> AxesImage:
    """Draw `image` (y, x), binned by `factor`."""
    image = binned(image, factor)
    left, bottom = grid.east[0] + grid.pixel_mas / 2, grid.north[0] - grid.pixel_mas / 2
    side, half = len(image) * factor * grid.pixel_mas, frame.side / 2
    extent = (left, left - side, bottom, bottom + side)
    drawn = axes.imshow(image, colours, scale, origin="lower", extent=extent, interpolation="nearest")
    axes.set(xlim=(frame.east + half, frame.east - half), ylim=(frame.north - half, frame.north + half))
    axes.set_facecolor(colours(math.nan))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
    return drawn


def draw_colour_bar(drawn: AxesImage, quantity: str, unit: str, saturated: bool, **place: Any) -> None:
    """A bar of `quantity` in `unit` per square mas. It is pointed if some pixels lie above its top."""
    bar = drawn.axes.figure.colorbar(drawn, extend="max" if saturated else "neither", **place)
    power = ""
    if not isinstance(drawn.norm, LogNorm):
        exponent = math.floor(math.log10(drawn.get_clim()[1]))
        exponent = 0 if -1 <= exponent <= 2 else exponent
        power = f"$10^{{{exponent}}}$ " if exponent else ""
        bar.locator = MaxNLocator(6, steps=[1, 2, 5, 10])
        bar.formatter = FuncFormatter(lambda value, _: f"{value / 10.0**exponent:g}")
    bar.set_label(f"{quantity} ({power}{literal(unit)}{' ' if unit else ''}mas$^{{-2}}$)")


def draw_beam(axes: Axes, beam: Beam, frame: Frame) -> None:
    """The beam's FWHM in the lower left corner. East grows to the left, so its angle is negative in data space."""
    inset = max(0.46 * frame.side - beam.major_mas / 2, 0)
    centre = (frame.east + inset, frame.north - inset)
    outline = Ellipse(centre, beam.minor_mas, beam.major_mas, angle=-beam.angle_deg, gid="beam")
    outline.set(facecolor="none", edgecolor="white", linewidth=0.7, path_effects=_OUTLINED)
    axes.add_artist(outline)


def draw_marks(axes: Axes, star: Mark | None, sources: Sequence[Mark] = ()) -> None:
    """A star symbol on a star that is left out or saturated, and a numbered circle on each of the sources."""
    if star:
        axes.plot(star.east, star.north, "*", ms=7, mfc=_MARK_COLOUR, mec="black", mew=0.4, gid="star")
    for mark in sources:
        place = (mark.east, mark.north)
        axes.plot(*place, "o", ms=13, mfc="none", mec=_MARK_COLOUR, mew=0.6, gid="source")
        axes.annotate(mark.label, place, (6, 5), textcoords="offset points", c=_MARK_COLOUR, path_effects=_OUTLINED)


def draw_contour(axes: Axes, significance: Floats, grid: Grid, level: float) -> None:
    """The outline of what stands above `level` standard deviations, with a key in the upper right corner."""
    style: dict[str, Any] = {"color": _CONTOUR_COLOUR, "path_effects": _OUTLINED}
    for line in contour_generator(grid.east, grid.north, significance).lines(level):
        axes.plot(*np.asarray(line).T, linewidth=0.6, gid="significant", **style)
    key = f"{level:g}\N{GREEK SMALL LETTER SIGMA}"
    words = f"contour: {key}" if significance.max() > level else f"nothing reaches {key}"
    axes.text(0.97, 0.96, words, transform=axes.transAxes, ha="right", va="top", size=7, **style)


def binned_top(images: Floats, top: float, factor: int) -> float:
    """The top of the scale once the images are binned, which lowers a sharp peak."""
    return top if factor == 1 else float(binned(np.minimum(images, top), factor).max()) or top
