"""The axes of a user's FITS image or spectrum, as astropy.wcs reads them once their units are spelt its way.

These functions raise ValueError with the cause, and their callers name the file.
"""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
from astropy import units
from astropy.io import fits

from painter_cli.arrays import Floats
from painter_cli.units import hertz_per, is_spectral, mas_per, metres_per

if TYPE_CHECKING:
    from astropy.wcs import WCS

_VELOCITIES = {"VRAD": "m/s", "VOPT": "m/s", "VELO": "m/s", "ZOPT": "", "BETA": ""}
_SPECTRAL = {"WAVE": "m", "AWAV": "m", "FREQ": "Hz", "ENER": "J", "WAVN": "m-1"} | _VELOCITIES  # with their SI units
_DEFAULT_UNITS = {"RA--": "deg", "DEC-": "deg"} | _SPECTRAL
_OF_ONE_AXIS = re.compile(r"(CRPIX|CRVAL|CDELT|CROTA|PV|PS)(\d)(_\d+)?")
_OF_TWO_AXES = re.compile(r"(PC|CD)0*([1-9])(?:_0*|0+)([1-9])")  # PC1_2, which was once written PC01_02 or PC001002


def axis_type(header: fits.Header, axis: int) -> str:
    return str(header.get(f"CTYPE{axis}") or "").strip().upper()


def axis_unit(header: fits.Header, axis: int) -> str:
    """CUNIT; or else a unit in the comment of CDELT; or else the standard's unit for that type of axis."""
    if unit := str(header.get(f"CUNIT{axis}") or "").strip():
        return unit
    comment = header.comments[f"CDELT{axis}"] if f"CDELT{axis}" in header else ""
    named = [word for word in re.findall(r"[A-Za-z]{2,}", comment) if mas_per(word) or is_spectral(word)]
    return named[0] if named else _DEFAULT_UNITS.get(axis_type(header, axis)[:4], "")


def is_placed(header: fits.Header, axis: int) -> bool:
    """Whether the header gives the axis a table, or else a value and a step. One pixel needs no step."""
    cards = _cards(header, (axis,))
    stepped = header.get(f"NAXIS{axis}", 1) == 1 or any(cards.get(key) for key in ("CDELT1", "CD1_1", "PC1_1"))
    return axis_type(header, axis).endswith("-TAB") or ("CRVAL1" in cards and stepped)


def sky_matrix(header: fits.Header) -> Floats | None:
    """World offsets along the first two axes for a step in x and in y, in the header's units; None if it has none."""
    cards = _cards(header, (1, 2))
    if not any(map(_OF_TWO_AXES.fullmatch, cards)) and not ("CDELT1" in cards and "CDELT2" in cards):
        return None
    if 0 in (cards.get("CDELT1"), cards.get("CDELT2")) and not any(key.startswith("CD1_") for key in cards):
        return np.zeros((2, 2))
    names = ("DEC--TAN", "RA---TAN") if axis_type(header, 1).startswith("DEC") else ("RA---TAN", "DEC--TAN")
    linear = {key: value for key, value in cards.items() if not key.startswith(("CRVAL", "PV", "PS"))}
    with _wcs(linear | {"CTYPE1": names[0], "CTYPE2": names[1]}, "its pixel scale (CDELT, CD or PC)") as wcs:
        return wcs.pixel_scale_matrix


