"""The subfolder that keeps the cubes and logs which a batch has replaced.

Each job has two places there, one for a good cube and one for a poor. That bounds the space, and no run of bad nights
can push out the last good result.
"""

from pathlib import Path

from painter_cli.batch.store import CUBE, LOG, Store
from painter_cli.errors import InputError

REPLACED = "replaced"
QUALITIES = ("good", "poor")


def replaced_name(name: str, quality: str, suffix: str = CUBE) -> str:
    """Relative to the output folder."""
    return f"{REPLACED}/{name}.{quality}{suffix}"


def replaced_files(store: Store, name: str) -> list[str]:
    """Those of the job that exist, relative to the output folder."""
    names = (replaced_name(name, quality, suffix) for quality in QUALITIES for suffix in (CUBE, LOG))
    return [name for name in names if (store.root / name).exists()]


def set_aside(store: Store, name: str) -> None:
    """Move the job's cube and log into the subfolder, if it has a cube."""
    if not (cube := store.output(name, CUBE)).exists():
        return
    (store.root / REPLACED).mkdir(exist_ok=True)
    quality = _quality(cube)
    (store.root / replaced_name(name, quality, LOG)).unlink(missing_ok=True)
    for suffix in (CUBE, LOG):
        if (path := store.output(name, suffix)).exists():
            path.replace(store.root / replaced_name(name, quality, suffix))


def rename_replaced(store: Store, old: str, new: str) -> None:
    for file in replaced_files(store, old):
        (store.root / file).replace(store.root / file.replace(f"/{old}.", f"/{new}."))


def _quality(cube: Path) -> str:
    """The file is asked, since its record may be lost. A damaged cube counts as poor."""
    from painter_cli.products.cube import read_cube

    try:
        return read_cube(cube).quality
    except InputError:
        return "poor"
