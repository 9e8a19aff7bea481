"""The figure that a user asks for."""

from matplotlib.figure import Figure

from painter_cli.products.figures.fit import fit_figure
from painter_cli.products.figures.images import channels_figure, draws_figure, image_figure
from painter_cli.products.figures.line import line_figure
from painter_cli.products.figures.options import FigureOptions
from painter_cli.products.figures.style import house_style
from painter_cli.products.figures.track import track_figure
from painter_cli.products.stored import StoredCube

_MAKERS = {
    "image": image_figure,
    "channels": channels_figure,
    "line": line_figure,
    "fit": fit_figure,
    "draws": draws_figure,
    "track": track_figure,
}


def make_figure(stored: StoredCube, options: FigureOptions) -> Figure:
    with house_style():
        return _MAKERS[options.kind](stored, options)
