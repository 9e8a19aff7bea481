"""The members of tar and zip files, which are read where they lie and never extracted.

A member's path is that of its bundle, as if the bundle were a folder: night.tar/obs.fits.
"""

import io
import os
import tarfile
import threading
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from painter_cli.errors import InputError
from painter_cli.oifits import packing
from painter_cli.oifits.members import Member
from painter_cli.oifits.names import has_bundle_name
from painter_cli.oifits.tar_bundle import TarBundle
from painter_cli.oifits.zip_bundle import ZipBundle

_DAMAGE = (*packing.DAMAGE, tarfile.TarError, zipfile.BadZipFile, RuntimeError)  # The last is for a password.
_KEPT_OPEN = 4  # Files are mostly read bundle by bundle, but a few threads may each be in their own.


def list_members(bundle: Path) -> list[Member]:
    """All but the folders, in their order in the bundle. Raises InputError unless the bundle is whole."""
    with _opened(bundle) as opened:
        return list(opened.members.values())


def bundle_of(path: Path) -> Path | None:
    """The tar or zip file within which this path lies, if there is one."""
    named = (parent for parent in path.parents if has_bundle_name(parent.name))
    return next(filter(os.path.isfile, named), None)


def read_member(bundle: Path, path: Path) -> io.BytesIO:
    name = path.relative_to(bundle).as_posix()
    with _opened(bundle) as opened:
        member = opened.members.get(name)
        if member is None or not member.regular:
            raise InputError(f"{path}: no such file")
        if member.size > packing.MOST_BYTES:
            raise packing.TooLargeError(path)
        try:
            return io.BytesIO(opened.read(name))
        except _DAMAGE as error:
            raise InputError(f"{path}: cannot be unpacked ({error})") from error
        except MemoryError as error:
            raise InputError(f"{path}: cannot be unpacked in the memory that there is") from error


_lock = threading.Lock()
_open_bundles: dict[tuple[Path, int, int, int], tuple[ZipBundle | TarBundle, ExitStack]] = {}


@contextmanager
def _opened(bundle: Path) -> Iterator[ZipBundle | TarBundle]:
    """The bundle with its index, for one thread at a time. It stays open for the next member, unless it changes."""
    with _lock:
        try:
            status = bundle.stat()
            key = (bundle.absolute(), status.st_ino, status.st_size, status.st_ctime_ns)
            _open_bundles[key] = _open_bundles.pop(key) if key in _open_bundles else _open(bundle)
        except OSError as error:
            raise InputError(f"{bundle}: cannot read: {error.strerror or error}") from error
        if len(_open_bundles) > _KEPT_OPEN:
            _open_bundles.pop(next(iter(_open_bundles)))[1].close()
        yield _open_bundles[key][0]


def _open(bundle: Path) -> tuple[ZipBundle | TarBundle, ExitStack]:
    with ExitStack() as files:
        stream = files.enter_context(bundle.open("rb"))
        is_zip = stream.read(4) in (b"PK\3\4", b"PK\5\6")
        stream.seek(0)
        try:
            opened = ZipBundle(stream, files) if is_zip else TarBundle(bundle, stream, files)
        except _DAMAGE as error:
            if isinstance(error, OSError) and error.errno:  # The system failed, and not the file's content.
                raise
            raise InputError(f"{bundle}: truncated or damaged {'zip' if is_zip else 'tar'} file ({error})") from error
        return opened, files.pop_all()
