"""`painter plot`."""

from pathlib import Path
from typing import Any

import click

from painter_cli.cli import options
from painter_cli.errors import ConfigError
from painter_cli.products.figures.options import COLORMAP, FIGURES, LIGHTS, STRETCHES, FigureOptions
from painter_cli.suffixes import FIGURE_FORMATS, output_format

_PRINT_DPI = 300


@click.command(context_settings={"show_default": True})
@click.argument("cube", type=options.PATH)
@click.option("-o", "--output", type=options.PATH, required=True, help="The figure to write: .png, .pdf or .svg.")
@click.option(
    "--kind",
    type=click.Choice(FIGURES),
    default=FIGURES[0],
    help="The mean image, its channels, the line maps, the fit, other images that the data allow, or what moves.",
)
@click.option("--light", type=click.Choice(LIGHTS), default="auto", help="All of it, or all but the central star's.")
@click.option("--stretch", type=click.Choice(STRETCHES), default="auto", help="Of the colours; for the fit, of V2.")
@click.option("--colormap", default=COLORMAP, metavar="NAME", help="Any of Matplotlib's.")
@click.option("--field-mas", type=float, metavar="SIDE", help="Side of the map.  [default: what holds the flux]")
@click.option(
    "--wavelength-um", type=float, nargs=2, metavar="LOW HIGH", help="Show only these planes, or map a line in them."
)
@click.option("--title", help='"" for none.  [default: the target]')
@click.option("--marks/--no-marks", default=True, help="Symbols on the stars.")
@click.option("--contour/--no-contour", default=True, help="The outline of what is significant, if the cube has DRAWS.")
@options.overwrite
def command(cube: Path, output: Path, overwrite: bool, **choices: Any) -> None:
    """Draw a cube as a figure for a paper, in the format of the output's suffix."""
    from painter_cli.atomic import check_writable

    asked = FigureOptions(**choices)
    output_format(output, *FIGURE_FORMATS)
    if output.resolve() == cube.resolve():
        raise ConfigError(f"{output}: is the cube itself; name another file")
    check_writable(output, overwrite)

    from painter_cli.figure_file import save_figure
    from painter_cli.products.figures.make import make_figure
    from painter_cli.products.stored import read_stored

    save_figure(output, make_figure(read_stored(cube), asked), _PRINT_DPI)
    click.echo(f"wrote {output}", err=True)
