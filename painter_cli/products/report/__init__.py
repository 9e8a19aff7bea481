"""Pictures of a finished run, made from its cube file alone."""

from pathlib import Path

from painter_cli.atomic import atomic_write
from painter_cli.products.report.thumbnail import thumbnail_png

__all__ = ["thumbnail_png", "write_report"]


def write_report(path: Path, cube_path: Path) -> None:
    """Write one HTML page that needs no other file and no network."""
    from painter_cli.products.report.page import render  # brings matplotlib, which a thumbnail does without

    page = render(cube_path).encode(errors="backslashreplace")
    with atomic_write(path) as stream:
        stream.write(page)
