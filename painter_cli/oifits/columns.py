"""Keywords and columns of a FITS table, in the shape and unit that the standard means them to have."""

import math
from collections.abc import Sequence

import numpy as np
from astropy.io import fits

from painter_cli.arrays import Booleans, Floats, Integers
from painter_cli.oifits.quick_hdus import QuickTable, logical
from painter_cli.units import metres_per

_JD_OF_MJD_ZERO = 2400000.5


class TableError(Exception):
    """One table cannot be understood; the rest of its file may be sound."""


def keyword(hdu: fits.BinTableHDU, name: str) -> str:
    """The value as trimmed text; empty if it is absent or unreadable."""
    try:
        value = hdu.header.get(name)
    except fits.VerifyError:
        return ""
    return "" if value is None else str(value).strip()


def extname(hdu: fits.BinTableHDU) -> str:
    """Empty for anything but a binary table."""
    return keyword(hdu, "EXTNAME").upper() if isinstance(hdu, fits.BinTableHDU | QuickTable) else ""


def has(hdu: fits.BinTableHDU, name: str) -> bool:
    return name in (given.upper() for given in hdu.columns.names)


def unit(hdu: fits.BinTableHDU, name: str) -> str:
    return str(hdu.columns[name].unit or "").strip()


def cells(hdu: fits.BinTableHDU, name: str, width: int | None = None) -> np.ndarray:
    """A column as (row, width), whatever its TDIM."""
    if not has(hdu, name):
        raise TableError(f"it has no column {name}")
    if hdu.data.itemsize != hdu.header["NAXIS1"]:
        raise TableError("its columns do not add up to the length of a row")
    column = _column(hdu, name)
    if column.dtype == object:  # arrays of variable length
        if len({len(cell) for cell in column}) > 1:
            raise TableError(f"the rows of {name} differ in length")
        column = np.array([np.asarray(cell) for cell in column])
    found = math.prod(column.shape[1:])
    if width not in (None, found):
        raise TableError(f"{name} has {found} values a row where {width} are due")
    return np.asarray(column).reshape(len(column), found)


def _column(hdu: fits.BinTableHDU, name: str) -> np.ndarray:
    """Astropy takes a logical byte of 1 for false, so the stored bytes of such a column are looked at too."""
    column = hdu.data[name]
    if column.dtype != bool or isinstance(hdu, QuickTable):
        return column
    stored = hdu.data.view(np.ndarray)[hdu.columns[name].name].reshape(column.shape)
    return column | (logical(stored) & (stored != ord("T")))  # A T that is false has been edited since it was read.


def numbers(hdu: fits.BinTableHDU, name: str, width: int | None = None) -> Floats:
    """(row, width), float64."""
    try:
        return cells(hdu, name, width).astype(float)
    except ValueError as error:
        raise TableError(f"{name} does not hold numbers") from error


def radians(hdu: fits.BinTableHDU, name: str, width: int) -> Floats:
    values = numbers(hdu, name, width)
    return values if in_radians(hdu, name) else np.radians(values)


def in_radians(hdu: fits.BinTableHDU, name: str) -> bool:
    return unit(hdu, name).lower().startswith("rad")


def metres(hdu: fits.BinTableHDU, name: str, width: int | None = None) -> Floats:
    """(row, width) of a column of wavelengths or baselines."""
    return numbers(hdu, name, width) * length_scale(hdu, name)


def length_scale(hdu: fits.BinTableHDU, name: str) -> float:
    """Metres in the column's TUNIT, which is the metre if there is none."""
    if (scale := metres_per(unit(hdu, name).strip("[]().") or "m")) is None:
        raise TableError(f"the TUNIT of {name} is {unit(hdu, name)!r}, which is not a known length")
    return scale


def flags(hdu: fits.BinTableHDU, width: int) -> Booleans:
    """(row, width). A NUL byte is false, as is a missing column; a single flag covers its row."""
    shape = (len(hdu.data), width)
    if not has(hdu, "FLAG"):
        return np.zeros(shape, bool)
    given = cells(hdu, "FLAG")
    return np.broadcast_to(given if given.shape[1] == 1 else cells(hdu, "FLAG", width), shape).astype(bool)


def target_ids(hdu: fits.BinTableHDU) -> Integers:
    return numbers(hdu, "TARGET_ID", 1)[:, 0].astype(int)


def dates(hdu: fits.BinTableHDU) -> Floats:
    """MJD of each row; NaN where it is absent or 0. A Julian date is converted."""
    mjd = numbers(hdu, "MJD", 1)[:, 0] if has(hdu, "MJD") else np.zeros(len(hdu.data))
    mjd = np.where(mjd > _JD_OF_MJD_ZERO, mjd - _JD_OF_MJD_ZERO, mjd)
    return np.where((mjd > 1) & (mjd < 1e6), mjd, np.nan)


def text(cell: list[str | bytes]) -> str:
    """A name as one trimmed line. FITS allows only ASCII, but UTF-8 and Latin-1 get written."""
    raw = b"".join(part if isinstance(part, bytes) else str(part).encode() for part in cell).partition(b"\0")[0]
    try:
        name = raw.decode()
    except UnicodeDecodeError:
        name = raw.decode("latin-1")
    return "".join(character if character.isprintable() else " " for character in name).strip()


def with_columns(hdu: fits.BinTableHDU, new: Sequence[fits.Column], drop_prefix: str | None = None) -> fits.BinTableHDU:
    """A copy in which new columns take the place of their namesakes, or else come last."""
    kept = {c.name.upper(): c for c in hdu.columns if not (drop_prefix and c.name.upper().startswith(drop_prefix))}
    for column in kept.values():
        column.array = _column(hdu, column.name)
    return fits.BinTableHDU.from_columns(list((kept | {c.name: c for c in new}).values()), hdu.header)
