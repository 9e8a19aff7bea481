"""A stand-in for Astropy's HDUs, with which the OIFITS reader reads most files several times as fast.

Astropy spends most of a small file's time on describing its columns. This knows only plain binary tables, and offers
only what the reader asks of an HDU. Anything else raises, and the caller then turns to Astropy.
"""

import io
import re
from dataclasses import dataclass
from functools import cached_property
from typing import IO

import numpy as np

from painter_cli.oifits.headers import BLOCK, Header, UnusualError, data_bytes, padded, read_header

_TYPES = dict(L="i1", B="u1", I=">i2", J=">i4", K=">i8", E=">f4", D=">f8", C=">c8", M=">c16")  # noqa: C408
_FORM = re.compile(rf"\s*(\d*)([A{''.join(_TYPES)}])")


def logical(stored: np.ndarray) -> np.ndarray:
    """The bytes of a logical column as booleans. FITS wants T and F, but some programs write 1 or -1 and 0."""
    return ~np.isin(stored, list(b"Ff0 \0"))


@dataclass(frozen=True)
class _Column:
    number: int
    code: str  # the letter of its TFORM
    count: int
    header: Header

    @property
    def unit(self) -> str | None:
        return self.header.get(f"TUNIT{self.number}")

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(f"S{self.count}" if self.code == "A" else (_TYPES[self.code], (self.count,)))


class _Columns(dict[str, _Column]):
    """By their names in upper case."""

    @property
    def names(self) -> list[str]:
        return list(self)


class _Rows:
    def __init__(self, columns: _Columns, content: bytes, count: int, width: int) -> None:
        row = np.dtype([(name, column.dtype) for name, column in columns.items()])
        if row.itemsize != width:
            raise UnusualError("the columns do not add up to the length of a row")
        self._columns, self._rows, self.itemsize = columns, np.frombuffer(content, row, count), width

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, name: str) -> np.ndarray:
        column, values = self._columns[name], self._rows[name]
        special = ("TSCAL", "TZERO", "TDIM") if column.code == "A" else ("TSCAL", "TZERO")
        if any(f"{key}{column.number}" in column.header for key in special):
            raise UnusualError(f"the column {name} is scaled, or holds several texts in a row")
        return logical(values) if column.code == "L" else values


class QuickHdu:
    def __init__(self, header: Header, stream: IO[bytes], start: int, size: int) -> None:
        self.header, self.size = header, size
        self._stream, self._start = stream, start


class QuickTable(QuickHdu):
    @cached_property
    def columns(self) -> _Columns:
        columns = _Columns()
        for number in range(1, self.header["TFIELDS"] + 1):
            name, form = self.header[f"TTYPE{number}"].upper(), _FORM.fullmatch(self.header[f"TFORM{number}"])
            if not form or name in columns:
                raise UnusualError(f"the column {name}")
            columns[name] = _Column(number, form[2], int(form[1] or 1), self.header)
        return columns

    @cached_property
    def data(self) -> _Rows:
        self._stream.seek(self._start)
        return _Rows(self.columns, self._stream.read(self.size), self.header["NAXIS2"], self.header["NAXIS1"])


def quick_hdus(stream: IO[bytes]) -> list[QuickHdu]:
    """The HDUs of a file that has at most some white space after them. Their data are read on demand."""
    end, place = stream.seek(0, io.SEEK_END), stream.seek(0)
    hdus: list[QuickHdu] = []
    while place < end:
        header = read_header(stream.read)
        if header is None or ("XTENSION" if hdus else "SIMPLE") not in header or (size := data_bytes(header)) is None:
            raise UnusualError("a header cannot be read")
        if not header.is_plain:
            raise UnusualError("a header has characters that the standard does not allow")
        if header.get("XTENSION", "IMAGE") not in ("IMAGE", "BINTABLE") or "ZIMAGE" in header:
            raise UnusualError("an extension is neither a plain image nor a binary table")
        kind = QuickTable if header.get("XTENSION") == "BINTABLE" else QuickHdu
        hdus.append(kind(header, stream, stream.tell(), size))
        place = stream.seek(padded(size), io.SEEK_CUR)
        if 0 < end - place < BLOCK and stream.read().isspace():
            break
    if place > end or not hdus:
        raise UnusualError("the file ends early")
    return hdus
