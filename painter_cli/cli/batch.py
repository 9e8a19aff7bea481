"""`painter batch`."""

import logging
import math
from pathlib import Path
from typing import Any

import click

from painter_cli.cli import options
from painter_cli.errors import BATCH_FAILED, ConfigError

_COUNT = click.IntRange(min=1)


@click.command("batch", short_help="Reconstruct every observation in an archive.")
@click.argument("paths", nargs=-1, required=True, type=options.PATH)
@click.option("--output-dir", required=True, type=options.PATH, metavar="DIR", help="For the cubes and the summary.")
@options.config_file
@options.settings
@click.option("--group", is_flag=True, help="Make one job of all the files of a target and band.")
@click.option("--jobs", type=_COUNT, metavar="N", help="Most jobs at once.  [default: one for each CPU]")
@click.option("--threads", type=_COUNT, metavar="N", help="Threads of each job.  [default: its share of the CPUs]")
@click.option("--scheduler", metavar="ADDRESS", help="Run the jobs on this Dask scheduler's workers.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="Fail a job that takes longer.")
@click.option("--report", is_flag=True, help="Write each job's HTML report.")
@click.option("--write-model", is_flag=True, help="Write each job's model data as OIFITS.")
@click.option("--dry-run", is_flag=True, help="List the jobs, and write nothing.")
@options.quiet
def command(
    paths: tuple[Path, ...],
    config_file: Path | None,
    settings: tuple[str, ...],
    dry_run: bool,
    quiet: bool,
    **flags: Any,
) -> None:
    """Make a cube for each OIFITS file and target in PATHS, which are files or folders.

    Jobs that are up to date are skipped. DIR gets the cubes, summary.json, summary.csv and index.html. A job that
    fails harms no other, and makes the exit code 5.
    """
    from painter_cli.batch.run import BatchOptions, list_jobs, run_batch
    from painter_cli.config.load import load_config

    chosen = BatchOptions(**flags)
    if chosen.time_limit is not None and not 0 < chosen.time_limit < math.inf:
        raise ConfigError("--time-limit must be a number of seconds above 0")
    config = load_config(config_file, settings)
    logging.basicConfig(format="painter: %(message)s")
    logging.getLogger("painter_cli").setLevel(logging.WARNING if quiet else logging.INFO)
    if dry_run:
        for action, job in list_jobs(paths, config, chosen):
            _print(action, job.name, job.error or job.target, *job.inputs)
        return
    counts = run_batch(paths, config, chosen)
    if not quiet:
        tally = ", ".join(f"{number} {status}" for status, number in counts.items() if number) or "no jobs"
        _print(f"{tally}; see {chosen.output_dir / 'index.html'}")
    if counts["failed"]:
        raise click.exceptions.Exit(BATCH_FAILED)


def _print(*fields: str) -> None:
    """One line of fields between tabs, whatever they hold."""
    click.echo("\t".join("".join(c if c.isprintable() else ascii(c)[1:-1] for c in field) for field in fields))
