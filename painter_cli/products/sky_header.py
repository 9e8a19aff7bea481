"""The world coordinates of our images, to and from a FITS header."""

import math

from astropy.io import fits

from painter_cli.assessment.beam import Beam
from painter_cli.grid import Grid
from painter_cli.oifits.measurements import AS_OBSERVED, Target
from painter_cli.planes import Planes
from painter_cli.products.fits_io import set_text, unescape
from painter_cli.products.wave_axis import mean_step

MAS_PER_DEGREE = 3600e3


def sky_header(grid: Grid, target: Target, planes: Planes | None = None, frame: str = AS_OBSERVED) -> fits.Header:
    """The WCS of an image, or with `planes` of a cube. The reference pixel is the phase centre."""
    middle, step = grid.size // 2 + 1, grid.pixel_mas / MAS_PER_DEGREE
    east, north = (offset / grid.pixel_mas for offset in grid.centre_mas)
    known = math.isfinite(target.ra_deg) and abs(target.dec_deg) <= 90
    axes = [
        ("RA---TAN", "deg", middle + east, target.ra_deg % 360 if known else 0, -step),
        ("DEC--TAN", "deg", middle - north, target.dec_deg if known else 0, step),
    ]
    if planes is not None:
        axes.append(("WAVE", "m", 1, planes.wave[0], mean_step(planes)))
    header = fits.Header()
    for number, (kind, unit, *values) in enumerate(axes, 1):
        header[f"CTYPE{number}"], header[f"CUNIT{number}"] = kind, unit
        for key, value in zip(("CRPIX", "CRVAL", "CDELT"), values, strict=True):
            header[f"{key}{number}"] = float(value)
    if planes is not None:
        header.comments["CDELT3"] = "mean step; CHANNELS has the exact axis"
        header["SPECSYS"] = (frame, "frame of the wavelengths, as the data give it")
    header["RADESYS"] = "ICRS"
    set_text(header, "OBJECT", target.name)
    return header


def beam_cards(beam: Beam) -> list[tuple[str, float, str]]:
    return [
        ("BMAJ", beam.major_mas / MAS_PER_DEGREE, "[deg] FWHM of the beam, major axis"),
        ("BMIN", beam.minor_mas / MAS_PER_DEGREE, "[deg] FWHM of the beam, minor axis"),
        ("BPA", beam.angle_deg, "[deg] its major axis, from North through East"),
    ]


def read_beam(header: fits.Header) -> Beam:
    return Beam(_mas(header["BMAJ"]), _mas(header["BMIN"]), float(header["BPA"]))


def read_grid(header: fits.Header) -> Grid:
    size, pixel = header["NAXIS1"], _mas(header["CDELT2"])
    middle = size // 2 + 1
    return Grid(size, pixel, ((header["CRPIX1"] - middle) * pixel, (middle - header["CRPIX2"]) * pixel))


def read_target(header: fits.Header) -> Target:
    return Target(unescape(header["OBJECT"]), header["CRVAL1"], header["CRVAL2"])


def _mas(degrees: float) -> float:
    """Rounded to what a card holds, so that 0.25 mas comes back as 0.25."""
    return float(f"{degrees * MAS_PER_DEGREE:.12g}")
