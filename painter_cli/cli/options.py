"""Options that several subcommands share."""

from pathlib import Path

import click

PATH = click.Path(path_type=Path, readable=False)

config_file = click.option(
    "-c", "--config", "config_file", type=PATH, help="TOML file of settings (see `painter config`)."
)
settings = click.option(
    "--set", "settings", multiple=True, metavar="SECTION.KEY=VALUE", help="One setting, which wins over the file."
)
targets = click.option(
    "--target", "targets", multiple=True, metavar="NAME", help="The star to use; repeat for its other names."
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace outputs that exist.")
quiet = click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
