"""Figures of the cube itself: the mean image, and mosaics of channels and of draws."""

import math
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from painter_cli.arrays import Floats, Integers
from painter_cli.assessment.beam import Beam
from painter_cli.errors import ConfigError
from painter_cli.planes import Planes
from painter_cli.products.draws import SIGNIFICANT, blur, blurred, blurred_top, resolution_beam
from painter_cli.products.figures import sky
from painter_cli.products.figures.options import FigureOptions
from painter_cli.products.figures.style import COLUMN, PAGE, literal, new_figure
from painter_cli.products.found_line import found_line
from painter_cli.products.light import chosen_light, planes_within
from painter_cli.products.stored import StoredCube
from painter_cli.products.view import View, choose_planes_view, choose_view, source_marks, star_hides_surroundings

_MOST_PANELS, _MOST_COLUMNS = 20, 5
_DRAWS_SHOWN = 7  # With the image, they fill two rows.
_MAP, _HEIGHT = 2.25, 2.9  # inches: the side of a lone map, and the height of its figure


@dataclass(frozen=True)
class _Light:
    """The planes that a figure shows, as surface brightness."""

    cube: Floats  # (plane, y, x), flux in a square mas
    without_star: bool
    quantity: str


def image_figure(stored: StoredCube, options: FigureOptions) -> Figure:
    solution, planes = stored.solution, planes_within(stored.solution.planes, options.wavelength_um)
    light = _light(stored, planes, options)
    image, colours = light.cube.mean(axis=0), sky.colour_map(options.colormap)
    view = sky.as_asked(choose_view(solution, image, light.without_star), options)
    factor = sky.bin_factor(view.frame, solution.grid, _MAP)
    scale = sky.colour_scale(view.stretch, sky.binned_top(image, view.top, factor))
    figure = new_figure(COLUMN, _HEIGHT)
    axes = figure.add_axes((0.165, 0.145, _MAP / COLUMN, _MAP / _HEIGHT), xlabel=sky.EAST_LABEL, ylabel=sky.NORTH_LABEL)
    drawn = sky.draw_map(axes, image, solution.grid, view.frame, colours, scale, factor)
    sky.draw_beam(axes, solution.beam, view.frame)
    if options.marks:
        sky.draw_marks(axes, view.star, source_marks(solution))
    if len(planes) == len(solution.planes):  # The draws say nothing of a part of the band.
        _mark_significance(axes, stored, options)
    low, high = solution.planes.wave_min[planes[0]] * 1e6, solution.planes.wave_max[planes[-1]] * 1e6
    places = _decimals(high - low)
    title = f"{solution.target.name}, {low:.{places}f}\N{EN DASH}{high:.{places}f} µm".removeprefix(", ")
    axes.set_title(literal(title if options.title is None else options.title))
    sky.draw_colour_bar(drawn, light.quantity, stored.unit, image.max() > view.top, cax=axes.inset_axes(sky.BAR))
    return figure


def channels_figure(stored: StoredCube, options: FigureOptions) -> Figure:
    """One panel a plane, on one scale: by default those of the line, if there is one. Too many planes are averaged."""
    solution, planes = stored.solution, planes_within(stored.solution.planes, options.wavelength_um)
    if (
        options.wavelength_um is None
        and (line := stored.line.planes if stored.line else found_line(solution)) is not None
    ):
        planes = line
    light, runs = _light(stored, planes, options), _runs(solution.planes, planes)
    images = np.array([light.cube[run].mean(axis=0) for run in runs])
    wave = np.array([solution.planes.wave[planes[run]].mean() for run in runs]) * 1e6
    places = _decimals(np.diff(wave).min(initial=0.1))
    view = sky.as_asked(choose_planes_view(solution, images, light.without_star), options)
    return _mosaic(stored, light, images, [f"{value:.{places}f} µm" for value in wave], view, solution.beam, options)


