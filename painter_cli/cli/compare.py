"""`painter compare`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import click

from painter_cli.cli import options
from painter_cli.cli.simulate import Number
from painter_cli.errors import ConfigError, InputError
from painter_cli.suffixes import FIGURE_FORMATS, output_format

if TYPE_CHECKING:
    from painter_cli.simulation.compare import Picture


@click.command("compare", short_help="Measure the error of a cube against a known one.")
@click.argument("cube", type=options.PATH)
@click.argument("truth", type=options.PATH)
@click.option("--beam-mas", type=Number(0, 1e7), help="FWHM of the blur.  [default: the cube's lambda / (2 Bmax)]")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--png", type=options.PATH, metavar="FILE", help="Also draw the truth above the cube: PNG, PDF or SVG.")
@options.overwrite
def command(cube: Path, truth: Path, beam_mas: float | None, as_json: bool, png: Path | None, overwrite: bool) -> None:
    """Print the error of CUBE against TRUTH, two FITS images or cubes on any grids.

    Planes are scaled to unit flux, and one shift aligns the whole cube. `error` is the relative difference after both
    are blurred to the resolution, `chromatic_error` the same after the mean plane is taken from both (a grey image
    scores 1), and `mse_db` the relative mean square error with no blur. `misplaced` is the share of the blurred flux
    that is in the wrong place, and `worst_error` is the error of the worst plane.
    """
    from painter_cli.atomic import check_writable
    from painter_cli.simulation.compare import compare

    if png:
        check_writable(png, overwrite)
        if png.exists() and any(given.exists() and png.samefile(given) for given in (cube, truth)):
            raise ConfigError(f"{png}: is an input of this command; name another picture")
        output_format(png, *FIGURE_FORMATS)
    found, known = _read(cube), _read(truth)
    beam_mas = _resolution(cube) if beam_mas is None else beam_mas
    try:
        comparison = compare(found, known, beam_mas)
    except InputError as error:
        raise InputError(f"{cube} against {truth}: {error}") from error
    if png:
        from painter_cli.simulation.figure import write_figure

        write_figure(png, found, known, comparison, beam_mas)
    scores = {
        name: getattr(comparison, name) for name in ("error", "chromatic_error", "mse_db", "misplaced", "worst_error")
    }
    scores["beam_mas"] = beam_mas
    if as_json:
        click.echo(json.dumps({"format": 1, **scores}))
    else:
        click.echo("\n".join(f"{name:16}{value:8.4f}" for name, value in scores.items() if value is not None))


def _read(path: Path) -> "Picture":
    from painter_cli.inputs.image_file import read_image
    from painter_cli.simulation.compare import Picture

    image = read_image(path)
    if image.east is None or image.north is None:
        raise InputError(f"{path}: has no pixel scale; it needs CDELT1, CDELT2, CUNIT1 and CUNIT2")
    if not (image.data.sum(axis=(1, 2)) > 0).all():
        raise InputError(f"{path}: a plane holds no positive flux")
    return Picture(image.data, image.east, image.north, image.wave)


def _resolution(path: Path) -> float:
    from painter_cli.oifits.container import open_fits

    with open_fits(path) as hdus:
        beam_mas = hdus[0].header.get("RESOLUT")
    if not isinstance(beam_mas, int | float) or not beam_mas > 0:
        raise ConfigError(f"{path}: has no RESOLUT keyword; give the resolution, lambda / (2 Bmax), with --beam-mas")
    return float(beam_mas)
