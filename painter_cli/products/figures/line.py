"""Figures of a spectral line: its flux, its velocities, its profile and its photocentres."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from painter_cli.errors import ConfigError
from painter_cli.products.figures import sky
from painter_cli.products.figures.options import FigureOptions
from painter_cli.products.figures.style import PAGE, literal, new_figure
from painter_cli.products.found_line import found_line, map_line
from painter_cli.products.light import planes_within
from painter_cli.products.stored import StoredCube, StoredLine
from painter_cli.products.view import View, choose_view

_VELOCITY_LABEL, _DOPPLER = "Velocity (km/s)", "RdBu_r"
_CONTINUUM_SHOWN = 0.5  # The profile reaches this many widths of the line beyond it, on either side.


def line_figure(stored: StoredCube, options: FigureOptions) -> Figure:
    line = _line(stored, options)
    figure = new_figure(PAGE, 5.7)
    margins = {"left": 0.08, "right": 0.9, "bottom": 0.08, "top": 0.93, "wspace": 0.62, "hspace": 0.2}
    for axes, draw in zip(figure.subplots(2, 2, gridspec_kw=margins).flat, LINE_PANELS.values(), strict=True):
        draw(axes, stored, line, options)
    figure.suptitle(literal(stored.solution.target.name if options.title is None else options.title))
    return figure


def _line(stored: StoredCube, options: FigureOptions) -> StoredLine:
    """The cube's own maps; or else those of the range that is asked for, or of the line that the run found."""
    if stored.line:
        return stored.line
    band, solution = options.wavelength_um, stored.solution
    if (planes := found_line(solution) if band is None else planes_within(solution.planes, band)) is None:
        raise ConfigError(
            "kind: this cube has no line maps, and its run found no line; give the line's range as --wavelength-um, "
            "or make the cube with output.line_um set"
        )
    return map_line(stored, planes)


def _draw_flux(axes: Axes, stored: StoredCube, line: StoredLine, options: FigureOptions) -> None:
    grid, view = stored.solution.grid, _view(stored, line, options)
    image, scale = (
        line.sign * line.flux / grid.pixel_mas**2,
        sky.colour_scale(view.stretch, view.top / grid.pixel_mas**2),
    )
    drawn = sky.draw_map(axes, image.clip(0), grid, view.frame, sky.colour_map(options.colormap), scale)
    quantity = f"Line {line.name}" + " / continuum" * (stored.flux is None)
    unit = f"{stored.unit} km/s".strip()
    sky.draw_colour_bar(drawn, quantity, unit, view.star is not None, cax=axes.inset_axes(sky.BAR))
    _finish_map(axes, stored, view)


def _draw_velocity(axes: Axes, stored: StoredCube, line: StoredLine, options: FigureOptions) -> None:
    view, reach = _view(stored, line, options), float(abs(np.nan_to_num(line.velocity)).max()) or 1.0
    colours = sky.colour_map(_DOPPLER).with_extremes(bad="0.75")
    drawn = sky.draw_map(axes, line.velocity, stored.solution.grid, view.frame, colours, CenteredNorm(0, reach))
    axes.figure.colorbar(drawn, axes.inset_axes(sky.BAR), label=_VELOCITY_LABEL)
    _finish_map(axes, stored, view)


def _draw_profile(axes: Axes, stored: StoredCube, line: StoredLine, options: FigureOptions) -> None:
    axes.axhline(0, color="0.6", linewidth=0.6)
    velocity = line.rows["VELOCITY"]
    axes.plot(velocity, line.rows["LINE_RATIO"], "k", drawstyle="steps-mid")
    low, high = velocity[line.planes[[0, -1]]]
    margin = max(_CONTINUUM_SHOWN * (high - low), 2 * np.diff(velocity).min())
    axes.set_xlim(max(low - margin, velocity[0]), min(high + margin, velocity[-1]))
    axes.set(xlabel=f"Velocity from {line.rest * 1e6:.6g} µm (km/s)", ylabel="Line / continuum", box_aspect=1)


def _draw_photocentres(axes: Axes, stored: StoredCube, line: StoredLine, options: FigureOptions) -> None:
    rows = line.rows
    scale = CenteredNorm(0, abs(rows["VELOCITY"][np.isfinite(rows["LINE_EAST"])]).max(initial=1))
    style: dict[str, Any] = {"c": rows["VELOCITY"], "cmap": _DOPPLER, "norm": scale, "ec": "0.3", "linewidths": 0.4}
    drawn = axes.scatter(rows["LINE_EAST"], rows["LINE_NORTH"], 30, label="line alone", **style)
    axes.scatter(rows["EAST"], rows["NORTH"], 8, marker="s", label="all light", **style)
    reach = 1.25 * np.nanmax(np.abs([rows[name] for name in ("EAST", "NORTH", "LINE_EAST", "LINE_NORTH")])) or 1.0
    axes.set(xlim=(reach, -reach), ylim=(-reach, reach), aspect=1)
    axes.set(xlabel="Photocentre, East (mas)", ylabel="Photocentre, North (mas)")
    for handle in axes.legend().legend_handles:
        handle.set(array=None, facecolor="0.8")  # type: ignore[union-attr]
    axes.figure.colorbar(drawn, axes.inset_axes(sky.BAR), label=_VELOCITY_LABEL)


def _view(stored: StoredCube, line: StoredLine, options: FigureOptions) -> View:
    return sky.as_asked(choose_view(stored.solution, line.sign * line.flux), options)


def _finish_map(axes: Axes, stored: StoredCube, view: View) -> None:
    sky.draw_beam(axes, stored.solution.beam, view.frame)
    axes.set(xlabel=sky.EAST_LABEL, ylabel=sky.NORTH_LABEL)


LINE_PANELS: dict[str, Callable[[Axes, StoredCube, StoredLine, FigureOptions], None]] = {
    "Integrated line": _draw_flux,
    "Velocity": _draw_velocity,
    "Profile": _draw_profile,
    "Photocentres, from that of the continuum": _draw_photocentres,
}
