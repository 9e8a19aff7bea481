"""The track of each source that moves, with an error ellipse on each date."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from matplotlib.patheffects import withStroke

from painter_cli.arrays import Columns, Floats
from painter_cli.dates import calendar_date, iso_time
from painter_cli.errors import ConfigError
from painter_cli.products.figures.options import FigureOptions
from painter_cli.products.figures.sky import EAST_LABEL, NORTH_LABEL
from painter_cli.products.figures.style import COLUMN, literal, new_figure
from painter_cli.products.stored import StoredCube

_SHORT = 0.2  # A track shorter than this share of its distance from the first source is shown without that source.
_MARGIN = 1.45  # The side of the map over the extent of the tracks, which leaves room for the dates.
_LARGEST_ERROR = 0.03  # Small ellipses are magnified until the largest error nears this share of the side.
_LABEL_ROOM = (0.3, 0.06)  # The width and the height that a date needs, as shares of the side.
_DATE_STYLE: dict[str, Any] = {"size": 6, "path_effects": [withStroke(linewidth=2, foreground="white")]}


def track_figure(stored: StoredCube, options: FigureOptions) -> Figure:
    solution, epochs = stored.solution, stored.solution.epochs
    if not epochs:
        reasons = {
            True: "the source changes between the dates, but not by stars that move",
            False: "its dates agree on one sky",
            None: "its dates were not tested for motion",
        }
        raise ConfigError(f"kind: this cube has no track to draw, since {reasons[solution.variable]}")
    epochs = {name: column[np.argsort(epochs["MJD"], kind="stable")] for name, column in epochs.items()}
    places = np.column_stack([epochs["EAST"], epochs["NORTH"]])
    error = float(np.nan_to_num([epochs["EAST_ERR"], epochs["NORTH_ERR"]], posinf=0).max())
    centre, side = _frame(places, error)
    side = options.field_mas or side
    factor = _magnification(error, side)
    figure = new_figure(COLUMN, COLUMN)
    axes = figure.add_axes((0.18, 0.13, 0.78, 0.78), xlabel=EAST_LABEL, ylabel=NORTH_LABEL)
    for number, source in enumerate(np.unique(epochs["SOURCE"])):
        rows, colour = np.flatnonzero(epochs["SOURCE"] == source), f"C{number}"
        axes.plot(*places[rows].T, ".-", color=colour, lw=0.5, ms=3, label=f"source {source}", gid="track")
        for row in rows:
            axes.add_artist(_ellipse(epochs, int(row), factor, colour))
    if options.marks and np.abs(centre).max() < side / 2:
        axes.plot(0, 0, "k*", ms=8, label="source 1", gid="star")
    _label_dates(axes, places, epochs["MJD"], side)
    axes.set(xlim=centre[0] + np.array([side, -side]) / 2, ylim=centre[1] + np.array([-side, side]) / 2)
    axes.locator_params(nbins=5)
    key = "ellipses: 1\N{GREEK SMALL LETTER SIGMA}" + f", magnified {factor:g} times" * (factor > 1)
    axes.text(0.03, 0.03, key, transform=axes.transAxes, size=7)
    axes.legend(loc="upper left", ncols=3, columnspacing=1, handletextpad=0.4)
    axes.set_title(literal(solution.target.name if options.title is None else options.title))
    return figure


def _frame(places: Floats, error: float) -> tuple[Floats, float]:
    """The centre (East, North) and the side in mas of a square that holds the places (date, 2) and their errors."""
    if np.ptp(places, axis=0).max() > _SHORT * np.hypot(*places.T).max():
        places = np.vstack([places, (0, 0)])
    extent = float(np.ptp(places, axis=0).max()) + 2 * error
    return (places.min(axis=0) + places.max(axis=0)) / 2, _MARGIN * extent or 1.0


def _magnification(error: float, side: float) -> float:
    """A round number: 1, 2, 5, 10 and so on."""
    most = max(_LARGEST_ERROR * side / error, 1) if error else 1
    decade = 10 ** math.floor(math.log10(most))
    return max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= most)


def _ellipse(epochs: Columns, row: int, factor: float, colour: str) -> Ellipse:
    """The axes of the ellipse are the eigenvectors of the covariance of East and North."""
    east, north, correlation = np.nan_to_num(
        [epochs[name][row] for name in ("EAST_ERR", "NORTH_ERR", "EAST_NORTH_CORR")], posinf=0
    )
    cross = correlation * east * north
    variances, directions = np.linalg.eigh([[east**2, cross], [cross, north**2]])
    width, height = 2 * factor * np.sqrt(variances.clip(0))
    angle = math.degrees(math.atan2(directions[1, 0], directions[0, 0]))
    place = (epochs["EAST"][row], epochs["NORTH"][row])
    return Ellipse(place, width, height, angle=angle, facecolor=to_rgba(colour, 0.2), edgecolor=colour, linewidth=0.6)


def _label_dates(axes: Axes, places: Floats, dates: Floats, side: float) -> None:
    """The first and the last place are labelled first, and then each other one that has room."""
    one_a_day = len(set(map(calendar_date, dates))) == len(set(dates))
    labelled: list[Floats] = []
    for row in (0, -1, *range(1, len(dates) - 1)):
        if all((np.abs(places[row] - other) > side * np.array(_LABEL_ROOM)).any() for other in labelled):
            labelled.append(places[row])
            text = calendar_date(dates[row]) if one_a_day else iso_time(dates[row], "minutes").replace("T", " ")
            axes.annotate(text, tuple(places[row]), (0, 8), textcoords="offset points", ha="center", **_DATE_STYLE)
