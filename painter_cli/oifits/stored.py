"""The bytes of an input, which is a file or a member of a tar or zip file, and may be compressed."""

import hashlib
import os
import stat
from pathlib import Path
from typing import IO

from painter_cli.errors import InputError
from painter_cli.oifits.bundles import bundle_of, read_member
from painter_cli.oifits.packing import expanded, packing_of


def open_stored(path: Path) -> IO[bytes]:
    """The bytes as they are stored. Raises InputError if they cannot be had."""
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):  # Reading a pipe or a device might never end.
            raise InputError(f"{path}: is {'a folder' if stat.S_ISDIR(mode) else 'not a regular file'}; name a file")
        return path.open("rb")
    except (FileNotFoundError, NotADirectoryError) as error:
        if bundle := bundle_of(path):
            return read_member(bundle, path)
        raise InputError(f"{path}: no such file") from error
    except OSError as error:
        raise _unreadable(path, error) from error


def open_expanded(path: Path) -> IO[bytes]:
    """The bytes without their compression, if they have any."""
    stream = open_stored(path)
    try:
        if not packing_of(stream):
            return stream
    except OSError as error:
        stream.close()
        raise _unreadable(path, error) from error
    with stream:
        return expanded(path, stream)


def stored_digest(path: Path) -> str:
    """The SHA-256 of the bytes as they are stored, and so the same for a member as for its extracted file."""
    with open_stored(path) as stream:
        try:
            return hashlib.file_digest(stream, "sha256").hexdigest()  # type: ignore[call-overload]
        except OSError as error:
            raise _unreadable(path, error) from error


def is_there(path: Path) -> bool:
    """Whether anything has this name, or for a member whether its bundle is there."""
    return os.path.lexists(path) or bundle_of(path) is not None


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot read: {error.strerror or error}")
