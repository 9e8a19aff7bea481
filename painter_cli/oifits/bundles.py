"""The members of tar and zip files, which are read where they lie and never extracted.

A member's path is that of its bundle, as if the bundle were a folder: night.tar/obs.fits.
"""

import io
import os
import tarfile
import tempfile
import threading
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from painter_cli.errors import InputError
from painter_cli.oifits import packing
from painter_cli.oifits.names import has_bundle_name, has_fits_name

_DAMAGE = (*packing.DAMAGE, tarfile.TarError, zipfile.BadZipFile, RuntimeError)  # The last is for a password.
_KEPT_OPEN = 4  # Files are mostly read bundle by bundle, but a few threads may each be in their own.
_SPOOL_MEMORY_BYTES, _SPOOL_BYTES = 2**25, 2**30


class NotABundleError(InputError):
    """The file is named as a tar or zip file, but does not begin as one."""


@dataclass(frozen=True)
class Member:
    name: str
    size: int
    regular: bool  # False for a link or a device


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


class _Zip:
    def __init__(self, stream: IO[bytes], files: ExitStack) -> None:
        self._zip = files.enter_context(zipfile.ZipFile(stream))
        self._entries = {_relative(entry.filename): entry for entry in self._zip.infolist() if not entry.is_dir()}
        self.members = {name: Member(name, entry.file_size, True) for name, entry in self._entries.items()}

    def read(self, name: str) -> bytes:
        with self._zip.open(self._entries[name]) as stream:
            return stream.read(self.members[name].size + 1)  # A false size cannot make it expand without end.


class _Tar:
    """Going back in a compressed tar file means expanding it from its start. So the one pass that lists its members
    also copies the FITS files among them to a nameless temporary file, as far as a budget allows.
    """

    def __init__(self, tar: tarfile.TarFile, stream: IO[bytes], packed: bool, files: ExitStack) -> None:
        self._tar = tar
        self._spool = files.enter_context(tempfile.SpooledTemporaryFile(_SPOOL_MEMORY_BYTES))  # noqa: SIM115
        self._entries: dict[str, tarfile.TarInfo] = {}
        self._spooled_at: dict[tarfile.TarInfo, int] = {}
        for entry in (entry for entry in tar if not entry.isdir()):
            name, end = _relative(entry.name), self._spool.tell()
            if packed and entry.isreg() and has_fits_name(name) and end + entry.size <= _SPOOL_BYTES:
                self._spool.write(self._from_tar(entry))
                self._spooled_at[entry] = end
            self._entries[name] = entry
        self.members = {name: Member(name, entry.size, entry.isreg()) for name, entry in self._entries.items()}
        _check_end(tar, stream)

    def read(self, name: str) -> bytes:
        entry = self._entries[name]
        if entry not in self._spooled_at:
            return self._from_tar(entry)
        self._spool.seek(self._spooled_at[entry])
        return self._spool.read(entry.size)

    def _from_tar(self, entry: tarfile.TarInfo) -> bytes:
        stream = self._tar.extractfile(entry)
        assert stream is not None
        return stream.read()


def _check_end(tar: tarfile.TarFile, stream: IO[bytes]) -> None:
    """The tarfile module takes a cut or damaged header for the end, and stops short of a decompressor's checksum."""
    if (stream.tell() - tar.offset) % tarfile.BLOCKSIZE:
        raise tarfile.ReadError("it ends within a header")
    while chunk := packing.read_chunk(stream):
        if chunk.count(0) < len(chunk):
            raise tarfile.ReadError("a header cannot be read")


def _relative(name: str) -> str:
    return PurePosixPath(name.lstrip("/")).as_posix()


_lock = threading.Lock()
_open_bundles: dict[tuple[Path, int, int, int], tuple[_Zip | _Tar, ExitStack]] = {}


@contextmanager
def _opened(bundle: Path) -> Iterator[_Zip | _Tar]:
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


def _open(bundle: Path) -> tuple[_Zip | _Tar, ExitStack]:
    with ExitStack() as files:
        stream = files.enter_context(bundle.open("rb"))
        is_zip = stream.read(4) in (b"PK\3\4", b"PK\5\6")
        stream.seek(0)
        try:
            opened = _Zip(stream, files) if is_zip else _open_tar(bundle, stream, files)
        except _DAMAGE as error:
            if isinstance(error, OSError) and error.errno:  # The system failed, and not the file's content.
                raise
            raise InputError(f"{bundle}: truncated or damaged {'zip' if is_zip else 'tar'} file ({error})") from error
        return opened, files.pop_all()


def _open_tar(bundle: Path, stored: IO[bytes], files: ExitStack) -> _Tar:
    stream = files.enter_context(packing.decompressor(stored))
    try:
        tar = files.enter_context(tarfile.open(fileobj=stream, mode="r:"))  # noqa: SIM115
    except tarfile.ReadError as error:
        raise NotABundleError(f"{bundle}: neither a tar nor a zip file") from error
    return _Tar(tar, stream, stream is not stored, files)
