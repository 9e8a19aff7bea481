"""Saving a Matplotlib figure in the format of the file's suffix."""

import warnings
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from painter_cli.atomic import atomic_write
from painter_cli.suffixes import FIGURE_FORMATS, output_format

_SETTINGS = {
    "pdf.fonttype": 42,  # journals refuse the default Type 3 fonts
    "svg.hashsalt": "painter",  # with the dates left out, this makes the same figure the same file
}
_UNDATED: dict[str, dict[str, Any]] = {"PDF": {"CreationDate": None}, "SVG": {"Date": None}}


def save_figure(path: Path, figure: Figure, dpi: int) -> None:
    name = output_format(path, *FIGURE_FORMATS)
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings(), atomic_write(path) as stream:
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a character that the font lacks is drawn as a box
        figure.savefig(stream, format=name.lower(), dpi=dpi, metadata=_UNDATED.get(name))
