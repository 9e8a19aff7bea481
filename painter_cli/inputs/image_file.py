"""Read anyone's FITS image or cube: a start, a mask, a scene or a truth."""

import math
from pathlib import Path

import numpy as np
from astropy.io import fits

from painter_cli.arrays import Floats
from painter_cli.errors import InputError
from painter_cli.inputs.axes import axis_type, axis_unit, axis_values, is_placed, sky_matrix
from painter_cli.inputs.resample import SkyImage
from painter_cli.oifits.container import open_fits
from painter_cli.units import is_spectral, mas_per, to_metres

_NOT_WAVELENGTHS = ("COMPLEX", "TIME", "UTC", "TAI", "TT", "TDB", "MJD", "PHASE")
_LONGEST_WAVE = 0.1  # m; beyond it the axis cannot be in the unit that it claims or implies


def read_image(path: Path) -> SkyImage:
    """The first image in the file, turned East left and North up, with wavelengths increasing.

    Raises InputError, naming the file, if that cannot be done.
    """
    with open_fits(path) as hdus:
        hdu = next((hdu for hdu in hdus if hdu.is_image and len(hdu.shape) >= 2 and all(hdu.shape)), None)
        if hdu is None:
            raise InputError(f"{path}: holds no image")
        data = np.array(hdu.data, float)
        try:
            data = _planes(_intensity(data, hdus, hdu.header))
            wave = _channels(hdus, len(data))
            if wave is None:
                wave = _spectral_axis(hdus, hdu.header, len(data))
            data, east, north = _orient(data, hdu.header)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from error
    if wave is not None:
        order = np.argsort(wave, kind="stable")
        data, wave = data[order], wave[order]
    return SkyImage(np.ascontiguousarray(data), east, north, wave, str(path))


def _intensity(data: Floats, hdus: fits.HDUList, header: fits.Header) -> Floats:
    """The data with only Stokes I left on an axis of polarisations, so that no other axis is taken for wavelength."""
    for axis in range(3, data.ndim + 1):
        kind, length = axis_type(header, axis), data.shape[-axis]
        if kind == "STOKES" and length > 1:
            planes = np.flatnonzero(axis_values(hdus, header, axis)[0] == 1)
            if not len(planes):
                raise ValueError(f"CTYPE{axis} is STOKES, and none of its planes is the total intensity, I")
            data = data.take(planes, axis=-axis)
        elif kind in _NOT_WAVELENGTHS and length > 1:
            raise ValueError(f"CTYPE{axis} is {kind}, but the planes of a cube must be wavelengths; keep one plane")
    return data


def _planes(data: Floats) -> Floats:
    shape = " x ".join(map(str, data.shape[::-1]))
    if min(data.shape[-2:]) < 2 or sum(length > 1 for length in data.shape[:-2]) > 1:
        raise ValueError(f"its shape {shape} is not that of an image or a cube (x, y, wavelength)")
    if bad := np.count_nonzero(~np.isfinite(data)):
        raise ValueError(f"has NaN or infinite values in {bad} of its {shape} pixels; set them to 0")
    return data.reshape(-1, *data.shape[-2:])


def _channels(hdus: fits.HDUList, count: int) -> Floats | None:
    if "CHANNELS" not in hdus or "WAVE" not in getattr(getattr(hdus["CHANNELS"], "columns", None), "names", ()):
        return None
    wave = np.array(hdus["CHANNELS"].data["WAVE"], float).ravel()
    return _wavelengths(wave, hdus["CHANNELS"].columns["WAVE"].unit or "m") if len(wave) == count else None


def _spectral_axis(hdus: fits.HDUList, header: fits.Header, count: int) -> Floats | None:
    for axis in range(3, max(header["NAXIS"], 3) + 1):
        if header.get(f"NAXIS{axis}", 1) != count or not is_placed(header, axis):
            continue
        wave = _wavelengths(*axis_values(hdus, header, axis))
        if wave is not None and len(set(wave)) == count:
            return wave
    return None


