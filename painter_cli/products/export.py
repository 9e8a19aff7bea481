"""One image of a cube as a plain two-dimensional FITS file, for programs that know nothing of painter."""

from pathlib import Path

import numpy as np
from astropy.io import fits

from painter_cli.arrays import Integers
from painter_cli.assessment.beam import convolve
from painter_cli.atomic import atomic_write
from painter_cli.products.fits_io import set_text
from painter_cli.products.flux_units import fits_unit
from painter_cli.products.light import chosen_light
from painter_cli.products.observed import observed_header
from painter_cli.products.sky_header import beam_cards, sky_header
from painter_cli.products.stored import StoredCube
from painter_cli.version import __version__

_AXIS_KEYS = [f"{key}{axis}" for axis in "12" for key in ("CTYPE", "CUNIT", "CRPIX", "CRVAL", "CDELT")]


def write_image(path: Path, stored: StoredCube, planes: Integers, without_star: bool, convolved: bool) -> None:
    """Write the mean of these planes, whole or not at all."""
    solution, header = stored.solution, _header(stored, planes)
    image = chosen_light(stored, planes, without_star).mean(axis=0, keepdims=True, dtype=float)
    if convolved:  # Readers take BMAJ to say that an image is convolved, so only such an image gets it.
        image = convolve(image, solution.beam, solution.grid).clip(0)
        header.extend(beam_cards(solution.beam))
    header["LIGHT"] = ("surroundings" if without_star else "all", "with or without the central star")
    with atomic_write(path) as stream:
        fits.PrimaryHDU(image[0].astype(np.float32), header).writeto(stream, checksum=True)


def _header(stored: StoredCube, planes: Integers) -> fits.Header:
    """The main axes are offsets from the phase centre, and the alternate axes A are the cube's RA and Dec.

    OImaging hands CRVAL on to MiRA, which resamples its first image about 0 and would find that field empty.
    """
    solution = stored.solution
    header = sky_header(solution.grid, solution.target)
    header.extend([*((f"{key}A", header[key]) for key in _AXIS_KEYS), ("RADESYSA", header["RADESYS"])])
    header["WCSNAMEA"] = "position of the target"
    for key in ("CRVAL1", "CRVAL2"):
        header[key] = (0.0, "offsets; the axes A give RA and Dec")
    header.extend(observed_header(solution.observed))
    if stored.flux is not None:
        header["BUNIT"] = fits_unit(stored.unit, "/pixel")
        set_text(header, "FLUXUNIT", stored.unit)
    header["WAVE_MIN"] = (solution.planes.wave_min[planes[0]], "[m] short end of the planes averaged")
    header["WAVE_MAX"] = (solution.planes.wave_max[planes[-1]], "[m] long end of the planes averaged")
    header["RESOLUT"] = (stored.resolution_mas, "[mas] lambda / (2 Bmax)")
    header["QUALITY"] = (solution.quality, "of the cube")
    header["CREATOR"] = f"painter {__version__}"
    return header
