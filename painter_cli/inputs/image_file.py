"""Read anyone's FITS image or cube: a start, a mask, a scene or a truth."""

import math
import re
from pathlib import Path

import numpy as np
from astropy.io import fits

from painter_cli.arrays import Floats
from painter_cli.errors import InputError
from painter_cli.inputs.resample import SkyImage
from painter_cli.inputs.units import is_spectral, mas_per, to_metres
from painter_cli.oifits.container import open_fits

_DEFAULT_UNITS = {"RA--": "deg", "DEC-": "deg", "WAVE": "m", "AWAV": "m", "FREQ": "Hz"}
_LONGEST_WAVE = 0.1  # m; beyond it the axis cannot be in the unit that it claims or implies


def read_image(path: Path) -> SkyImage:
    """The first image in the file, turned East left and North up, with wavelengths increasing.

    Raises InputError, naming the file, if that cannot be done.
    """
    with open_fits(path) as hdus:
        hdu = next((hdu for hdu in hdus if hdu.is_image and len(hdu.shape) >= 2 and all(hdu.shape)), None)
        if hdu is None:
            raise InputError(f"{path}: holds no image")
        data = _planes(np.array(hdu.data, float), path)
        wave = _channels(hdus, len(data))
        if wave is None:
            wave = _spectral_axis(hdu.header, len(data))
        data, east, north = _orient(data, hdu.header, path)
    if wave is not None:
        order = np.argsort(wave, kind="stable")
        data, wave = data[order], wave[order]
    return SkyImage(np.ascontiguousarray(data), east, north, wave, str(path))


def _planes(data: Floats, path: Path) -> Floats:
    shape = " x ".join(map(str, data.shape[::-1]))
    if min(data.shape[-2:]) < 2 or sum(length > 1 for length in data.shape[:-2]) > 1:
        raise InputError(f"{path}: its shape {shape} is not that of an image or a cube (x, y, wavelength)")
    if bad := np.count_nonzero(~np.isfinite(data)):
        raise InputError(f"{path}: has NaN or infinite values in {bad} of its {shape} pixels; set them to 0")
    return data.reshape(-1, *data.shape[-2:])


def axis_unit(header: fits.Header, axis: int) -> str:
    """CUNIT; or else a unit in the comment of CDELT; or else the standard's unit for that type of axis."""
    if unit := str(header.get(f"CUNIT{axis}") or "").strip():
        return unit
    comment = header.comments[f"CDELT{axis}"] if f"CDELT{axis}" in header else ""
    named = [word for word in re.findall(r"[A-Za-z]{2,}", comment) if mas_per(word) or is_spectral(word)]
    return named[0] if named else _DEFAULT_UNITS.get(_type(header, axis)[:4], "")


def _type(header: fits.Header, axis: int) -> str:
    return str(header.get(f"CTYPE{axis}") or "").strip().upper()


def _channels(hdus: fits.HDUList, count: int) -> Floats | None:
    if "CHANNELS" not in hdus or "WAVE" not in getattr(getattr(hdus["CHANNELS"], "columns", None), "names", ()):
        return None
    wave = np.array(hdus["CHANNELS"].data["WAVE"], float).ravel()
    return _wavelengths(wave, hdus["CHANNELS"].columns["WAVE"].unit or "m") if len(wave) == count else None


def _spectral_axis(header: fits.Header, count: int) -> Floats | None:
    for axis in range(3, max(header["NAXIS"], 3) + 1):
        if header.get(f"NAXIS{axis}", 1) != count or f"CRVAL{axis}" not in header:
            continue
        wave = _wavelengths(axis_values(header, axis), axis_unit(header, axis))
        if wave is not None and len(set(wave)) == count:
            return wave
    return None


def axis_values(header: fits.Header, axis: int) -> Floats:
    """The world coordinate of each pixel along a linear or logarithmic axis."""
    step = header.get(f"CD{axis}_{axis}", header.get(f"CDELT{axis}", 0) * header.get(f"PC{axis}_{axis}", 1))
    offset = (np.arange(header.get(f"NAXIS{axis}", 1)) + 1 - header.get(f"CRPIX{axis}", 1)) * step
    start = float(header[f"CRVAL{axis}"])
    return start * np.exp(offset / start) if _type(header, axis).endswith("-LOG") else start + offset


