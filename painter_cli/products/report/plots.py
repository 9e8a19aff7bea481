"""The report's fixed plots, as PNGs. Each is narrow enough to be read on a telephone."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from painter_cli.arrays import Floats
from painter_cli.oifits.observables import OBSERVABLES, Kind
from painter_cli.products.figures.fit import MEGA, MOST_POINTS, draw_fit, wave_colours
from painter_cli.products.figures.line import LINE_PANELS
from painter_cli.products.figures.options import FigureOptions
from painter_cli.products.figures.style import WAVE_LABEL, dots, literal, new_figure, png
from painter_cli.products.fit_table import spread_indices
from painter_cli.products.report.regions import Region
from painter_cli.products.result import Solution
from painter_cli.products.stored import StoredCube, StoredLine

_SIZE = (4.2, 3.2)  # inches
_MOST_DOTTED_PLANES = 100


def coverage(solution: Solution) -> bytes:
    wave = np.concatenate([points.wave for points in solution.fit.values()])
    frequency = np.concatenate([points.frequency for points in solution.fit.values()])
    keep = spread_indices(len(wave), MOST_POINTS)
    u, v = np.concatenate([frequency[keep], -frequency[keep]]).T * MEGA
    figure, axes = _single("u, East (Mλ)", "v, North (Mλ)")
    drawn = axes.scatter(u, v, c=np.tile(wave[keep], 2) * 1e6, **wave_colours(solution.planes), **dots(len(u)))
    reach = 1.06 * np.hypot(u, v).max()
    axes.set(xlim=(reach, -reach), ylim=(-reach, reach), aspect=1)
    figure.colorbar(drawn, label=WAVE_LABEL)
    return png(figure)


def observable(solution: Solution, kind: Kind, log: bool = False) -> bytes:
    figure = new_figure(*_SIZE)
    cells = figure.add_gridspec(left=0.14, right=0.97, bottom=0.13, top=0.93)
    draw_fit(figure, cells[0], kind, solution.fit[kind], solution.planes, log)
    return png(figure)


def chi2_history(history: dict[str, Floats]) -> bytes:
    return _history(history, "Reduced χ²", {f"chi2_{kind}": one.label for kind, one in OBSERVABLES.items()})


def residual_history(history: dict[str, Floats]) -> bytes:
    return _history(history, "ADMM residual", {"primal": "primal", "dual": "dual"})


def _history(history: dict[str, Floats], label: str, curves: dict[str, str]) -> bytes:
    figure, axes = _single("Iteration", label)
    for key, name in curves.items():
        if key in history and (known := history[key] > 0).any():
            axes.semilogy(history["iteration"][known], history[key][known], ".-", label=name)
            axes.legend()
    low, high = axes.get_ylim()
    axes.set_ylim(low, max(high, 10 * low))  # a whole decade, so that a level curve looks level
    axes.yaxis.set_minor_formatter(NullFormatter())
    return png(figure)


def region_spectra(stored: StoredCube, regions: Sequence[Region]) -> bytes:
    planes, fractions, flux = stored.solution.planes, stored.solution.fractions, stored.flux
    figure, axes = _single(
        WAVE_LABEL, "Share of the plane's flux" if flux is None else f"Flux ({literal(stored.unit)})"
    )
    scale, wave = 1 if flux is None else flux, planes.wave * 1e6
    style = ".-" if len(planes) < _MOST_DOTTED_PLANES else "-"
    for region in regions:
        axes.plot(wave, region.share * scale, style, label=f"region {region.label}")
    if "POINT_FRACTION" in fractions:
        axes.plot(wave, fractions["POINT_FRACTION"] * scale, f"k{style}-", label="star")
    if (background := fractions.get("BACKGROUND_FRACTION")) is not None:
        axes.plot(wave, background / np.maximum(1 - background, 1e-6) * scale, "+:k", label="background")
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.locator_params(axis="x", nbins=5)
    axes.legend(frameon=True)
    return png(figure)


def line_panels(stored: StoredCube, line: StoredLine) -> dict[str, bytes]:
    """Each under its caption."""
    pictures = {}
    for caption, draw in LINE_PANELS.items():
        figure = new_figure(*_SIZE)
        draw(figure.add_axes((0.15, 0.14, 0.63, 0.83)), stored, line, FigureOptions())
        pictures[caption] = png(figure)
    return pictures


def _single(xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    figure = new_figure(*_SIZE)
    return figure, figure.add_axes((0.15, 0.14, 0.8, 0.82), xlabel=xlabel, ylabel=ylabel)
