"""FITS plumbing: building tables, and holding any text in FITS's plain ASCII."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from painter_cli.arrays import Columns, Floats, Integers
from painter_cli.oifits.headers import padded

HDU: TypeAlias = fits.PrimaryHDU | fits.ImageHDU | fits.BinTableHDU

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
    """A table of arrays of numbers and lists of text.

    It is made from its bytes, since Astropy takes longer to describe a column than to write a whole image.
    """
    stored = {key: _stored(values) for key, values in columns.items()}
    rows = np.rec.fromarrays([values for _, values in stored.values()])
    cards: list[tuple[Any, ...]] = [
        ("XTENSION", "BINTABLE", "binary table extension"),
        ("BITPIX", 8, "array data type"),
        ("NAXIS", 2, "number of array dimensions"),
        ("NAXIS1", rows.itemsize, "length of dimension 1"),
        ("NAXIS2", len(rows), "length of dimension 2"),
        ("PCOUNT", 0, "number of group parameters"),
        ("GCOUNT", 1, "number of groups"),
        ("TFIELDS", len(stored), "number of table fields"),
    ]
    for number, (key, (form, _)) in enumerate(stored.items(), 1):
        cards += [(f"TTYPE{number}", key), (f"TFORM{number}", form)]
        if units and units.get(key):
            cards.append((f"TUNIT{number}", units[key]))
    header = fits.Header([*cards, ("EXTNAME", name, "extension name")]).tostring().encode()
    return fits.BinTableHDU.fromstring(header + rows.tobytes().ljust(padded(rows.nbytes), b"\0"))


def _stored(values: NDArray[Any] | Sequence[str]) -> tuple[str, NDArray[Any]]:
    """A column's TFORM, and its values as the file holds them."""
    if isinstance(values, np.ndarray) and values.dtype.kind == "b":
        return "L", np.where(values, b"T", b"F")
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiu":
        return ("D", values.astype(">f8")) if values.dtype.kind == "f" else ("J", values.astype(">i4"))
    text = values if isinstance(values, np.ndarray) and values.dtype.kind == "S" else ascii_column(values)
    return f"{text.itemsize}A", text


def ascii_column(texts: Iterable[str]) -> NDArray[np.bytes_]:
    return np.array([escape(text) for text in texts], "S")


def read_numbers(hdu: fits.BinTableHDU) -> dict[str, Floats]:
    return {column.name: np.array(hdu.data[column.name], float) for column in hdu.columns if column.format == "D"}


def read_text_column(hdu: fits.BinTableHDU, name: str, rows: Integers | slice = slice(None)) -> list[str]:
    return [unescape(text) for text in np.asarray(hdu.data[name][rows]).astype(str).tolist()]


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
