"""SPECSYS: the frame of rest in which a file gives its wavelengths."""

from astropy.io import fits

from painter_cli.oifits.columns import keyword
from painter_cli.oifits.measurements import AS_OBSERVED

_FRAMES = "TOPOCENT GEOCENTR BARYCENT HELIOCEN LSRK LSRD GALACTOC LOCALGRP CMBDIPOL SOURCE"


def read_frame(primary: fits.PrimaryHDU, remarks: list[str]) -> str:
    """The frame as the WCS standard spells it, which is in eight letters at most: TOPOCENT for TOPOCENTR."""
    given = keyword(primary, "SPECSYS")
    if (frame := given.upper()[:8]) in _FRAMES.split():
        return frame
    if given:
        remarks.append(f"SPECSYS = {given!r} is no frame of the FITS standard, so it is taken as {AS_OBSERVED}")
    return AS_OBSERVED
