"""FITS plumbing: building tables, and holding any text in FITS's plain ASCII."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from painter_cli.arrays import Columns, Floats

HDU: TypeAlias = fits.PrimaryHDU | fits.ImageHDU | fits.BinTableHDU

_TYPES = {"f": ">f8", "i": ">i4", "u": ">i4", "S": "S"}
"""The type in the file of each kind of NumPy array."""
_ESCAPE = r"\\(?:u[0-9a-f]{4}|U00(?:0[0-9a-f]|10)[0-9a-f]{4})"


def escape(text: str, unsafe: str = r"[^ -~]| \Z") -> str:
    """Spell as \\uXXXX what FITS cannot hold. Python, JSON and TOML strings read that too."""
    return re.sub(f"{unsafe}|(?={_ESCAPE}).", lambda found: _spell(ord(found[0])), text)


def unescape(text: str) -> str:
    return re.sub(_ESCAPE, lambda found: chr(int(found[0][2:], 16)), text.rstrip(" "))


def _spell(code: int) -> str:
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"


def set_text(header: fits.Header, key: str, text: str) -> None:
    """Set a keyword to any text. Quotes, colons and ampersands are escaped only where readers take them for syntax."""
    value = escape(text)
    if re.search(r"'\s*/|''|:\s|&\Z", value) or (len(value) > 60 and "'" in value):
        value = escape(text, r"[^ -~]| \Z|[':&]")
    header[key] = value
    if len(header.cards[key].image) > fits.Card.length:
        header["LONGSTRN"] = ("OGIP 1.0", "long strings go on in CONTINUE cards")


def table(
    name: str, columns: Mapping[str, NDArray[Any] | Sequence[str]], units: Mapping[str, str] | None = None
) -> fits.BinTableHDU:
    """A table of arrays of numbers and lists of text."""
    stored = {key: _stored(values) for key, values in columns.items()}
    # Built from astropy's Columns, a table would have each cell of text decoded and encoded again.
    rows = np.empty(len(next(iter(stored.values()))), [(key, values.dtype) for key, values in stored.items()])
    for key, values in stored.items():
        rows[key] = values
    hdu = fits.BinTableHDU(name=name)
    hdu.data = rows  # Data given to the constructor would have it import astropy.table, which is slow.
    for key in stored:
        if unit := (units or {}).get(key):
            hdu.columns[key].unit = unit
    return hdu


def _stored(values: NDArray[Any] | Sequence[str]) -> NDArray[Any]:
    kind = values.dtype.kind if isinstance(values, np.ndarray) else "U"
    if kind == "b":  # FITS spells these as letters, and astropy takes signed bytes for such a column.
        return np.where(values, b"T", b"F").view(np.int8)
    return np.asarray(values, _TYPES[kind]) if kind in _TYPES else ascii_column(values)


def ascii_column(texts: Iterable[str]) -> NDArray[np.bytes_]:
    return np.array([escape(text) for text in texts], "S")


def read_numbers(hdu: fits.BinTableHDU) -> dict[str, Floats]:
    return {column.name: np.array(hdu.data[column.name], float) for column in hdu.columns if column.format == "D"}


def read_text_column(hdu: fits.BinTableHDU, name: str) -> list[str]:
    return [unescape(str(value)) for value in hdu.data[name]]


def read_columns(hdus: fits.HDUList, name: str) -> Columns:
    """The table that `table` wrote under that name; empty if there is none."""
    if name not in hdus:
        return {}
    return {column.name: _read_column(hdus[name], column) for column in hdus[name].columns}


def _read_column(hdu: fits.BinTableHDU, column: fits.Column) -> NDArray[Any]:
    if column.format.endswith("A"):
        return np.array(read_text_column(hdu, column.name), str)
    values = hdu.data[column.name]
    return np.array(values, values.dtype.newbyteorder("="))