def _wavelengths(values: Floats, unit: str) -> Floats | None:
    if not is_spectral(unit) or not np.all(values > 0):
        return None
    wave = to_metres(values, unit)
    return wave if wave.max() < _LONGEST_WAVE else None


def _mas_per_unit(header: fits.Header, matrix: Floats) -> Floats | None:
    """For the first two axes; None if they only count pixels."""
    units = [axis_unit(header, 1), axis_unit(header, 2)]
    if units[0].lower().startswith("pix") or (np.array_equal(abs(matrix), np.eye(2)) and "CUNIT1" not in header):
        return None
    scales = [mas_per(unit) for unit in units]
    if None in scales:
        axis = scales.index(None) + 1
        found = f"is {units[axis - 1]!r}, which is not an angle" if units[axis - 1] else "is missing"
        raise ValueError(f"CUNIT{axis} {found}; set it to deg, arcsec, mas or rad")
    return np.array(scales, float)


def _orient(data: Floats, header: fits.Header) -> tuple[Floats, Floats | None, Floats | None]:
    matrix = sky_matrix(header)
    scales = None if matrix is None else _mas_per_unit(header, matrix)
    if matrix is None or scales is None:
        return data, None, None
    _check_north(header)
    matrix = matrix * scales[:, np.newaxis]
    if not np.linalg.det(matrix):
        raise ValueError("its pixel scale (CDELT or CD) is zero")
    x, y = _pixel_offsets(header, data.shape, matrix, scales)
    if axis_type(header, 1).startswith("DEC"):
        matrix = matrix[::-1]
    if abs(matrix[0, 1]) > abs(matrix[0, 0]):
        data, matrix, x, y = data.swapaxes(1, 2), matrix[:, ::-1], y, x
    skew = max(abs(matrix[0, 1] / matrix[0, 0]), abs(matrix[1, 0] / matrix[1, 1]))
    if skew * max(data.shape[1:]) > 0.5:
        raise ValueError(
            f"its axes are rotated by {math.degrees(math.atan(skew)):.3g} degrees on the sky; "
            "reproject it with North up"
        )
    across, up = (-1 if matrix[0, 0] > 0 else 1), (1 if matrix[1, 1] > 0 else -1)
    return data[:, ::up, ::across], (x * matrix[0, 0])[::across], (y * matrix[1, 1])[::up]


def _check_north(header: fits.Header) -> None:
    """Other coordinates than RA and Dec, or another LONPOLE than the usual, turn the image though no matrix says so."""
    kind = axis_type(header, 1)
    if kind[1:4] in ("LON", "LAT"):
        raise ValueError(f"CTYPE1 is {kind}, whose North is not the equator's; reproject it to RA and Dec")
    at_pole = abs(header.get("CRVAL2", 0)) == 90
    if kind.endswith(("-TAN", "-SIN", "-ARC")) and header.get("LONPOLE", 180) % 360 != 180 and not at_pole:
        raise ValueError(f"LONPOLE = {header['LONPOLE']:g} rotates its axes on the sky; reproject it with North up")


def _pixel_offsets(
    header: fits.Header, shape: tuple[int, ...], matrix: Floats, scales: Floats
) -> tuple[Floats, Floats]:
    """Columns and rows counted from the origin.

    That is the reference pixel, with two exceptions. Axes that are plain offsets have it where they pass zero.
    A reference pixel that is missing, or left at the corner, says nothing, and the middle stands in for it.
    """
    lengths = np.array([shape[2], shape[1]])
    middle = lengths // 2 + 1
    values = np.array([header.get(f"CRVAL{axis}", 0) for axis in (1, 2)], float)
    shift = np.linalg.solve(matrix, values * scales)
    shift *= np.all(abs(shift) <= lengths + 1)
    absent = np.where(shift, 0, middle)  # The standard's default of 0 holds where CRVAL gives it a meaning.
    origin = np.array([header.get(f"CRPIX{axis}", absent[axis - 1]) for axis in (1, 2)], float) - shift
    if np.all(np.isin(origin, (0, 1))):
        origin = middle
    return np.arange(1, lengths[0] + 1) - origin[0], np.arange(1, lengths[1] + 1) - origin[1]
