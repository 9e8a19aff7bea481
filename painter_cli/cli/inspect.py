"""`painter inspect`."""

import json
import sys
from pathlib import Path

import click

from painter_cli.cli import options


@click.command("inspect", short_help="Show what the files hold, and what would be used.")
@click.argument("files", nargs=-1, required=True, type=options.PATH)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@options.config_file
@options.settings
@options.targets
def command(
    files: tuple[Path, ...],
    as_json: bool,
    config_file: Path | None,
    settings: tuple[str, ...],
    targets: tuple[str, ...],
) -> None:
    """Show what FILES hold, their nights, which data a reconstruction would use or drop and why, and its grid.

    A folder, or a tar or zip file, stands for the observations in it.

    If `painter reconstruct` would refuse the data, as with several stars or no V2, this says why and still exits 0.
    """
    from painter_cli.config.load import load_config
    from painter_cli.pipeline.inspection import as_text, inspect_files

    record = inspect_files(files, load_config(config_file, settings, targets))
    text = json.dumps(record, indent=2) if as_json else as_text(record)
    click.echo(text.encode(sys.stdout.encoding, errors="backslashreplace"))  # Names may not fit the locale.
