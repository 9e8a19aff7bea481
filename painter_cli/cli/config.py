"""`painter config`."""

import click


@click.command("config")
def command() -> None:
    """Print every setting with its default, as commented TOML."""
    from painter_cli.config.render import commented_toml

    click.echo(commented_toml(), nl=False)
