"""`painter reconstruct`."""

import logging
import os
import sys
from functools import partial
from pathlib import Path

import click

from painter_cli.cli import options
from painter_cli.cli.messages import Lines, Status, listening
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
@click.option("-v", "--verbose", is_flag=True, help="On a terminal, print the whole log in place of a summary.")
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
    verbose: bool,
    resume: bool,
    report: bool,
    write_model: bool,
    fail_on_poor_fit: bool,
) -> None:
    """Make an image cube from the OIFITS files of one observation.

    A folder, or a tar or zip file, stands for the observations in it.
    """
    from painter_cli.runtime.signals import handled_signals

    terminal = sys.stderr is not None and sys.stderr.isatty()
    brief = terminal and not (quiet or verbose)
    messages = Status() if brief else Lines(logging.WARNING if quiet else logging.INFO, terminal)
    with handled_signals(partial(_stop_at_once, messages)), listening(messages):
        from painter_cli.config.load import load_config

        config = load_config(config_file, settings, targets)

        from painter_cli.pipeline.outputs import Outputs, default_cube
        from painter_cli.pipeline.run import RunOptions, run_to_files

        outputs = Outputs(output or default_cube(files[0], config.data.target, overwrite), report, write_model)
        solution = run_to_files(files, config, outputs, RunOptions(threads, overwrite, resume, terminal and not quiet))
    if isinstance(messages, Status):
        from painter_cli.cli.digest import digest

        messages.show(digest(solution, outputs, messages.warnings) + "\n")
    if fail_on_poor_fit and solution.faults:
        sys.exit(POOR_FIT)


def _stop_at_once(messages: Lines, number: int) -> None:
    """The run holds signals back whenever it has something to save, so here there is nothing to unwind.

    An exception would wait for the other threads, and could be swallowed within an import or the compiler.
    """
    try:
        messages.cut_short()
    finally:
        os._exit(128 + number)
