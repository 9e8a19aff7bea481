"""The OIFITS tables of several files as those of one, with no clash of names or ids."""

import itertools
import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from painter_cli.errors import InputError
from painter_cli.oifits import columns
from painter_cli.oifits.columns import TableError, extname, keyword, with_columns
from painter_cli.oifits.container import open_fits
from painter_cli.oifits.contents import Contents
from painter_cli.oifits.measurements import InputFile
from painter_cli.oifits.merge_targets import TargetList
from painter_cli.oifits.read import read_oifits
from painter_cli.oifits.tables import wavelength_table
from painter_cli.oifits.upgrade import upgraded

_NAMED_BY = {"OI_ARRAY": "ARRNAME", "OI_WAVELENGTH": "INSNAME", "OI_CORR": "CORRNAME"}
_PER_FILE = ("TELESCOP", "INSTRUME", "OBSERVER", "OBJECT", "INSMODE")  # OIFITS 2 has these say MULTI in a merger
_IMAGE_KEY = re.compile(r"(CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CROTA)\d|(CD|PC)\d_\d|WCSAXES|BUNIT|BLANK|HDUNAME")


@dataclass(frozen=True)
class Merged:
    header: fits.Header  # for an empty primary HDU
    tables: dict[tuple[int, int], fits.BinTableHDU]  # by input file and HDU index; OI_TARGET is first, at (0, 0)


class _Names:
    """Values of INSNAME, ARRNAME and CORRNAME. Equal tables share a name; others that clash get a number."""

    def __init__(self) -> None:
        self._owners: dict[tuple[str, str], Hashable] = {}

    def claim(self, key: str, name: str, owner: Hashable) -> tuple[str, bool]:
        """The name to use, and whether it is a new one."""
        candidates = itertools.chain([name], (f"{name[:60]}_{number}" for number in itertools.count(2)))
        free = next(text for text in candidates if self._owners.get((key, text), owner) == owner)
        is_new = (key, free) not in self._owners
        self._owners[key, free] = owner
        return free, is_new


def merge(files: Sequence[InputFile]) -> Merged:
    """Copy the OIFITS tables of the files. Other HDUs, and tables that cannot be understood, are left out.

    Inputs of both versions make an OIFITS 2 file.
    """
    read = [read_oifits(given.path) for given in files]
    names, targets = _Names(), TargetList(from_one=len({contents.version for contents in read}) > 1)
    tables: dict[tuple[int, int], fits.BinTableHDU] = {}
    headers = []
    for file, (given, contents) in enumerate(zip(files, read, strict=True)):
        if contents.file.sha256 != given.sha256:
            raise InputError(f"{given.path}: the file has changed since it was read")
        with open_fits(given.path) as hdus:
            headers.append((contents.version, hdus[0].header.copy(strip=True)))
            tables |= {(file, index): hdu for index, hdu in _copies(hdus, contents, names, targets)}
    version, header = max(headers, key=lambda pair: pair[0])
    for key in set(filter(_IMAGE_KEY.fullmatch, header)):
        header.remove(key, remove_all=True)
    for key in _PER_FILE:
        if key in header and len({str(other.get(key)) for _, other in headers}) > 1:
            header[key] = "MULTI"
    if any(other < version for other, _ in headers):
        newer = upgraded(list(tables.values()), lambda name: names.claim("ARRNAME", name, "unnamed")[0])
        added = [(len(files), index) for index in range(len(newer) - len(tables))]
        tables = dict(zip([*tables, *added], newer, strict=True))
    tables = {(0, 0): targets.table(version)} | tables
    seen: Counter[str] = Counter()
    for hdu in tables.values():
        seen[extname(hdu)] += 1
        hdu.header["EXTVER"] = seen[extname(hdu)]
    return Merged(header, tables)


def _copies(
    hdus: fits.HDUList, contents: Contents, names: _Names, targets: TargetList
) -> Iterator[tuple[int, fits.BinTableHDU]]:
    renamed: dict[tuple[str, str], str] = {}
    for index, hdu in enumerate(hdus):
        if key := _NAMED_BY.get(extname(hdu)):
            old = keyword(hdu, key)
            owner = (contents.file.sha256, index) if key == "CORRNAME" else np.asarray(hdu.data).tobytes()
            renamed[key, old], is_new = names.claim(key, old, owner)
            if is_new:
                copy = with_columns(hdu, [])
                copy.header[key] = renamed[key, old]
                yield index, copy
    understood = {table.block.hdu for table in contents.tables}
    for index, hdu in enumerate(hdus):
        if index not in understood and extname(hdu) not in ("OI_FLUX", "OI_INSPOL"):
            continue
        try:
            copy = _with_instrument(hdu, hdus, renamed)
            copy.data["TARGET_ID"].flat = targets.renumber(columns.target_ids(hdu), hdus, contents)
        except TableError:
            continue
        for key in ("ARRNAME", "CORRNAME"):
            if old := keyword(hdu, key):  # a table that this file lacks must not be found in another file
                copy.header[key] = renamed.get((key, old)) or names.claim(key, old, None)[0]
        yield index, copy


def _with_instrument(
    hdu: fits.BinTableHDU, hdus: fits.HDUList, renamed: dict[tuple[str, str], str]
) -> fits.BinTableHDU:
    """A copy with the new INSNAME, which in OI_INSPOL is a column."""
    if extname(hdu) == "OI_INSPOL":
        old = [str(name).strip() for name in columns.cells(hdu, "INSNAME", 1)[:, 0]]
        new = np.array([renamed.get(("INSNAME", name), name) for name in old], "S")
        return with_columns(hdu, [fits.Column("INSNAME", f"{new.itemsize}A", array=new)])
    copy = with_columns(hdu, [])
    copy.header["INSNAME"] = renamed["INSNAME", keyword(wavelength_table(hdus, hdu), "INSNAME")]
    return copy