def axis_values(hdus: fits.HDUList, header: fits.Header, axis: int) -> tuple[Floats, str]:
    """The world coordinate of each pixel, and its unit. Any spectral axis of the standard gives metres in vacuum."""
    name, unit, cards = axis_type(header, axis), axis_unit(header, axis), _cards(header, (axis,))
    if not cards.get("CDELT1") and not cards.get("CD1_1") and header.get(f"NAXIS{axis}", 1) == 1:
        cards = {key: cards[key] for key in cards if key[:2] in ("PS", "PV") or key == "CRVAL1"} | {"CRPIX1": 1}
    kind, algorithm = name[:4], name[4:] if re.fullmatch(r".{4}-(LOG|TAB|GR[IA]|[FWVA]2[FWVA])", name) else ""
    rest = {key: header[key] for key in ("RESTFRQ", "RESTFREQ", "RESTWAV") if header.get(key)}
    subject, pixels = f"its axis {axis} (CTYPE{axis} = {name!r})", np.arange(header.get(f"NAXIS{axis}", 1))
    spectral = kind in _SPECTRAL and (kind not in _VELOCITIES or bool(rest))
    scale = _in_si(unit, kind, axis) if spectral else 1.0
    if algorithm != "-TAB":  # The header of a tabulated axis holds indices, and its unit is that of the table.
        cards |= {key: cards[key] * scale for key in ("CRVAL1", "CD1_1") if key in cards}
        cards["CDELT1"], scale = cards.get("CDELT1", 1) * scale, 1.0
    cards |= {"CTYPE1": (kind if spectral else "AXIS") + algorithm, "CUNIT1": _SPECTRAL[kind] if spectral else ""}
    with _wcs(cards | rest, subject, hdus) as wcs:
        values = wcs.wcs_pix2world(pixels, 0)[0] * scale
    if header.get("DC-FLAG") == 1:  # This is IRAF's mark of an axis that holds decimal logarithms.
        values = 10**values if not spectral else 10 ** (values / (si := _in_si(unit, kind, axis))) * si
    return (in_vacuum(values, kind, rest), "m") if spectral else (values, unit)


def in_vacuum(values: Floats, kind: str, rest: dict[str, float] | None = None) -> Floats:
    """Wavelengths in vacuum, m, from the SI values of a spectral type of the standard, such as AWAV for air."""
    if kind == "WAVE":
        return values
    start, step = values[0], np.ptp(values) or abs(values[0]) or 1.0
    cards = {"CTYPE1": kind, "CUNIT1": _SPECTRAL[kind], "CRPIX1": 1, "CRVAL1": start, "CDELT1": step}
    with _wcs(cards | (rest or {}), f"its {kind} axis") as wcs:
        wcs.wcs.sptr("WAVE-???")
        return wcs.wcs_pix2world((values - start) / step, 0)[0]


def _in_si(unit: str, kind: str, axis: int) -> float:
    spelt = {"m": metres_per, "Hz": hertz_per}.get(_SPECTRAL[kind], lambda _: None)(unit)
    try:
        return spelt or float(units.Unit(unit.replace("KM/S", "km/s").replace("M/S", "m/s")).to(_SPECTRAL[kind]))
    except ValueError:
        raise ValueError(f"CUNIT{axis} is {unit!r}, which is not a unit of {kind}") from None


def _cards(header: fits.Header, axes: Sequence[int]) -> dict:
    """The cards that place these axes, numbered from 1. A fault in another axis then cannot spoil them."""
    numbers, cards = {str(axis): number for number, axis in enumerate(axes, 1)}, {}
    for key in header:
        if (one := _OF_ONE_AXIS.fullmatch(key)) and one[2] in numbers:
            name = f"{one[1]}{numbers[one[2]]}{one[3] or ''}"
        elif (two := _OF_TWO_AXES.fullmatch(key)) and two[2] in numbers:
            if two[3] not in numbers:
                if header[key]:
                    raise ValueError(f"{key} mixes its sky and spectral axes; reproject it")
                continue
            name = f"{two[1]}{numbers[two[2]]}_{numbers[two[3]]}"
        else:
            continue
        if not name.startswith("PS") and not isinstance(header[key], int | float):  # Astropy would pass over it.
            raise ValueError(f"{key} is {header[key]!r}, which is not a number")
        cards[name] = header[key]
    return cards


@contextmanager
def _wcs(cards: dict, subject: str, hdus: fits.HDUList | None = None) -> Iterator["WCS"]:
    from astropy.wcs import WCS  # This is slow to import, and most runs are given no image.

    try:
        with warnings.catch_warnings(action="ignore"):
            wcs = WCS(fits.Header(cards), hdus, fix=False)
            wcs.wcs.set()
            yield wcs
    except (ValueError, KeyError, RuntimeError, MemoryError) as error:  # The last is wcslib's word for a bad table.
        raise ValueError(f"{subject} cannot be read: {str(error).strip().splitlines()[-1]}") from error
