"""The cube's wavelength axis: a linear one that every program reads, and an exact one for uneven planes."""

import numpy as np
from astropy.io import fits

from painter_cli.planes import Planes

_TABLE, _COLUMN = "WCS-TAB", "WAVE"
# Both limits are in steps of the linear axis. The first lies above the rounding of float32 wavelengths. The second
# is half of the error at which the linear axis names the wrong plane.
_EXACT, _MISLEADING = 0.01, 0.25


def mean_step(planes: Planes) -> float:
    step = np.ptp(planes.wave) / (len(planes) - 1) if len(planes) > 1 else planes.wave_max[0] - planes.wave_min[0]
    return float(step if step > 0 else planes.wave[0] / 1000)  # a WCS with a step of zero is singular


def uneven_warning(planes: Planes) -> str | None:
    if (error := _linear_error(planes)) <= _MISLEADING:
        return None
    return (
        f"the planes are not evenly spaced, so the cube's linear WAVE axis is off by up to "
        f"{error * mean_step(planes) * 1e9:.3g} nm ({error:.2g} times its step); take the wavelengths from the table "
        "CHANNELS or from the alternate axis A (WAVE-TAB)"
    )


def exact_axis_cards(header: fits.Header, planes: Planes) -> list[tuple[str, object]]:
    """The alternate WCS "A" of a cube whose primary WCS is in `header`; nothing if the primary one is exact.

    A -TAB axis is not made the primary one because astropy, spectral-cube and JMMC's loader then fail on the header.
    """
    if _linear_error(planes) <= _EXACT:
        return []
    shared = [f"{key}{axis}" for axis in (1, 2) for key in ("CTYPE", "CUNIT", "CRPIX", "CRVAL", "CDELT")]
    cards = {"WCSNAME": "exact wavelengths"} | {key: header[key] for key in (*shared, "RADESYS", "SPECSYS")}
    cards |= {"CTYPE3": "WAVE-TAB", "CUNIT3": "m", "CRPIX3": 1.0, "CRVAL3": 1.0, "CDELT3": 1.0}
    cards |= {"PS3_0": _TABLE, "PS3_1": _COLUMN}
    return [(f"{key}A", value) for key, value in cards.items()]


def exact_axis_tables(planes: Planes) -> list[fits.BinTableHDU]:
    """The table to which `exact_axis_cards` point, if they are needed. The standard wants one row of one array."""
    if _linear_error(planes) <= _EXACT:
        return []
    count, hdu = len(planes), fits.BinTableHDU(name=_TABLE, ver=1)
    column = fits.Column(_COLUMN, f"{count}D", unit="m", dim=f"(1,{count})", array=planes.wave.reshape(1, count, 1))
    hdu.data = fits.FITS_rec.from_columns([column])
    return [hdu]


def _linear_error(planes: Planes) -> float:
    """The most by which the linear axis misses a plane, in steps."""
    return float(abs((planes.wave - planes.wave[0]) / mean_step(planes) - np.arange(len(planes))).max())
