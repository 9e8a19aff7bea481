"""Reading OIFITS 1 and 2. Every HDU is walked, and names and ids are resolved within their own file."""

import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits

from painter_cli.errors import InputError
from painter_cli.oifits import pipelines
from painter_cli.oifits.columns import TableError, extname, keyword
from painter_cli.oifits.container import open_fits
from painter_cli.oifits.contents import Contents, FluxTable, Table
from painter_cli.oifits.frames import read_frame
from painter_cli.oifits.measurements import InputFile
from painter_cli.oifits.observables import KIND_OF_TABLE
from painter_cli.oifits.quick_hdus import quick_hdus
from painter_cli.oifits.references import MOST_REFERENCES
from painter_cli.oifits.stored import open_expanded, stored_digest
from painter_cli.oifits.tables import HIGH_ORDER, read_amplitudes, read_flux, read_table, wavelength_table
from painter_cli.oifits.targets import read_targets

_MEASUREMENTS = {*KIND_OF_TABLE, "OI_FLUX"}
_OIFITS_TABLES = {*_MEASUREMENTS, "OI_TARGET", "OI_ARRAY", "OI_WAVELENGTH"}


def read_oifits(path: Path, file: int = 0) -> Contents:
    """Read one file, which is number `file` among the inputs. A table that makes no sense is left with a warning."""
    # Astropy alone judges a file that is in any way unusual or broken.
    with open_expanded(path) as stream, suppress(Exception), warnings.catch_warnings(action="ignore"):
        return read_contents(quick_hdus(stream), InputFile(path, stored_digest(path)), file)
    with open_fits(path) as hdus:
        return read_contents(hdus, InputFile(path, stored_digest(path)), file)


def read_contents(hdus: fits.HDUList, source: InputFile, file: int = 0) -> Contents:
    """The same from a file that is open already."""
    path = source.path
    if not looks_like_oifits(hdus):
        raise InputError(f"{path}: a FITS file, but not OIFITS: it has no OI_VIS2, OI_T3 or OI_VIS table")
    if not any(extname(hdu) in _MEASUREMENTS for hdu in hdus):
        raise InputError(f"{path}: truncated or incomplete OIFITS file: it has no OI_VIS2, OI_T3 or OI_VIS table")
    tables, amplitudes, fluxes, remarks = _read_measurements(hdus, file)
    used = {int(number) for table in tables for number in np.unique(table.target_id)}
    try:
        targets = read_targets(hdus, used)
    except TableError as error:
        raise InputError(f"{path}: OI_TARGET is damaged: {error}") from error
    if raw := pipelines.facts_of(hdus[0]).raw:
        remarks.append(f"the data are uncalibrated ({raw}), so the image will be wrong")
    frame = read_frame(hdus[0], remarks)
    version = 2 if keyword(hdus[0], "CONTENT").upper() == "OIFITS2" else 1
    messages = tuple(f"{path}: {remark}" for remark in remarks)
    measurements = tuple(tables), tuple(amplitudes), tuple(fluxes)
    return Contents(source, version, bool(raw), targets, *measurements, messages, frame)


def looks_like_oifits(hdus: fits.HDUList) -> bool:
    announced = len(hdus) == 1 and keyword(hdus[0], "CONTENT").upper() == "OIFITS2" and not hdus[0].size
    return announced or any(extname(hdu) in _OIFITS_TABLES for hdu in hdus)


def _read_measurements(hdus: fits.HDUList, file: int) -> tuple[list[Table], list[Table], list[FluxTable], list[str]]:
    """The tables, amplitudes and fluxes of `Contents`, and remarks on them."""
    tables, amplitudes, fluxes, remarks = [], [], [], []
    for index, hdu in enumerate(hdus):
        name = extname(hdu)
        if name not in _MEASUREMENTS or not hdu.header["NAXIS2"]:
            continue
        try:
            grid = wavelength_table(hdus, hdu)
            if name == "OI_FLUX":
                fluxes.append(read_flux(hdus[0], hdu, grid))
                continue
            table = read_table(hdus, grid, KIND_OF_TABLE[name], file, index)
        except TableError as error:
            remarks.append(f"{name} (HDU {index}) is passed over: {error}")
            continue
        tables.append(_with_correlations(table, hdus, remarks))
        if name == "OI_VIS" and (amplitude := read_amplitudes(hdus, grid, file, index)):
            amplitudes.append(_with_correlations(amplitude, hdus, remarks))
        if HIGH_ORDER in dict(table.cuts):
            needs = f"a VISREFMAP of at most {MOST_REFERENCES} references a channel"
            remarks.append(f"OI_VIS (HDU {index}): its VISPHI is dropped, because a {HIGH_ORDER} needs {needs}")
    return tables, amplitudes, fluxes, remarks


def _with_correlations(table: Table, hdus: fits.HDUList, remarks: list[str]) -> Table:
    block = table.block
    if not keyword(hdus[block.hdu], "CORRNAME"):
        return table
    from painter_cli.oifits.correlations import read_loadings  # SciPy is slow to import, and few files need it.

    try:
        loadings, between_rows = read_loadings(hdus, block)
        return replace(table.changed(loadings=loadings), correlated_rows=between_rows)
    except TableError as error:
        remarks.append(f"{block.extname} (HDU {block.hdu}): {block.columns[0]} is taken as uncorrelated: {error}")
        return table
