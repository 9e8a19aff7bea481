"""`painter export`."""

from pathlib import Path

import click

from painter_cli.cli import options
from painter_cli.errors import ConfigError
from painter_cli.products.figures.options import check_band
from painter_cli.suffixes import output_format


@click.command(short_help="Write one image of a cube as plain FITS.")
@click.argument("cube", type=options.PATH)
@click.option("-o", "--output", type=options.PATH, required=True, help="The FITS file to write.")
@click.option("--plane", type=click.IntRange(min=1), metavar="N", help="Only this plane, counted from 1.")
@click.option("--wavelength-um", type=float, nargs=2, metavar="LOW HIGH", help="The mean of only these planes.")
@click.option(
    "--light",
    type=click.Choice(("all", "surroundings")),
    default="all",
    show_default=True,
    help="All of it, or all but the central star's.",
)
@click.option("--convolved", is_flag=True, help="Convolve the image with the beam.")
@options.overwrite
def command(
    cube: Path,
    output: Path,
    plane: int | None,
    wavelength_um: tuple[float, float] | None,
    light: str,
    convolved: bool,
    overwrite: bool,
) -> None:
    """Write the mean of a cube's planes as a two-dimensional FITS image, for ASPRO2, OImaging or DS9."""
    from painter_cli.atomic import check_writable

    if plane and wavelength_um:
        raise ConfigError("--plane and --wavelength-um both choose the planes; give one of them")
    check_band(wavelength_um)
    output_format(output, "FITS")
    if output.resolve() == cube.resolve():
        raise ConfigError(f"{output}: is the cube itself; name another file")
    check_writable(output, overwrite)

    from painter_cli.products.export import write_image
    from painter_cli.products.light import planes_within
    from painter_cli.products.stored import read_stored

    stored = read_stored(cube)
    planes = planes_within(stored.solution.planes, wavelength_um)
    if plane and plane > len(planes):
        raise ConfigError(f"--plane: the last plane of {cube} is {len(planes)}, so there is no plane {plane}")
    write_image(output, stored, planes[plane - 1 : plane] if plane else planes, light == "surroundings", convolved)
    click.echo(f"wrote {output}", err=True)
