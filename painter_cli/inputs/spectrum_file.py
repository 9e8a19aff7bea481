"""Read a user's spectrum: a text table, ECSV, a FITS table or a one-dimensional FITS image."""

import re
import warnings
from pathlib import Path

import numpy as np

from painter_cli.arrays import Booleans, Floats
from painter_cli.errors import InputError
from painter_cli.inputs.axes import axis_values, in_vacuum, is_placed
from painter_cli.inputs.spectrum_text import Column, parse_columns
from painter_cli.oifits.container import open_fits
from painter_cli.oifits.measurements import Spectrum
from painter_cli.planes import Planes
from painter_cli.text import read_text
from painter_cli.units import is_spectral, to_metres

_WAVE = re.compile(r"(eff|obs|rest)?[\W_]*(a?wav|wl|lam|λ|wellenl|longueur|longitud|freq|spectral.?axis)")
_AIR = re.compile(r"(?i)(?<![a-z])(air|awav)(?![a-z])")
_FLUX = re.compile(r"flu[xsj]|^[fs][\W_]*(nu|lam|\u03bd|λ|$)|intens|jy")
_ERROR = re.compile(r"err|sig|std|unc|var|noise|snr|fehler|^e_|^d[\W_]*f|±|\u03c3")
_USUAL_UNITS = ("um", "nm", "Angstrom", "m")
_GAP_SCATTERS = 10  # Noise does not go this many typical steps between neighbouring rows below zero.
_GAP_HEIGHT = 1e12  # No spectrum rises this far above its median.
_REPEATED_SHARE = 0.2  # Noise does not repeat one negative value in this share of the rows.
_FEW_ROWS = 8  # In a table this short, a marker would itself set the typical step.


def read_spectrum(path: Path, wave_unit: str, planes: Planes) -> tuple[Spectrum, list[str]]:
    """The spectrum, and warnings about what had to be assumed.

    `wave_unit` serves if the table names none. Failing both, the one usual unit that reaches `planes` is taken.
    """
    try:
        notes: list[str] = []
        waves, fluxes = _choose(_columns(path, notes), notes)
        if fault := waves.fault or fluxes.fault:
            raise ValueError(fault)
        good = np.isfinite(waves.values) & np.isfinite(fluxes.values)
        if not good.any() or waves.values[good].min() <= 0:
            raise ValueError("needs rows with a flux and a wavelength, and every wavelength above 0")
        if not good.all():
            notes.append(f"skipped {np.count_nonzero(~good)} of {len(good)} rows that lack a value")
        if (marks := good & _marks_a_gap(fluxes.values)).any():
            values = " and ".join(f"{value:g}" for value in np.unique(fluxes.values[marks])[:3])
            notes.append(f"skipped {marks.sum()} of {len(good)} rows whose flux, {values}, marks a missing value")
            good &= ~marks
        wave = _metres(waves.values[good], _wave_unit(waves.heading), wave_unit, planes, notes)
        if _AIR.search(waves.heading):
            wave = in_vacuum(wave, "AWAV")
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error
    wave, group = np.unique(wave, return_inverse=True)
    flux = np.bincount(group, fluxes.values[good]) / np.bincount(group)
    return Spectrum(wave, flux, _flux_unit(fluxes.heading), calibrated=True), [f"{path}: {note}" for note in notes]


def _marks_a_gap(flux: Floats) -> Booleans:
    """Values such as -999 and 1e30, which stand for no measurement. Noise round zero is kept.

    They are negative and far outside the scatter, or are beyond any line's height. If they are most of the table, they
    are still told by being one negative number over and over.
    """
    values, counts = np.unique(flux[flux < 0], return_counts=True)
    repeated = np.isin(flux, values[(counts > 2) & (counts > _REPEATED_SHARE * len(flux))])
    rest = flux[np.isfinite(flux) & ~repeated]
    if not (rest > 0).any():
        return np.zeros(len(flux), bool)
    positive = rest[rest > 0]
    level = np.median(positive)
    scatter = np.median(np.abs(np.diff(rest if len(rest) > _FEW_ROWS else positive))) if len(positive) > 1 else 0.0
    return repeated | (flux < -_GAP_SCATTERS * scatter) | (flux > _GAP_HEIGHT * level)


def _columns(path: Path, notes: list[str]) -> list[Column]:
    try:
        with path.open("rb") as stream:
            start = stream.read(9)
    except OSError as error:
        raise ValueError(
            "no such file" if isinstance(error, FileNotFoundError) else f"cannot read: {error.strerror}"
        ) from error
    if start.startswith((b"SIMPLE  =", b"\x1f\x8b")):
        return _fits_columns(path, notes)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("is a spreadsheet or an archive; save the table as CSV")
    text = read_text(path)
    return _ecsv_columns(text) if text.startswith("# %ECSV") else parse_columns(text)


def _named(name: str, unit: object, values: Floats) -> Column:
    return Column(f"{name} [{unit}]" if unit else name, np.ma.filled(values.astype(float), np.nan).ravel())


def _ecsv_columns(text: str) -> list[Column]:
    from astropy.table import Table

    with warnings.catch_warnings(action="ignore"):
        columns = Table.read(text.splitlines(), format="ascii.ecsv").itercols()
    return [_named(column.name, column.unit, column.data) for column in columns if column.dtype.kind in "fiu"]


