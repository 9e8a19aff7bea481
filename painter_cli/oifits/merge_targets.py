"""One OI_TARGET table for several files."""

from contextlib import suppress
from typing import Any

import numpy as np
from astropy.io import fits

from painter_cli.arrays import Integers
from painter_cli.oifits import columns
from painter_cli.oifits.columns import TableError
from painter_cli.oifits.contents import Contents
from painter_cli.oifits.measurements import Target

# Name, format ("A" is text of any width), unit, and the value for a file that lacks the column.
_COLUMNS = (
    ("TARGET_ID", "I", None, 0),
    ("TARGET", "A", None, ""),
    ("RAEP0", "D", "deg", 0.0),
    ("DECEP0", "D", "deg", 0.0),
    ("EQUINOX", "E", "yr", 2000.0),
    ("RA_ERR", "D", "deg", 0.0),
    ("DEC_ERR", "D", "deg", 0.0),
    ("SYSVEL", "D", "m/s", 0.0),
    ("VELTYP", "A", None, "UNKNOWN"),
    ("VELDEF", "A", None, "OPTICAL"),
    ("PMRA", "D", "deg/yr", 0.0),
    ("PMDEC", "D", "deg/yr", 0.0),
    ("PMRA_ERR", "D", "deg/yr", 0.0),
    ("PMDEC_ERR", "D", "deg/yr", 0.0),
    ("PARALLAX", "E", "deg", 0.0),
    ("PARA_ERR", "E", "deg", 0.0),
    ("SPECTYP", "A", None, ""),
    ("CATEGORY", "A", None, "SCI"),  # only in OIFITS 2
)


class TargetList:
    """A row for each name in use. A target keeps its id unless another has taken it."""

    def __init__(self, from_one: bool = False) -> None:
        """With `from_one`, no id is below 1, as OIFITS 2 demands."""
        self._from_one = from_one
        self._rows: dict[str, dict[str, Any]] = {}

    def renumber(self, ids: Integers, hdus: fits.HDUList, contents: Contents) -> Integers:
        """The merged file's TARGET_ID for each of these ids of one file."""
        distinct, position = np.unique(ids, return_inverse=True)
        return np.array([self._add(number, hdus, contents) for number in distinct.tolist()], int)[position]

    def table(self, version: int) -> fits.BinTableHDU:
        made = []
        for name, form, unit, default in _COLUMNS if version > 1 else _COLUMNS[:-1]:
            values = [row.get(name, default) for row in self._rows.values()]
            if form == "A":
                values = [_ascii(value) for value in values]
                form = f"{max(3 if name == 'CATEGORY' else 8 if name[:3] == 'VEL' else 16, *map(len, values))}A"
            made.append(fits.Column(name, form, unit, array=values))
        hdu = fits.BinTableHDU.from_columns(made, name="OI_TARGET")
        hdu.header["OI_REVN"] = version
        return hdu

    def _add(self, number: int, hdus: fits.HDUList, contents: Contents) -> int:
        target = contents.targets.get(number, Target(f"TARGET_ID {number}", 0.0, 0.0))
        if target.name not in self._rows:
            taken = {row["TARGET_ID"] for row in self._rows.values()}
            own = {"TARGET": target.name, "RAEP0": target.ra_deg, "DECEP0": target.dec_deg, "EQUINOX": 2000.0}
            refused = number in taken or (self._from_one and number < 1)
            own["TARGET_ID"] = max(taken | {0}) + 1 if refused else number
            self._rows[target.name] = _listed_row(hdus, number) | own
        return self._rows[target.name]["TARGET_ID"]


def _listed_row(hdus: fits.HDUList, number: int) -> dict[str, Any]:
    """Whatever can be read of this id's row."""
    row = {}
    for hdu in hdus:
        if columns.extname(hdu) == "OI_TARGET":
            for name, form, _, _ in _COLUMNS:
                with suppress(TableError, IndexError):
                    read = columns.cells if form == "A" else columns.numbers
                    row[name] = read(hdu, name, 1)[columns.target_ids(hdu) == number][0, 0]
    return row


def _ascii(value: str | bytes) -> str:
    text = value.decode("latin-1") if isinstance(value, bytes) else str(value)
    return text.partition("\0")[0].strip().encode("ascii", "backslashreplace").decode()
