"""The user's flux unit, spelt so that other programs read it with the right dimension."""

import re
import unicodedata
import warnings

from astropy import units

_SYMBOLS = {"\N{GREEK SMALL LETTER MU}": "u", "Å": "Angstrom", "\N{MINUS SIGN}": "-", "\N{MIDDLE DOT}": " "}
_WORDS = {
    r"A|AA|(?i:ang|angstroms?)": "Angstrom",  # in a flux density, A is never the ampere
    r"(?i:adus?)": "adu",
    r"(?i:counts?|cts|electrons?)|e-?(?![-+\d])": "count",
    r"(?i:photons?)": "photon",
    r"(?i:microns?)|mum": "um",
    r"(?i:jy|janskys?)": "Jy",
    r"(?i:ergs?)": "erg",
    r"(?i:sec)": "s",
}
_CARD_WIDTH = 68  # the characters of text that one header card holds


def is_known(unit: str) -> bool:
    return _parse(_respell(unit)) is not None


def fits_unit(unit: str, factor: str = "") -> str:
    """The unit times a factor such as "/pixel" or " km/s/pixel". A unit that is not known counts as a pure number.

    The user's spelling is kept where it reads rightly. After a slash, as in "W/m2/um km/s", it may not.
    FITS also wants a factor such as 1e-17 written as 10**-17.
    """
    text = _respell(unit)
    if (parsed := _parse(text)) is None:
        text, parsed = "", units.dimensionless_unscaled
    product = parsed * units.Unit(f"m{factor}".replace("/pixel", " pixel-1").replace("/s", " s-1")) / units.m
    joined = (text + factor).strip()
    if (
        not joined.startswith("/")
        and len(joined) <= _CARD_WIDTH
        and _parse(joined, "fits") == product == _parse(joined)
    ):
        return joined
    try:
        return product.to_string("fits")
    except ValueError:  # FITS lacks some of astropy's units, and has no scales but powers of ten
        return product.to_string()


def _respell(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).translate(str.maketrans(_SYMBOLS))
    for pattern, word in _WORDS.items():
        text = re.sub(f"(?<![A-Za-z0-9])(?:{pattern})(?![A-Za-z])", word, text)
    return text


def _parse(text: str, standard: str = "generic") -> units.UnitBase | None:
    with warnings.catch_warnings(action="ignore"):  # FITS allows several slashes, but astropy warns of them
        try:
            unit = units.Unit(text, format=standard) if text.isascii() and text.isprintable() else None
        except (ValueError, TypeError, ArithmeticError):
            return None
    return unit if isinstance(unit, units.UnitBase) else None  # a magnitude is no linear flux