def _wavelengths(values: Floats, unit: str) -> Floats | None:
    if not is_spectral(unit) or not np.all(values > 0):
        return None
    wave = to_metres(values, unit)
    return wave if wave.max() < _LONGEST_WAVE else None


def _matrix(header: fits.Header) -> Floats | None:
    """World offsets along the first two axes for a step in x and in y, in the header's units."""
    pairs = [(i, j) for i in (1, 2) for j in (1, 2)]
    if any(f"CD{i}_{j}" in header for i, j in pairs):
        return np.array([header.get(f"CD{i}_{j}", 0) for i, j in pairs], float).reshape(2, 2)
    steps = np.diag(np.array([header.get("CDELT1", 1), header.get("CDELT2", 1)], float))
    if any(f"PC{i}_{j}" in header for i, j in pairs):
        return steps @ np.array([header.get(f"PC{i}_{j}", i == j) for i, j in pairs], float).reshape(2, 2)
    if "CDELT1" not in header or "CDELT2" not in header:
        return None
    angle = math.radians(header.get("CROTA2", 0))
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]) @ steps


def _mas_per_unit(header: fits.Header, matrix: Floats, path: Path) -> Floats | None:
    """For the first two axes; None if they only count pixels."""
    units = [axis_unit(header, 1), axis_unit(header, 2)]
    if units[0].lower().startswith("pix") or (np.array_equal(abs(matrix), np.eye(2)) and "CUNIT1" not in header):
        return None
    scales = [mas_per(unit) for unit in units]
    if None in scales:
        axis = scales.index(None) + 1
        found = f"is {units[axis - 1]!r}, which is not an angle" if units[axis - 1] else "is missing"
        raise InputError(f"{path}: CUNIT{axis} {found}; set it to deg, arcsec, mas or rad")
    return np.array(scales, float)


def _orient(data: Floats, header: fits.Header, path: Path) -> tuple[Floats, Floats | None, Floats | None]:
    matrix = _matrix(header)
    scales = None if matrix is None else _mas_per_unit(header, matrix, path)
    if matrix is None or scales is None:
        return data, None, None
    matrix = matrix * scales[:, np.newaxis]
    if not np.linalg.det(matrix):
        raise InputError(f"{path}: its pixel scale (CDELT or CD) is zero")
    x, y = _pixel_offsets(header, data.shape, matrix, scales)
    if _type(header, 1).startswith("DEC"):
        matrix = matrix[::-1]
    if abs(matrix[0, 1]) > abs(matrix[0, 0]):
        data, matrix, x, y = data.swapaxes(1, 2), matrix[:, ::-1], y, x
    skew = max(abs(matrix[0, 1] / matrix[0, 0]), abs(matrix[1, 0] / matrix[1, 1]))
    if skew * max(data.shape[1:]) > 0.5:
        raise InputError(
            f"{path}: its axes are rotated by {math.degrees(math.atan(skew)):.3g} degrees on the sky; "
            "reproject it with North up"
        )
    across, up = (-1 if matrix[0, 0] > 0 else 1), (1 if matrix[1, 1] > 0 else -1)
    return data[:, ::up, ::across], (x * matrix[0, 0])[::across], (y * matrix[1, 1])[::up]


def _pixel_offsets(
    header: fits.Header, shape: tuple[int, ...], matrix: Floats, scales: Floats
) -> tuple[Floats, Floats]:
    """Columns and rows counted from the origin.

    That is the reference pixel, with two exceptions. Axes that are plain offsets have it where they pass zero.
    A reference pixel that is missing, or left at the corner, says nothing, and the middle stands in for it.
    """
    lengths = np.array([shape[2], shape[1]])
    middle = lengths // 2 + 1
    origin = np.array([header.get(f"CRPIX{axis}", middle[axis - 1]) for axis in (1, 2)], float)
    values = np.array([header.get(f"CRVAL{axis}", 0) for axis in (1, 2)], float)
    shift = np.linalg.solve(matrix, values * scales)
    if np.all(abs(shift) <= lengths):
        origin -= shift
    if np.all(np.isin(origin, (0, 1))):
        origin = middle
    return np.arange(1, lengths[0] + 1) - origin[0], np.arange(1, lengths[1] + 1) - origin[1]
