"""Figures of the cube itself: the mean image, and a mosaic of channels."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from painter_cli.arrays import Floats, Integers
from painter_cli.errors import ConfigError
from painter_cli.planes import Planes
from painter_cli.products.figures import sky
from painter_cli.products.figures.options import FigureOptions
from painter_cli.products.figures.style import COLUMN, PAGE, literal, new_figure
from painter_cli.products.stored import StoredCube
from painter_cli.products.view import choose_planes_view, choose_view, source_marks, star_hides_surroundings

_MOST_PANELS, _MOST_COLUMNS = 20, 5
_MAP, _HEIGHT = 2.25, 2.9  # inches: the side of a lone map, and the height of its figure


@dataclass(frozen=True)
class _Light:
    """The planes that a figure shows, as surface brightness."""

    cube: Floats  # (plane, y, x), flux in a square mas
    planes: Integers  # their indices in the whole cube
    without_star: bool
    quantity: str


def image_figure(stored: StoredCube, options: FigureOptions) -> Figure:
    solution, light = stored.solution, _light(stored, options)
    image, colours = light.cube.mean(axis=0), sky.colour_map(options.colormap)
    view = sky.as_asked(choose_view(solution, image, light.without_star), options)
    factor = sky.bin_factor(view.frame, solution.grid, _MAP)
    scale = sky.colour_scale(view.stretch, sky.binned_top(image, view.top, factor))
    figure = new_figure(COLUMN, _HEIGHT)
    axes = figure.add_axes((0.165, 0.145, _MAP / COLUMN, _MAP / _HEIGHT), xlabel=sky.EAST_LABEL, ylabel=sky.NORTH_LABEL)
    drawn = sky.draw_map(axes, image, solution.grid, view.frame, colours, scale, factor)
    sky.draw_beam(axes, solution.beam, view.frame)
    sky.draw_marks(axes, view.star, source_marks(solution))
    low, high = solution.planes.wave_min[light.planes[0]] * 1e6, solution.planes.wave_max[light.planes[-1]] * 1e6
    places = _decimals(high - low)
    title = f"{solution.target.name}, {low:.{places}f}\N{EN DASH}{high:.{places}f} µm".removeprefix(", ")
    axes.set_title(literal(title if options.title is None else options.title))
    sky.draw_colour_bar(drawn, light.quantity, stored.unit, image.max() > view.top, cax=axes.inset_axes(sky.BAR))
    return figure


def channels_figure(stored: StoredCube, options: FigureOptions) -> Figure:
    """One panel a plane, on one scale. Where the planes are too many, neighbours are averaged."""
    solution, light = stored.solution, _light(stored, options)
    runs = _runs(solution.planes, light.planes)
    images = np.array([light.cube[run].mean(axis=0) for run in runs])
    wave = np.array([solution.planes.wave[light.planes[run]].mean() for run in runs]) * 1e6
    view = sky.as_asked(choose_planes_view(solution, images, light.without_star), options)
    rows = math.ceil(len(runs) / (_MOST_COLUMNS if len(runs) > 16 else 4))
    columns = math.ceil(len(runs) / rows)
    width = PAGE if columns > 1 else COLUMN
    inches = (width - 1.35) / columns  # the labels and the colour bar take the rest
    factor = sky.bin_factor(view.frame, solution.grid, inches)
    scale = sky.colour_scale(view.stretch, sky.binned_top(images, view.top, factor))
    colours, places = sky.colour_map(options.colormap), _decimals(np.diff(wave).min(initial=0.1))
    figure = new_figure(width, rows * (inches + 0.16) + 0.75, layout="compressed")
    panels = [figure.add_subplot(rows, columns, number + 1) for number in range(len(runs))]
    for number, (axes, image) in enumerate(zip(panels, images, strict=True)):
        drawn = sky.draw_map(axes, image, solution.grid, view.frame, colours, scale, factor)
        sky.draw_marks(axes, view.star)
        axes.set_title(f"{wave[number]:.{places}f} µm", pad=2)
        lowest, first = number // columns == rows - 1, number % columns == 0
        axes.tick_params(labelbottom=lowest, labelleft=first)
        axes.set(xlabel=sky.EAST_LABEL * lowest, ylabel=sky.NORTH_LABEL * first)
    sky.draw_beam(panels[0], solution.beam, view.frame)
    place = {"ax": panels, "aspect": 15 + 8 * rows, "pad": 0.02}
    sky.draw_colour_bar(drawn, light.quantity, stored.unit, images.max() > view.top, **place)
    figure.suptitle(literal(solution.target.name if options.title is None else options.title))
    return figure


def _light(stored: StoredCube, options: FigureOptions) -> _Light:
    solution = stored.solution
    without_star = star_hides_surroundings(solution) if options.light == "auto" else options.light == "surroundings"
    cube = solution.surroundings if without_star else solution.cube
    if cube is None:
        raise ConfigError("light: this cube has no SURROUNDINGS; make it with image.point_source = true")
    planes = _planes_within(solution.planes, options.wavelength_um)
    flux = np.ones(len(planes)) if stored.flux is None else stored.flux[planes]
    brightness = cube[planes] * (flux / solution.grid.pixel_mas**2).reshape(-1, 1, 1)
    quantity = ("Flux fraction" if stored.flux is None else "Flux") + ", star removed" * without_star
    return _Light(brightness, planes, without_star, quantity)


def _planes_within(planes: Planes, band_um: tuple[float, float] | None) -> Integers:
    """Those centred in the band; failing that, those that reach into it."""
    low, high = np.sort(band_um) * 1e-6 if band_um is not None else (0, np.inf)
    for start, stop in ((planes.wave, planes.wave), (planes.wave_min, planes.wave_max)):
        if len(inside := np.flatnonzero((stop >= low) & (start <= high))):
            return inside
    raise ConfigError(
        f"wavelength_um: no plane lies from {low * 1e6:g} to {high * 1e6:g} um; "
        f"the cube spans {planes.wave_min[0] * 1e6:.6g} to {planes.wave_max[-1] * 1e6:.6g} um"
    )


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
