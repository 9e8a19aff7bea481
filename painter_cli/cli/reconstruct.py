"""`painter reconstruct`."""

import logging
import sys
from pathlib import Path

import click

from painter_cli.cli import options
from painter_cli.errors import POOR_FIT


@click.command()
@click.argument("files", nargs=-1, required=True, type=options.PATH, metavar="FILE...")
@options.config_file
@click.option("-o", "--output", type=options.PATH, help="The cube to write.  [default: NAME.cube.fits]")
@options.settings
@options.targets
@click.option("--threads", type=click.IntRange(min=1), metavar="N", help="[default: the CPUs that the process may use]")
@options.overwrite
@options.quiet
@click.option(
    "--resume", is_flag=True, help="Carry on from the checkpoint, or from the finished cube, if there is one."
)
@click.option("--report", is_flag=True, help="Also write an HTML page of plots.")
@click.option("--write-model", is_flag=True, help="Also write the data with the model beside them, as OIFITS.")
@click.option("--fail-on-poor-fit", is_flag=True, help="Exit with 6 if the cube's QUALITY is poor.")
def command(
    files: tuple[Path, ...],
    config_file: Path | None,
    output: Path | None,
    settings: tuple[str, ...],
    targets: tuple[str, ...],
    threads: int | None,
    overwrite: bool,
    quiet: bool,
    resume: bool,
    report: bool,
    write_model: bool,
    fail_on_poor_fit: bool,
) -> None:
    """Make an image cube from the OIFITS files of one observation."""
    from painter_cli.config.load import load_config

    config = load_config(config_file, settings, targets)

    from painter_cli.pipeline.outputs import Outputs, default_cube
    from painter_cli.pipeline.run import Options, run_to_files

    logging.getLogger("painter_cli").addHandler(_Terminal(logging.WARNING if quiet else logging.INFO))
    outputs = Outputs(output or default_cube(files[0]), report, write_model)
    solution = run_to_files(files, config, outputs, Options(threads, overwrite, resume, show_bar=not quiet))
    if fail_on_poor_fit and solution.faults:
        sys.exit(POOR_FIT)


class _Terminal(logging.StreamHandler):
    """Writes to stderr, over the progress bar if there is one; the bar redraws itself below."""

    def __init__(self, level: int) -> None:
        super().__init__(sys.stderr)
        self.setLevel(level)

    def format(self, record: logging.LogRecord) -> str:
        from painter_cli.products.log import log_line

        return "\r\x1b[K" * sys.stderr.isatty() + log_line(record)
