"""Files that appear whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from painter_cli.errors import ConfigError, PainterError


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Yield a hidden file beside `path`, which takes its place once it is complete and on disk."""
    scratch = path.with_name(f".{path.name[:50]}.{secrets.token_hex(4)}.part")
    try:
        with scratch.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        scratch.replace(path)
    except OSError as error:
        raise PainterError(f"{path}: cannot write: {error.strerror or error}") from error
    finally:
        scratch.unlink(missing_ok=True)


def check_writable(path: Path, overwrite: bool) -> None:
    """Refuse, before any work is done, an output that exists or cannot be made."""
    try:
        if path.exists() and not path.is_file():
            raise ConfigError(f"{path}: is {'a folder' if path.is_dir() else 'not a regular file'}; name a file")
        if path.exists() and not overwrite:
            raise ConfigError(f"{path}: exists already; pass --overwrite to replace it")
        if not path.parent.is_dir():
            raise ConfigError(f"{path}: cannot write: there is no folder {path.parent}")
        probe = path.with_name(f".{secrets.token_hex(4)}.part")
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise ConfigError(f"{path}: cannot write: {error.strerror or error}") from error