def _fits_columns(path: Path, notes: list[str]) -> list[Column]:
    with open_fits(path) as hdus:
        for hdu in hdus:
            if hdu.is_image and hdu.data is not None and hdu.data.size == hdu.shape[-1] and is_placed(hdu.header, 1):
                try:
                    wave, unit = axis_values(hdus, hdu.header, 1)
                except ValueError as error:
                    raise InputError(f"{path}: {error}") from error
                if "CRVAL1" in hdu.header and "CRPIX1" not in hdu.header:
                    notes.append("has no CRPIX1, so by the FITS standard CRVAL1 lies one step before its first pixel")
                return [_named("wavelength", unit, wave), _named("flux", hdu.header.get("BUNIT"), hdu.data)]
            if not hdu.is_image and any(_WAVE.match(name.lower()) for name in hdu.columns.names):
                numeric = [column for column in hdu.columns if hdu.data[column.name].dtype.kind in "fiu"]
                columns = [_named(column.name, column.unit, hdu.data[column.name]) for column in numeric]
                longest = max(len(column.values) for column in columns)
                return [column for column in columns if len(column.values) == longest]
    raise ValueError("holds neither a table with a wavelength column nor a one-dimensional spectrum")


def _choose(columns: list[Column], notes: list[str]) -> tuple[Column, Column]:
    """The columns of wavelength and flux: by their headings, or else by their order."""
    if not any(column.heading for column in columns):
        numbered = len(columns) > 2 and columns[0].values[0] in (0, 1) and np.all(np.diff(columns[0].values) == 1)
        if len(columns) > 3 or numbered:
            raise ValueError(f"has {len(columns)} columns and no headings; head two of them wavelength and flux")
        notes += ["has no headings; took wavelength and flux to come first"] * (len(columns) > 2)
        return columns[0], columns[1]
    values = [column for column in columns if not _ERROR.search(_name(column.heading))]
    waves = [column for column in values if _WAVE.match(_name(column.heading))] or [
        column for column in values if is_spectral(_wave_unit(column.heading))
    ]
    wave = _only(waves[:1] or (values[:1] if len(values) == 2 else []), "wavelength", columns)
    others = [column for column in values if column is not wave]
    fluxes = [column for column in others if _FLUX.search(_name(column.heading))] or others
    flux = _only([column for column in fluxes if _name(column.heading) == "flux"] or fluxes, "flux", columns)
    if re.search(r"(?<![a-z])(log|(ab|st)?mag(s|nitudes?)?(?![a-z]))", f"{wave.heading} {flux.heading}".lower()):
        raise ValueError(f"has logarithms or magnitudes ({wave.heading!r}, {flux.heading!r}); convert them")
    return wave, flux


def _only(found: list[Column], what: str, columns: list[Column]) -> Column:
    if len(found) != 1:
        headings = ", ".join(repr(column.heading) for column in columns)
        raise ValueError(f"cannot tell which column is the {what} among {headings}; head that one {what!r}")
    return found[0]


def _name(heading: str) -> str:
    return re.split(r"[(\[]", heading)[0].strip().lower()


def _stated_unit(heading: str) -> str:
    """As in `flux [Jy]`, `flux (Jy)`, `flux / Jy` or `flux in Jy`."""
    found = re.search(r"\[(.*)\]$", heading) or re.search(
        r"^[^(/]*\((.*)\)$|^[^/ (]+(?<!_W)(?<!_erg) ?/(.+)|\sin\s(.+)", heading
    )
    return found[found.lastindex or 0].strip() if found else ""


def _wave_unit(heading: str) -> str:
    last = re.split(r"[\s_]", heading)[-1]
    return _stated_unit(heading) or (last if is_spectral(last) and last != "a" else "")


def _flux_unit(heading: str) -> str:
    stated = _stated_unit(heading)
    if jansky := re.fullmatch(r"(?i)([muµμnk]?)jy", stated or re.split(r"[\s_]", heading)[-1]):
        return (jansky[1].lower() if heading.isupper() else jansky[1]) + "Jy"
    typed = re.search(r"(?<![^\s_])((W|erg)\b.*|ADU|counts)$", heading)
    return stated or (typed[1] if typed else "")


def _metres(values: Floats, stated: str, given: str, planes: Planes, notes: list[str]) -> Floats:
    unit = stated if is_spectral(stated) else given or stated
    if unit and not is_spectral(unit):
        raise ValueError(f"its wavelengths are in {unit!r}, which is not known; use um, nm, Angstrom, m or Hz")
    if unit:
        if given and to_metres(values[:1], given) != to_metres(values[:1], unit):
            notes.append(f"names its wavelength unit, {unit}, so output.flux_wavelength_unit is not used")
        return to_metres(values, unit)
    waves = {unit: to_metres(values, unit) for unit in _USUAL_UNITS}
    low, high = planes.wave_min.min(), planes.wave_max.max()
    fitting = [unit for unit, wave in waves.items() if wave.min() <= high and wave.max() >= low]
    if len(fitting) != 1:
        raise ValueError(
            f"names no unit for its wavelengths, {values.min():g} to {values.max():g}, and "
            f"{' or '.join(fitting) or 'no usual unit'} would reach the data; set output.flux_wavelength_unit"
        )
    notes.append(f"names no wavelength unit; took {fitting[0]}, the only usual one that reaches the data")
    return waves[fitting[0]]
