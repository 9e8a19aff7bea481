"""Units of angle, length and frequency as people spell them."""

import re
import unicodedata

from painter_cli.arrays import Floats
from painter_cli.grid import MAS

LIGHT_SPEED = 299_792_458.0
"""m/s."""


def _spellings(scales: dict[str, float]) -> dict[str, float]:
    return {name: scale for names, scale in scales.items() for name in names.split()}


_MAS = _spellings(
    {
        "deg degree degrees": 3600e3,
        "arcmin": 60e3,
        "arcsec arcsecs arcsecond arcseconds asec": 1e3,
        "mas milliarcsec milliarcsecond milliarcseconds": 1.0,
        "uas": 1e-3,
        "rad radian radians": 1 / MAS,
    }
)
_METRES = _spellings(
    {
        "m meter meters metre metres": 1.0,
        "km kilometer kilometers kilometre kilometres": 1e3,
        "cm": 1e-2,
        "mm": 1e-3,
        "um mu mum micron microns micrometer micrometers micrometre micrometres": 1e-6,
        "nm nanometer nanometers nanometre nanometres": 1e-9,
        "a aa å ang angstrom angstroms ångström": 1e-10,
    }
)
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}


def _plain(unit: str) -> str:
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", unit).lower().replace("\N{GREEK SMALL LETTER MU}", "u"))


def mas_per(unit: str) -> float | None:
    """Milliarcseconds in a unit of angle; None if it is not one."""
    return _MAS.get(_plain(unit))


def metres_per(unit: str) -> float | None:
    """Metres in a unit of length; None if it is not one."""
    return _METRES.get(_plain(unit))


def hertz_per(unit: str) -> float | None:
    """Hertz in a unit of frequency; None if it is not one."""
    return _HERTZ.get(_plain(unit))


def is_spectral(unit: str) -> bool:
    return _plain(unit) in _METRES | _HERTZ


def to_metres(values: Floats, unit: str) -> Floats:
    """Wavelengths from values in a unit of length or frequency, for which `is_spectral` holds."""
    name = _plain(unit)
    return values * _METRES[name] if name in _METRES else LIGHT_SPEED / (values * _HERTZ[name])
