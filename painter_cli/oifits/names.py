"""What a file's name says that it holds, in any letter case."""

import re

_FITS = r"\.(oifits|oif|fits?|fts)"
_PACKED = r"\.(gz|bz2|xz|z)"
_BUNDLE = rf"\.(zip|tgz|tbz2?|txz|tar({_PACKED})?)"


def claims_fits(name: str) -> bool:
    """As obs.fits and obs.fts.gz do, but not notes.txt.gz."""
    return bool(re.search(rf"(?i){_FITS}({_PACKED})?\Z", name))


def has_packed_name(name: str) -> bool:
    return bool(re.search(rf"(?i){_PACKED}\Z", name))


def has_fits_name(name: str) -> bool:
    """Whether it is worth opening as FITS. Anything compressed is, since archives deliver such names as 1234.gz."""
    return claims_fits(name) or has_packed_name(name)


def has_bundle_name(name: str) -> bool:
    return bool(re.search(rf"(?i){_BUNDLE}\Z", name))


def bare_name(name: str) -> str:
    """The name without the suffixes that give its format."""
    return re.sub(rf"(?i)({_FITS})*({_BUNDLE}|{_PACKED})?\Z", "", name, count=1)
