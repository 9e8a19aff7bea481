"""One table of measurements as plain arrays."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from astropy.io import fits

from painter_cli.arrays import Floats, Texts
from painter_cli.oifits import columns, pipelines
from painter_cli.oifits.columns import TableError, keyword
from painter_cli.oifits.contents import FluxTable, Table
from painter_cli.oifits.measurements import Block
from painter_cli.oifits.observables import OBSERVABLES, Kind, wrap
from painter_cli.oifits.references import has_many_references, read_map, read_order
from painter_cli.oifits.squares import squared

HIGH_ORDER = "PHIORDER above 1"
_HUGE = 1e30  # A number beyond this, or an error below its inverse, is filler whose square may overflow.
_LONGEST_WAVE = 0.05  # A wavelength of more metres than this must be in some other unit.


def wavelength_table(hdus: fits.HDUList, hdu: fits.BinTableHDU) -> fits.BinTableHDU:
    """The OI_WAVELENGTH that a table refers to. If the file has only one, that is it, whatever its name."""
    grids = [other for other in hdus if columns.extname(other) == "OI_WAVELENGTH"]
    name = keyword(hdu, "INSNAME")
    named = (
        [grid for grid in grids if keyword(grid, "INSNAME") == name]
        or [grid for grid in grids if keyword(grid, "INSNAME").casefold() == name.casefold()]
        or (grids if len(grids) == 1 else [])
    )
    if not named:
        raise TableError(f"no OI_WAVELENGTH table has its INSNAME, {name!r}")
    if len({columns.metres(grid, "EFF_WAVE").tobytes() for grid in named}) > 1:
        raise TableError(f"several different OI_WAVELENGTH tables have its INSNAME, {name!r}")
    return named[0]


def read_table(hdus: fits.HDUList, grid: fits.BinTableHDU, kind: Kind, file: int, index: int) -> Table:
    """Every row of an OI_VIS2, OI_T3 or OI_VIS. Unusable entries get harmless finite numbers."""
    hdu, observable = hdus[index], OBSERVABLES[kind]
    channels = len(_channels(grid)[0])
    read = columns.radians if observable.is_phase else columns.numbers
    value, error = (read(hdu, name, channels) for name in observable.columns)
    table = _screened(hdus, grid, kind, file, index, value, error)
    if observable.is_phase:
        table = table.changed(value=wrap(table.block.value))
    return _with_phase_model(table, hdu) if kind == "visphi" else table


def read_amplitudes(hdus: fits.HDUList, grid: fits.BinTableHDU, file: int, index: int) -> Table | None:
    """The VISAMP of an OI_VIS, squared. None if it is absent or null, or is differential and so has no scale."""
    hdu, meaning = hdus[index], keyword(hdus[index], "AMPTYP").lower()
    try:
        value, error = (columns.numbers(hdu, name, len(_channels(grid)[0])) for name in ("VISAMP", "VISAMPERR"))
    except TableError:
        return None
    if meaning == "differential" or not np.any((np.abs(value) > 0) & (error > 0)):
        return None
    table = _screened(hdus, grid, "v2", file, index, value, error)
    value, error = squared(table.block.value, table.block.error)
    table = table.changed(value=value, error=error, given_error=error, amplitude="visamp")
    unit = columns.unit(hdu, "VISAMP")
    is_flux = meaning.startswith("corr") or unit.lower().endswith("jy")
    return replace(table, described=is_flux or meaning == "absolute", flux_rows=is_flux, unit=unit)


def _screened(
    hdus: fits.HDUList, grid: fits.BinTableHDU, kind: Kind, file: int, index: int, value: Floats, error: Floats
) -> Table:
    """The table of these values and errors, with the reason for each that is unusable."""
    hdu, (wave, band) = hdus[index], _channels(grid)
    uv = _legs(hdu, kind)
    uv[~(np.abs(uv) < _HUGE)] = np.nan
    length = np.linalg.norm(uv, axis=2)
    faults = {
        "flagged": columns.flags(hdu, len(wave)),
        "value not finite": ~(np.abs(value) < _HUGE),
        "error not finite or not above 0": ~((error > 1 / _HUGE) & (error < _HUGE)),
        "no wavelength": np.isnan(wave),
        "no baseline": np.any(~np.isfinite(length) | (length == 0), axis=1, keepdims=True),
    }
    block = Block(
        kind=kind,
        instrument=keyword(hdu, "INSNAME"),
        value=value,
        error=error,
        usable=np.ones(value.shape, bool),
        wave=np.where(np.isnan(wave), np.nanmedian(wave), wave),
        band=band,
        uv=np.where(np.isfinite(uv), uv, 0.0),
        mjd=columns.dates(hdu),
        file=file,
        hdu=index,
        rows=np.arange(len(value)),
        array=keyword(hdu, "ARRNAME"),
        stations=_stations(hdus, hdu, max(OBSERVABLES[kind].legs, 2)),
    )
    table = Table(block, columns.target_ids(hdu))
    for reason, mask in faults.items():
        table = table.without(mask, reason)
    sound = table.block.usable
    value, error = np.where(sound, value, 0.0), np.where(sound, error, 1.0)
    return _with_facts(table.changed(value=value, error=error, given_error=error), hdus[0], hdu)


def _with_facts(table: Table, primary: fits.PrimaryHDU, hdu: fits.BinTableHDU) -> Table:
    """The table with what is known of its pipeline."""
    facts = pipelines.facts_of(primary, hdu, table.block.waveband)
    widening = pipelines.widening(table.block, facts, primary)
    table = table.changed(widening=widening, wavelength_error=facts.wavelength_error)
    return replace(table, doubtful_sign=facts.doubtful_sign, v2_may_be_raw=facts.v2_may_be_raw)


def read_flux(primary: fits.PrimaryHDU, hdu: fits.BinTableHDU, grid: fits.BinTableHDU) -> FluxTable:
    wave, _ = _channels(grid)
    name = "FLUX" if columns.has(hdu, "FLUX") and not columns.has(hdu, "FLUXDATA") else "FLUXDATA"
    flux = columns.numbers(hdu, name, len(wave))
    error = np.zeros_like(flux)
    with suppress(TableError):
        error = columns.numbers(hdu, "FLUXERR", len(wave))
    known, unit = ~np.isnan(wave), columns.unit(hdu, name)
    by_unit = unit.lower().endswith("jy") and pipelines.facts_of(primary, hdu).janskys_are_calibrated
    return FluxTable(
        instrument=keyword(hdu, "INSNAME"),
        wave=wave[known],
        flux=np.where(np.isfinite(flux) & ~columns.flags(hdu, len(wave)), flux, np.nan)[:, known],
        error=np.where((error > 0) & (error < _HUGE), error, 0.0)[:, known],
        target_id=columns.target_ids(hdu),
        mjd=columns.dates(hdu),
        unit=unit,
        calibrated=by_unit or keyword(hdu, "CALSTAT").upper() == "C",
    )


def _channels(grid: fits.BinTableHDU) -> tuple[Floats, Floats]:
    """Wavelengths (NaN where unusable) and widths (0 where unknown), m."""
    wave = columns.metres(grid, "EFF_WAVE").ravel()
    wave[~(np.isfinite(wave) & (wave > 1 / _HUGE))] = np.nan
    if np.isnan(wave).all():
        raise TableError("its OI_WAVELENGTH has no EFF_WAVE above 0")
    if np.nanmax(wave) > _LONGEST_WAVE:
        raise TableError(f"its EFF_WAVE of {np.nanmax(wave):g} cannot be in metres")
    band = np.abs(columns.metres(grid, "EFF_BAND").ravel()) if columns.has(grid, "EFF_BAND") else np.zeros(0)
    return wave, np.where(band < 2 * wave, band, 0.0) if band.shape == wave.shape else np.zeros_like(wave)


def _legs(hdu: fits.BinTableHDU, kind: Kind) -> Floats:
    """(row, leg, 2), m."""
    names = [f"{axis}{leg}COORD" for leg in (("1", "2") if kind == "t3phi" else ("",)) for axis in "UV"]
    uv = np.hstack([columns.metres(hdu, name, 1) for name in names]).reshape(len(hdu.data), -1, 2)
    if len({columns.length_scale(hdu, name) for name in names}) > 1 and not all(columns.unit(hdu, n) for n in names):
        raise TableError(f"only some of {', '.join(names)} have a TUNIT, and that is not metres")
    return uv if kind != "t3phi" else np.concatenate([uv, -uv.sum(axis=1, keepdims=True)], axis=1)


def _stations(hdus: fits.HDUList, hdu: fits.BinTableHDU, count: int) -> Texts | None:
    """(row, count): names from OI_ARRAY, or else the indices as text. Real files' arrays are often absent or wrong."""
    try:
        indices = columns.numbers(hdu, "STA_INDEX", count).astype(int)
    except TableError:
        return None
    arrays = [other for other in hdus if columns.extname(other) == "OI_ARRAY"]
    named = [array for array in arrays if keyword(array, "ARRNAME") == keyword(hdu, "ARRNAME")]
    names: dict[int, str] = {}
    for array in (named or arrays)[:1]:
        with suppress(TableError):
            listed = columns.numbers(array, "STA_INDEX", 1)[:, 0].astype(int).tolist()
            names = dict(zip(listed, map(columns.text, columns.cells(array, "STA_NAME").tolist()), strict=True))
    if len(set(names.values())) < len(names):
        names = {}
    return np.array([[names.get(index) or str(index) for index in row] for row in indices.tolist()], str)


def _with_phase_model(table: Table, hdu: fits.BinTableHDU) -> Table:
    """Follow PHITYP, PHIORDER and VISREFMAP. Where they are silent, an offset and a delay may have been removed."""
    meaning, order = keyword(hdu, "PHITYP").lower(), read_order(hdu, "PHIORDER")
    marks = None if meaning == "absolute" else read_map(hdu, len(table.block.wave))
    if not meaning and order is None and marks is not None and keyword(hdu, "AMPTYP").lower() == "differential":
        meaning = "absolute"  # The map is there for the amplitudes, and the standard's default holds for the phases.
    table = replace(table, described=meaning in ("absolute", "differential") or order is not None)
    if meaning == "absolute":
        return table.changed(phase_model="absolute")
    if marks is not None:
        order = order or 0
        # Free terms say as much as a mean of all the channels, or a line through the same channels for each.
        if not ((order == 0 and marks.all()) or (order == 1 and (marks == marks[:, :1]).all())):
            table = table.changed(phase_model="refmap", reference_map=marks, reference_order=order)
            return table.without(order > 1 and has_many_references(table.block), HIGH_ORDER)
    return table.changed(phase_model="offset" if order == 0 else "offset+delay").without((order or 0) > 1, HIGH_ORDER)
