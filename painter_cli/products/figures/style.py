"""The look that all figures share."""

import io
from contextlib import AbstractContextManager
from typing import Any, Literal

import matplotlib.style
from matplotlib.figure import Figure

COLUMN, PAGE = 3.5, 7.2
"""The widths in inches of one column and of both in A&A, MNRAS and the AAS journals."""
WAVE_LABEL = "Wavelength (µm)"

_SCREEN_DPI = 170
_SETTINGS = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 9,
    "figure.labelsize": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 4),
}


class ShownFigure(Figure):
    """A figure that a notebook displays although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        return png(self)


def house_style() -> AbstractContextManager[None]:
    """Figures are built within this, so that they do not depend on the user's matplotlibrc."""
    return matplotlib.style.context(["default", _SETTINGS])


def new_figure(width: float, height: float, layout: Literal["compressed"] | None = None) -> Figure:
    """With no layout engine, the caller places the axes, and a figure has the same margins whatever it shows."""
    return ShownFigure((width, height), layout=layout)


def png(figure: Figure) -> bytes:
    with house_style():
        figure.savefig(stream := io.BytesIO(), format="png", dpi=_SCREEN_DPI, metadata={"Software": None})
    return stream.getvalue()


def literal(text: str) -> str:
    """The user's text with its dollar signs escaped, since Matplotlib would typeset what lies between two."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text).replace("$", r"\$")


def dots(count: int) -> dict[str, Any]:
    """Arguments of `scatter`: the more dots, the smaller; and a crowd is one bitmap in a PDF, which keeps it small."""
    return {"s": min(max(4000 / max(count, 1), 1.5), 7), "linewidths": 0, "rasterized": count > 2000}
