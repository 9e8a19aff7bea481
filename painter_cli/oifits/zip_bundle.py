"""The members of a zip file, none of which can expand beyond the size that it states."""

import bz2
import copy
import io
import stat
import zipfile
import zlib
from contextlib import ExitStack
from typing import IO, Any

from painter_cli.oifits.members import Member, member_name

_STEP_BYTES = 4096  # The zipfile module expands all that it reads at once, and LZMA makes up to 30 MB of this many.


class ZipBundle:
    def __init__(self, stream: IO[bytes], files: ExitStack) -> None:
        self._zip = files.enter_context(zipfile.ZipFile(stream))
        self._entries = {member_name(entry.filename): entry for entry in self._zip.infolist() if not entry.is_dir()}
        self.members = {
            name: Member(name, entry.file_size, not stat.S_ISLNK(entry.external_attr >> 16))
            for name, entry in self._entries.items()
        }

    def read(self, name: str) -> bytes:
        entry, content = self._entries[name], io.BytesIO()
        with ExitStack() as streams:
            stream = self._open(entry, streams)
            while content.tell() <= entry.file_size and (chunk := stream.read(_STEP_BYTES)):
                content.write(chunk)
        if content.tell() != entry.file_size or zlib.crc32(content.getvalue()) != entry.CRC:
            raise zipfile.BadZipFile("its size or checksum is not what the zip file states")
        return content.getvalue()

    def _open(self, entry: zipfile.ZipInfo, streams: ExitStack) -> Any:
        """One step of bzip2 may hold gigabytes, so such a member is taken as it is stored and expanded here."""
        if entry.compress_type != zipfile.ZIP_BZIP2:
            return streams.enter_context(self._zip.open(entry))
        stored = copy.copy(entry)
        stored.compress_type, stored.file_size = zipfile.ZIP_STORED, entry.compress_size
        del stored.CRC  # That is the checksum of the expanded bytes.
        return streams.enter_context(bz2.open(streams.enter_context(self._zip.open(stored))))