def draws_figure(stored: StoredCube, options: FigureOptions) -> Figure:
    """The mean image beside others that the data allow, all blurred to the resolution and on one scale."""
    solution = stored.solution
    if solution.draws is None:
        raise ConfigError("kind: this cube has no DRAWS; reconstruct it again with this version of painter")
    if options.wavelength_um is not None:
        raise ConfigError("wavelength_um: the draws are of the mean of all the planes, so no range can be chosen")
    light = _light(replace(stored, flux=None), np.arange(len(solution.cube)), options)
    image = light.cube.mean(axis=0)
    changes = (solution.draws[:_DRAWS_SHOWN] - solution.cube.mean(axis=0)) / solution.grid.pixel_mas**2
    images = blur(stored, np.array([image, *(image + changes)]))
    view = sky.as_asked(choose_view(solution, image, light.without_star), options)
    view = replace(view, top=blurred_top(stored, image, view) or max(float(images.max()), 0) or view.top)
    titles = ["The image", *(f"Draw {number}" for number in range(1, len(images)))]
    figure = _mosaic(replace(stored, unit=""), light, images.clip(0), titles, view, resolution_beam(stored), options)
    _mark_significance(figure.axes[0], stored, options)
    return figure


def _mark_significance(axes: Axes, stored: StoredCube, options: FigureOptions) -> None:
    if options.contour and stored.solution.draws is not None:
        significance = blurred(stored).significance()
        assert significance is not None
        sky.draw_contour(axes, significance, stored.solution.grid, SIGNIFICANT)


def _mosaic(
    stored: StoredCube, light: _Light, images: Floats, titles: list[str], view: View, beam: Beam, options: FigureOptions
) -> Figure:
    solution = stored.solution
    rows = math.ceil(len(images) / (_MOST_COLUMNS if len(images) > 16 else 4))
    columns = math.ceil(len(images) / rows)
    width = PAGE if columns > 1 else COLUMN
    inches = (width - 1.35) / columns  # the labels and the colour bar take the rest
    factor = sky.bin_factor(view.frame, solution.grid, inches)
    scale = sky.colour_scale(view.stretch, sky.binned_top(images, view.top, factor))
    colours = sky.colour_map(options.colormap)
    figure = new_figure(width, rows * (inches + 0.16) + 0.75, layout="compressed")
    panels = [figure.add_subplot(rows, columns, number + 1) for number in range(len(images))]
    for number, (axes, image) in enumerate(zip(panels, images, strict=True)):
        drawn = sky.draw_map(axes, image, solution.grid, view.frame, colours, scale, factor)
        if options.marks:
            sky.draw_marks(axes, view.star)
        axes.set_title(titles[number], pad=2)
        lowest, first = number // columns == rows - 1, number % columns == 0
        axes.tick_params(labelbottom=lowest, labelleft=first)
        axes.set(xlabel=sky.EAST_LABEL * lowest, ylabel=sky.NORTH_LABEL * first)
    sky.draw_beam(panels[0], beam, view.frame)
    place = {"ax": panels, "aspect": 15 + 8 * rows, "pad": 0.02}
    sky.draw_colour_bar(drawn, light.quantity, stored.unit, images.max() > view.top, **place)
    figure.suptitle(literal(solution.target.name if options.title is None else options.title))
    return figure


def _light(stored: StoredCube, planes: Integers, options: FigureOptions) -> _Light:
    solution = stored.solution
    without_star = star_hides_surroundings(solution) if options.light == "auto" else options.light == "surroundings"
    quantity = ("Flux fraction" if stored.flux is None else "Flux") + ", star removed" * without_star
    return _Light(chosen_light(stored, planes, without_star) / solution.grid.pixel_mas**2, without_star, quantity)


def _runs(planes: Planes, chosen: Integers) -> list[Integers]:
    """Places in `chosen`, split into one run a panel. No run spans a gap between bands."""
    places, widths = np.arange(len(chosen)), (planes.wave_max - planes.wave_min)[chosen]
    gaps = planes.wave_min[chosen[1:]] - planes.wave_max[chosen[:-1]]
    bands = np.split(places, np.flatnonzero(gaps > 2 * widths.max()) + 1)
    if len(bands) > _MOST_PANELS:
        bands = [places]
    length = 1
    while sum(math.ceil(len(band) / length) for band in bands) > _MOST_PANELS:
        length += 1
    return [run for band in bands for run in np.array_split(band, math.ceil(len(band) / length))]


def _decimals(step_um: float) -> int:
    """Enough to tell apart wavelengths that differ by this much."""
    return max(2, 1 - math.floor(math.log10(step_um))) if step_um > 0 else 3
