"""Tables of OIFITS 1 as OIFITS 2 wants them, for a file that merges inputs of both versions."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from astropy.io import fits

from painter_cli.oifits import columns
from painter_cli.oifits.columns import TableError, extname, keyword, with_columns
from painter_cli.oifits.observables import KIND_OF_TABLE
from painter_cli.oifits.write import array_table
from painter_cli.oifits.write_tables import full_map, map_fits

_SECOND_REVISION = ("OI_ARRAY", "OI_WAVELENGTH", *KIND_OF_TABLE)  # The other tables are new in OIFITS 2.


def upgraded(tables: Sequence[fits.BinTableHDU], free_name: Callable[[str], str]) -> list[fits.BinTableHDU]:
    """The tables in their order, followed by any OI_ARRAY that they lack. `free_name` gives an unused ARRNAME."""
    tables = [_with_map(_with_field_of_view(hdu)) for hdu in tables]
    for hdu in tables:
        if extname(hdu) in _SECOND_REVISION:
            hdu.header["OI_REVN"] = 2
        if extname(hdu) == "OI_FLUX":  # Pipelines wrote this table before the standard had settled it.
            hdu.header["OI_REVN"] = 1
            hdu.header.setdefault("CALSTAT", "U")
            if columns.has(hdu, "FLUX") and not columns.has(hdu, "FLUXDATA"):
                hdu.columns.change_name(hdu.columns["FLUX"].name, "FLUXDATA")
        if extname(hdu) in KIND_OF_TABLE and columns.has(hdu, "TIME"):
            hdu.data["TIME"] = 0  # OIFITS 2 keeps the time in MJD alone.
    by_array: dict[str, list[fits.BinTableHDU]] = {}
    for hdu in tables:
        if extname(hdu) in KIND_OF_TABLE and not keyword(hdu, "ARRNAME"):
            hdu.header["ARRNAME"] = free_name("UNKNOWN")
        if keyword(hdu, "ARRNAME") and columns.has(hdu, "STA_INDEX"):
            by_array.setdefault(keyword(hdu, "ARRNAME"), []).append(hdu)
    for name, users in by_array.items():
        with suppress(TableError):
            tables += _number_stations(name, users)
    return tables


def _number_stations(name: str, users: Sequence[fits.BinTableHDU]) -> list[fits.BinTableHDU]:
    """Make the stations of one array count from 1. If its OI_ARRAY is missing, give one with no positions."""
    indices = np.unique(np.concatenate([columns.numbers(hdu, "STA_INDEX").ravel() for hdu in users])).astype(int)
    shift = 1 - int(indices.min(initial=1))
    for hdu in users:
        hdu.data["STA_INDEX"] += shift
    if any(extname(hdu) == "OI_ARRAY" for hdu in users):
        return []
    array = array_table({str(index): np.zeros(3) for index in indices.tolist()}, name)
    array.data["STA_INDEX"] = indices + shift
    array.data["DIAMETER"] = array.data["FOV"] = array.header["ARRAYX"] = 0.0
    return [array]


def _with_field_of_view(hdu: fits.BinTableHDU) -> fits.BinTableHDU:
    """OIFITS 1 gives no field of view, so it is written as 0."""
    if extname(hdu) != "OI_ARRAY":
        return hdu
    unknown = (
        fits.Column("FOV", "D", "arcsec", array=np.zeros(len(hdu.data))),
        fits.Column("FOVTYPE", "6A", array=["FWHM"] * len(hdu.data)),
    )
    return with_columns(hdu, [column for column in unknown if not columns.has(hdu, column.name)])


def _with_map(hdu: fits.BinTableHDU) -> fits.BinTableHDU:
    """A differential table needs a VISREFMAP. It gets the one that painter assumed: a fit over all the channels."""
    meanings = keyword(hdu, "AMPTYP").lower(), keyword(hdu, "PHITYP").lower()
    if extname(hdu) != "OI_VIS" or "differential" not in meanings or columns.has(hdu, "VISREFMAP"):
        return hdu
    rows, channels = columns.cells(hdu, "VISPHI").shape
    if not map_fits(rows, channels):
        return hdu
    column = fits.Column("VISREFMAP", f"{channels**2}L", dim=f"({channels},{channels})", array=full_map(rows, channels))
    hdu = with_columns(hdu, [column])
    if meanings[1] != "absolute":
        hdu.header.setdefault("PHITYP", ("differential", "assumed by painter"))
        hdu.header.setdefault("PHIORDER", (1, "assumed by painter"))
    return hdu
