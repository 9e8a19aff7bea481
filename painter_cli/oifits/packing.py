"""Compressed files, expanded in memory and only as far as their FITS headers justify."""

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from painter_cli.errors import InputError
from painter_cli.oifits.headers import BLOCK, data_bytes, padded, read_header
from painter_cli.oifits.xz import XzReader

MOST_BYTES = 2**30
"""The most that one packed file may expand to. The largest OIFITS files are about a tenth of this."""

DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError)
"""What the decompressors raise on bytes that make no sense."""

_FORMATS = {b"\x1f\x8b": "gzip", b"BZh": "bzip2", b"\xfd7zXZ\0": "xz", b"\x1f\x9d": "Unix compress"}
_CHUNK_BYTES = 2**20


class TooLargeError(InputError):
    """A packed file would expand beyond MOST_BYTES."""

    def __init__(self, message: str | Path) -> None:
        limit = f"expands to more than the limit of {MOST_BYTES / 2**30:g} GiB; if it is wanted, unpack it first"
        super().__init__(f"{message}: {limit}" if isinstance(message, Path) else message)


def packing_of(stream: IO[bytes]) -> str:
    """The name of the compression, told by the first bytes and never by a file's name; empty if there is none."""
    start = stream.read(max(map(len, _FORMATS)))
    stream.seek(0)
    return next((name for magic, name in _FORMATS.items() if start.startswith(magic)), "")


def decompressor(stream: IO[bytes]) -> IO[bytes]:
    """The stream's content, expanded as it is read."""
    packing = packing_of(stream)
    if packing == "Unix compress":
        from uncompresspy import LZWFile

        return io.BufferedReader(LZWFile(stream, warn_truncation=False))
    if packing == "xz":
        return io.BufferedReader(XzReader(stream))
    readers: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open}
    return readers[packing](stream) if packing else stream


def read_chunk(stream: Any, most: int = _CHUNK_BYTES) -> bytes:
    """Some more of a decompressor's bytes, or none at their end. Stray bytes may follow a gzip stream."""
    try:
        return stream.read1(min(most, _CHUNK_BYTES))
    except gzip.BadGzipFile as error:
        if str(error).startswith("Not a gzipped file"):
            return b""
        raise


def expanded(path: Path, stream: IO[bytes]) -> io.BytesIO:
    """The FITS file in a compressed stream. Of any other content, only the first block is expanded."""
    with _damage_named(path, packing_of(stream)):
        copy = _Copy(path, decompressor(stream))
        if copy.read(BLOCK).startswith(b"SIMPLE"):
            copy.place = 0
            while (header := read_header(copy.read)) and (size := data_bytes(header)) is not None:
                copy.skip(padded(size))
            copy.finish()
    copy.content.seek(0)
    return copy.content


class _Copy:
    """Keeps all that is read of a decompressor, and refuses to go beyond the limit before it expands any more."""

    def __init__(self, path: Path, source: IO[bytes]) -> None:
        self._path, self._source = path, source
        self.content, self.place = io.BytesIO(), 0

    def read(self, count: int) -> bytes:
        start = self.place
        self.skip(count)
        self.content.seek(start)
        return self.content.read(count)

    def skip(self, count: int) -> None:
        self.place += count
        if self.place > MOST_BYTES:
            raise TooLargeError(self._path)
        self.content.seek(0, io.SEEK_END)
        while (missing := self.place - self.content.tell()) > 0 and (chunk := read_chunk(self._source, missing)):
            self.content.write(chunk)

    def finish(self) -> None:
        """Read on to the end, where the decompressor verifies its checksum."""
        while self.content.seek(0, io.SEEK_END) >= self.place:
            self.skip(_CHUNK_BYTES)


@contextmanager
def _damage_named(path: Path, packing: str) -> Iterator[None]:
    try:
        yield
    except EOFError as error:
        raise InputError(f"{path}: truncated {packing} file") from error
    except DAMAGE as error:
        raise InputError(f"{path}: damaged {packing} file ({error})") from error
