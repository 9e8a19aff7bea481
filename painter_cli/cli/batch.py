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
@click.option("--science-only", is_flag=True, help="Leave out the stars that are marked as calibrators.")
@click.option(
    "--epoch-days", type=float, metavar="N", help="Start a new job where the dates have a gap of over N days."
)
@click.option("--include", multiple=True, metavar="PATTERN", help="Use only the files or folders that match.")
@click.option("--exclude", multiple=True, metavar="PATTERN", help="Leave out the files or folders that match.")
@click.option("--star-settings", type=options.PATH, metavar="FILE", help="TOML file of settings for single stars.")
@click.option("--jobs", type=_COUNT, metavar="N", help="Most jobs at once.  [default: one for each CPU]")
@click.option("--threads", type=_COUNT, metavar="N", help="Threads of each job.  [default: its share of the CPUs]")
@click.option("--scheduler", metavar="ADDRESS", help="Run the jobs on this Dask scheduler's workers.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="Fail a job that takes longer.")
@click.option("--report", is_flag=True, help="Write each job's HTML report.")
@click.option("--write-model", is_flag=True, help="Write each job's model data as OIFITS.")
@click.option("--keep-older", is_flag=True, help="Do not redo a result merely because an older version made it.")
@click.option("--ignore-known-failures", is_flag=True, help="Exit with 0 if every failure was reported before.")
@click.option("--dry-run", is_flag=True, help="List the jobs, and write nothing.")
@options.quiet
def command(
    paths: tuple[Path, ...],
    config_file: Path | None,
    settings: tuple[str, ...],
    ignore_known_failures: bool,
    dry_run: bool,
    quiet: bool,
    **flags: Any,
) -> None:
    """Make a cube for each OIFITS file and target in PATHS, which are files, folders, or tar or zip files.

    Jobs that are up to date are skipped. DIR gets the cubes, summary.json, summary.csv, sources.ecsv and
    index.html; cubes that are replaced go to DIR/replaced. A job that fails harms no other, and makes the exit code 5.
    """
    from painter_cli.batch.options import BatchOptions
    from painter_cli.batch.run import list_jobs, run_batch
    from painter_cli.batch.summary import INDEX, count
    from painter_cli.config.load import load_config

    chosen = BatchOptions(**flags)
    if chosen.time_limit is not None and not 0 < chosen.time_limit < math.inf:
        raise ConfigError("--time-limit must be a number of seconds above 0")
    if chosen.epoch_days is not None and not 0 < chosen.epoch_days < math.inf:
        raise ConfigError("--epoch-days must be a number of days above 0")
    config = load_config(config_file, settings)
    logging.basicConfig(format="painter: %(message)s")
    logging.getLogger("painter_cli").setLevel(logging.WARNING if quiet else logging.INFO)
    if dry_run:
        for action, job in list_jobs(paths, config, chosen):
            _print(action, job.name, job.error or job.target, *job.inputs)
        return
    rows = run_batch(paths, config, chosen)
    if not quiet:
        tally = ", ".join(f"{number} {status}" for status, number in count(rows).items() if number) or "no jobs"
        _print(f"{tally}; see {chosen.output_dir / INDEX}")
    if any(row["status"] == "failed" and not (ignore_known_failures and row["known_failure"]) for row in rows):
        raise click.exceptions.Exit(BATCH_FAILED)


def _print(*fields: str) -> None:
    """One line of fields between tabs, whatever they hold."""
    click.echo("\t".join("".join(c if c.isprintable() else ascii(c)[1:-1] for c in field) for field in fields))
