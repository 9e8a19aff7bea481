"""`painter report`."""

import re
from pathlib import Path

import click

from painter_cli.cli import options
from painter_cli.errors import ConfigError
from painter_cli.suffixes import output_format


@click.command()
@click.argument("cube", type=options.PATH)
@click.option("-o", "--output", type=options.PATH, help="The page to write. Default: beside CUBE, ending in .html.")
@options.overwrite
def command(cube: Path, output: Path | None, overwrite: bool) -> None:
    """Plot a finished run as one HTML page that works offline."""
    from painter_cli.atomic import check_writable
    from painter_cli.products.report import write_report

    output = output or Path(re.sub(r"(?i)\.(fits?|fts)(\.gz)?$", "", str(cube)) + ".html")
    if output.resolve() == cube.resolve():
        raise ConfigError(f"{output}: is the cube itself; name another file")
    output_format(output, "HTML")
    check_writable(output, overwrite)
    write_report(output, cube)
    click.echo(f"wrote {output}", err=True)
