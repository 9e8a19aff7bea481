"""Figures of the data beside the cube's prediction."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import MaxNLocator

from painter_cli.arrays import Floats
from painter_cli.grid import MAS
from painter_cli.oifits.observables import OBSERVABLES, Kind
from painter_cli.planes import Planes
from painter_cli.products.baselines import in_file_units, spectra_by_stations
from painter_cli.products.figures.options import FigureOptions
from painter_cli.products.figures.style import PAGE, WAVE_LABEL, dots, literal, new_figure
from painter_cli.products.fit_table import spread_indices
from painter_cli.products.result import FitPoints
from painter_cli.products.stored import StoredCube

MEGA = 1e-6 / MAS
"""From cycles/mas to millions of wavelengths."""
MOST_POINTS = 6000
_MOST_BARS, _MOST_SPECTRA = 1500, 6
_LOW_V2 = 0.05  # with a median V2 below this, most data lie beyond the first null and need a logarithmic axis


@dataclass(frozen=True)
class Wording:
    title: str
    value: str  # the label of the vertical axis
    across: str  # the label of the horizontal axis
    group: str  # what one set of stations is called


WORDING: dict[Kind, Wording] = {
    "v2": Wording("Squared visibilities", "V²", "Baseline (Mλ)", "baseline"),
    "t3phi": Wording("Closure phases", "Closure phase (deg)", "Longest baseline (Mλ)", "triangle"),
    "visphi": Wording("Differential phases", "Differential phase (deg)", WAVE_LABEL, "baseline"),
}


def fit_figure(stored: StoredCube, options: FigureOptions) -> Figure:
    """The observables one above another. The stretch chooses between a linear and a logarithmic axis for V2."""
    solution = stored.solution
    log = needs_log_axis(solution.fit) if options.stretch == "auto" else options.stretch == "log"
    height = 2.9 * len(solution.fit) + 0.3
    figure = new_figure(PAGE, height)
    bottom, top = 0.45 / height, 1 - 0.45 / height
    cells = figure.add_gridspec(len(solution.fit), left=0.09, right=0.87, bottom=bottom, top=top, hspace=0.28)
    for number, (kind, points) in enumerate(solution.fit.items()):
        axes = draw_fit(figure, cells[number], kind, points, solution.planes, log)
        if kind in solution.chi2:
            calibrated = solution.calibrated_chi2.get(kind)
            after = "" if calibrated is None else f", {calibrated:.2f} after calibration"
            axes.set_title(f"reduced χ² = {solution.chi2[kind]:.2f}{after}", loc="right", pad=2)
    bar = ScalarMappable(**wave_colours(solution.planes))
    figure.colorbar(bar, figure.add_axes((0.89, bottom, 0.017, top - bottom)), label=WAVE_LABEL)
    figure.suptitle(literal(solution.target.name if options.title is None else options.title), y=1 - 0.08 / height)
    return figure


def needs_log_axis(fit: dict[Kind, FitPoints]) -> bool:
    return "v2" in fit and bool(np.median(fit["v2"].model) < _LOW_V2)


def wave_colours(planes: Planes) -> dict[str, Any]:
    return {"cmap": "turbo", "norm": Normalize(planes.wave_min.min() * 1e6, planes.wave_max.max() * 1e6)}


def draw_fit(figure: Figure, cell: SubplotSpec, kind: Kind, points: FitPoints, planes: Planes, log: bool) -> Axes:
    """Data and model above, residuals below, and their histogram beside a unit Gaussian. Returns the upper panel."""
    observable, words = OBSERVABLES[kind], WORDING[kind]
    value, error, model = in_file_units(observable, points)
    as_spectra = words.across == WAVE_LABEL
    x = points.wave * 1e6 if as_spectra else np.hypot(*points.frequency.T) * MEGA
    keep, bars = spread_indices(len(x), MOST_POINTS), spread_indices(len(x), _MOST_BARS)
    coloured = {"c": points.wave[keep] * 1e6, **wave_colours(planes), **dots(len(keep))}
    cells = cell.subgridspec(2, 2, height_ratios=(2.6, 1), width_ratios=(10, 1), hspace=0.09, wspace=0.02)
    top = figure.add_subplot(cells[0, 0], ylabel=words.value)
    if as_spectra:
        _draw_spectra(top, kind, points)
    else:
        top.scatter(x[keep], value[keep], color="0.55", label="data", **dots(len(keep) // 2))
        top.scatter(x[keep], model[keep], label="model", **coloured)
        if log and not observable.is_phase and (model > 0).any():
            top.set(yscale="log", ylim=(np.quantile(model[model > 0], 0.005) / 3, 2 * max(value.max(), model.max())))
        top.set_ylim(top.get_ylim())  # a few huge error bars must not set the range
        top.vlines(x[bars], (value - error)[bars], (value + error)[bars], "0.8", linewidths=0.4, zorder=0)
    top.tick_params(labelbottom=False)
    top.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0, borderpad=0.1, markerscale=2)
    residual = (value - model) / error
    bottom = figure.add_subplot(
        cells[1, 0], sharex=top, xlabel=words.across, ylabel="Residual (\N{GREEK SMALL LETTER SIGMA})"
    )
    bottom.scatter(x[keep], residual[keep], **coloured)
    bottom.axhline(0, color="k", linewidth=0.5)
    _draw_histogram(figure.add_subplot(cells[1, 1], sharey=bottom), residual)
    return top


def _draw_spectra(axes: Axes, kind: Kind, points: FitPoints) -> None:
    """The first row of each of a few baselines, from the shortest to the longest, each offset from the last."""
    groups = spectra_by_stations(OBSERVABLES[kind], points)
    named = [(name, spectra[0]) for name, spectra in groups.items() if name]
    rows = named or [("", spectrum) for spectrum in sorted(groups[""], key=lambda spectrum: spectrum.length_m)]
    rows = [rows[index] for index in np.linspace(0, len(rows) - 1, min(len(rows), _MOST_SPECTRA)).round().astype(int)]
    swing = max(max(np.ptp(row.model), np.ptp(np.quantile(row.value, [0.02, 0.98]))) for _, row in rows)
    step = float(np.diff(MaxNLocator(1, min_n_ticks=1).tick_values(0, 1.1 * swing or 1))[0])
    for number, (name, row) in enumerate(rows):
        offset, hidden = number * step - np.median(row.model), "_" * number  # the legend skips a label that starts so
        axes.plot(row.wave_um, row.value + offset, ".", color="0.55", ms=2.5, mew=0, label=f"{hidden}data")
        axes.plot(row.wave_um, row.model + offset, color="tab:red", linewidth=0.7, label=f"{hidden}model")
        label = f"{literal(name)}\n{row.length_m:.0f} m".strip()
        place = {"xy": (1.01, number * step), "xycoords": ("axes fraction", "data")}
        axes.annotate(label, fontsize=6, va="center", **place)  # type: ignore[arg-type]
    axes.set_ylim(-0.7 * step, (len(rows) - 0.3) * step)


def _draw_histogram(axes: Axes, residual: Floats) -> None:
    reach = max(4.0, 1.05 * float(abs(np.nan_to_num(residual)).max()))
    counts, edges = np.histogram(residual, 41, (-reach, reach), density=True)
    axes.stairs(counts, edges, orientation="horizontal", fill=True, color="0.7")
    x = np.linspace(-4, 4, 81)
    axes.plot(np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), x, "k", linewidth=0.6)
    axes.set(ylim=(-reach, reach), xticks=[])
    axes.tick_params(labelleft=False, left=False)
