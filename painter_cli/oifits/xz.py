"""An xz reader that allows the padding which the format permits after each stream, as `lzma.open` does not."""

import io
import lzma
from typing import IO, Any

_CHUNK_BYTES = 2**16
_MOST_MEMORY = 2**28  # A header may ask for a dictionary of 4 GiB, where `xz -9` needs 64 MiB.


class XzReader(io.RawIOBase):
    def __init__(self, stored: IO[bytes]) -> None:
        self._stored, self._stream = stored, lzma.LZMADecompressor(lzma.FORMAT_XZ, _MOST_MEMORY)
        self._ended = False

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._ended:
            packed = b""
            if self._stream.eof:
                packed = self._next_stream()
            elif self._stream.needs_input and not (packed := self._stored.read(_CHUNK_BYTES)):
                raise EOFError("it ends within an xz stream")
            if not self._ended and (content := self._stream.decompress(packed, len(buffer))):
                buffer[: len(content)] = content
                return len(content)
        return 0

    def _next_stream(self) -> bytes:
        """The first bytes after the padding. Stray bytes that begin no stream end the file, as they do for gzip."""
        start = self._stream.unused_data.lstrip(b"\0")
        while not start and (chunk := self._stored.read(_CHUNK_BYTES)):
            start = chunk.lstrip(b"\0")
        self._stream, self._ended = lzma.LZMADecompressor(lzma.FORMAT_XZ, _MOST_MEMORY), not start.startswith(b"\xfd")
        return start
