"""The members of a tar file, compressed or not, within limits that its headers cannot lift."""

import io
import shutil
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from painter_cli.errors import InputError
from painter_cli.oifits import packing
from painter_cli.oifits.members import Member, member_name
from painter_cli.oifits.names import has_fits_name

_SPOOL_MEMORY_BYTES, _SPOOL_BYTES = 2**25, 2**30
_MOST_EXPANSION = 100  # A tar file may pass the limit of one packed file only up to this many times its stored size.
_LONGEST_HEADER = 2**20  # The tarfile module reads a long name or a list of attributes whole, whatever size it claims.
_HEADER_BYTES, _HEADER_EXPANSION = 2**25, 10  # All the headers may take the first, or the second times the stored size.
_MOST_PADDING = 2**24  # Tar pads its end with zeros to a whole record, which is 10 KiB unless it is meant for a tape.


class NotABundleError(InputError):
    """The file is named as a tar or zip file, but does not begin as one."""


class TarBundle:
    """Going back in a compressed tar file means expanding it from its start. So the one pass that lists its members
    also copies the FITS files among them to a nameless temporary file, as far as a budget allows.
    """

    def __init__(self, path: Path, stored: IO[bytes], files: ExitStack) -> None:
        self._stream = stream = _Stream(path, stored)
        try:
            self._tar = files.enter_context(tarfile.open(fileobj=stream, mode="r:"))  # type: ignore[call-overload]  # noqa: SIM115
        except tarfile.ReadError as error:
            raise NotABundleError(f"{path}: neither a tar nor a zip file") from error
        self._spool = files.enter_context(tempfile.SpooledTemporaryFile(_SPOOL_MEMORY_BYTES))  # noqa: SIM115
        self._entries: dict[str, tarfile.TarInfo] = {}
        self._spooled_at: dict[tarfile.TarInfo, int] = {}
        for entry in (entry for entry in self._tar if not entry.isdir()):
            name, end = member_name(entry.name), self._spool.tell()
            if stream.packed and entry.isreg() and has_fits_name(name) and end + entry.size <= _SPOOL_BYTES:
                self._copy(entry, self._spool)
                self._spooled_at[entry] = end
            # Tar stores a file that it meets again, under any name, as a hard link to the first entry.
            self._entries[name] = self._entries.get(member_name(entry.linkname), entry) if entry.islnk() else entry
        self.members = {name: Member(name, entry.size, entry.isreg()) for name, entry in self._entries.items()}
        stream.check_end(self._tar.offset)

    def read(self, name: str) -> bytes:
        entry = self._entries[name]
        if entry not in self._spooled_at:
            self._copy(entry, content := io.BytesIO())
            return content.getvalue()
        self._spool.seek(self._spooled_at[entry])
        return self._spool.read(entry.size)

    def _copy(self, entry: tarfile.TarInfo, target: IO[bytes]) -> None:
        source = self._tar.extractfile(entry)
        assert source is not None
        with self._stream.reading_content():
            shutil.copyfileobj(source, target)


class _Stream:
    """The expanded bytes of a tar file, for the tarfile module. A limit is checked before the work that it bounds."""

    def __init__(self, path: Path, stored: IO[bytes]) -> None:
        size = stored.seek(0, io.SEEK_END)
        stored.seek(0)
        self._path, self._stored, self._source, self._place = path, stored, packing.decompressor(stored), 0
        self.packed = self._source is not stored
        self._most = max(packing.MOST_BYTES, _MOST_EXPANSION * size)
        self._header_budget, self._in_headers = max(_HEADER_BYTES, _HEADER_EXPANSION * size), True

    @contextmanager
    def reading_content(self) -> Iterator[None]:
        """Whatever is read outside this block counts as a header."""
        self._in_headers = False
        try:
            yield
        finally:
            self._in_headers = True

    def read(self, count: int) -> bytes:
        if self._in_headers:
            self._header_budget -= count
            if not 0 <= count <= _LONGEST_HEADER or self._header_budget < 0:
                raise InputError(f"{self._path}: damaged tar file (its headers are too long to be true)")
        return b"".join(self._chunks(count))

    def tell(self) -> int:
        return self._place

    def seekable(self) -> bool:
        return True

    def seek(self, place: int) -> int:
        if not self.packed:
            self._place = self._stored.seek(place)
        elif place < self._place:
            self._stored.seek(0)
            self._source, self._place = packing.decompressor(self._stored), 0
        for _ in self._chunks(place - self._place):
            pass
        return self._place

    def check_end(self, last_header: int) -> None:
        """The tarfile module takes a cut or damaged header for the end, and stops short of a packer's checksum."""
        if (self._place - last_header) % tarfile.BLOCKSIZE:
            raise tarfile.ReadError("it ends within a header")
        while chunk := packing.read_chunk(self._source):
            self._place += len(chunk)
            if chunk.count(0) < len(chunk):
                raise tarfile.ReadError("a header cannot be read")
            if self.packed and self._place - last_header > _MOST_PADDING:
                raise tarfile.ReadError(f"over {_MOST_PADDING >> 20} MiB of zeros follow its end")

    def _chunks(self, count: int) -> Iterator[bytes]:
        end = self._place + count
        if self.packed and end > self._most:
            raise packing.TooLargeError(self._path)
        while self._place < end and (chunk := packing.read_chunk(self._source, end - self._place)):
            self._place += len(chunk)
            yield chunk
