"""Files that appear whole or not at all."""

import errno
import os
import platform
import re
import secrets
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from painter_cli.errors import ConfigError, PainterError

_SCRATCH = re.compile(r"\..*\.painter-(?P<host>[0-9a-f]{8})-(?P<process>[0-9]{1,9})-[0-9a-f]{8}\.part", re.DOTALL)
_ABANDONED_SECONDS = 24 * 3600
_NO_ROOM = {errno.ENOSPC: "the disk is full", errno.EDQUOT: "your disk quota is used up"}
_PROBE_BYTES = 2**16  # more than the slack in a file's last block


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Yield a hidden file beside `path`, which takes its place once it is complete and on disk."""
    scratch = path.with_name(f".{path.name[:50]}.painter-{_host()}-{os.getpid()}-{secrets.token_hex(4)}.part")
    try:
        with scratch.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        scratch.replace(path)
    except OSError as error:
        raise PainterError(f"{path}: cannot write: {_cause(_system_error(error, scratch))}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def check_writable(path: Path, overwrite: bool) -> None:
    """Refuse, before any work is done, an output that exists or cannot be made. Clears its folder of dead scratch."""
    try:
        if path.exists() and not path.is_file():
            raise ConfigError(f"{path}: is {'a folder' if path.is_dir() else 'not a regular file'}; name a file")
        if path.exists() and not overwrite:
            raise ConfigError(f"{path}: exists already; pass --overwrite to replace it")
        if not path.parent.is_dir():
            raise ConfigError(f"{path}: cannot write: there is no folder {path.parent}")
        _sweep(path.parent)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise ConfigError(f"{path}: cannot write: {_cause(error)}") from error


def _cause(error: OSError) -> str:
    reason = error.strerror or str(error)
    return f"{_NO_ROOM[error.errno]} ({reason})" if error.errno in _NO_ROOM else reason


def _system_error(error: OSError, scratch: Path) -> OSError:
    """NumPy and astropy report a failed write without the system's reason. Writing a little more brings it out."""
    if error.errno is None:
        try:
            with scratch.open("ab") as stream:
                stream.write(bytes(_PROBE_BYTES))
        except OSError as plain:
            return plain
    return error


def _sweep(folder: Path) -> None:
    """Delete the scratch files of killed runs: at once if they ran on this machine, and after a day otherwise."""
    for scratch in folder.glob(".*.part"):
        if writer := _SCRATCH.fullmatch(scratch.name):
            import psutil

            with suppress(OSError):
                dead = writer["host"] == _host() and not psutil.pid_exists(int(writer["process"]))
                if dead or time.time() - scratch.stat().st_mtime > _ABANDONED_SECONDS:
                    scratch.unlink()


def _host() -> str:
    return f"{zlib.crc32(os.fsencode(platform.node())):08x}"
