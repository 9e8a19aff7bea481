"""The images of the cube file and its wavelength tables, scaled and extended as the `output` section asks."""

import numpy as np
from astropy.io import fits

from painter_cli.arrays import Floats
from painter_cli.assessment.beam import convolve
from painter_cli.planes import Planes
from painter_cli.products.extras import Extras
from painter_cli.products.fits_io import HDU, set_text, table
from painter_cli.products.flux_units import fits_unit
from painter_cli.products.line import Line, line_maps
from painter_cli.products.observed import observed_header
from painter_cli.products.result import Solution
from painter_cli.products.sky_header import beam_cards, sky_header
from painter_cli.products.wave_axis import exact_axis_cards, exact_axis_tables


def image_hdus(solution: Solution, extras: Extras) -> list[HDU]:
    """The primary HDU, CHANNELS, and whichever further images there are."""
    cubes = {"PRIMARY": solution.cube, "SURROUNDINGS": solution.surroundings, "SIGMA": solution.sigma}
    if extras.convolved:
        cubes["CONVOLVED"] = convolve(solution.cube, solution.beam, solution.grid).clip(0)
    header = sky_header(solution.grid, solution.target, solution.planes, solution.observed.frame)
    header.extend(exact_axis_cards(header, solution.planes))
    header.extend(beam_cards(solution.beam))
    header.extend(observed_header(solution.observed))
    flux, unit, columns = None, "", dict(solution.fractions)
    if extras.flux:
        flux = columns["FLUX"] = extras.flux.total * (1 - solution.fractions.get("BACKGROUND_FRACTION", 0))
        unit = extras.flux.unit
        header["BUNIT"] = fits_unit(unit, "/pixel")
        set_text(header, "FLUXUNIT", unit)
        set_text(header, "FLUXSRC", extras.flux.source)
    scale = 1 if flux is None else flux.reshape(-1, 1, 1)
    primary, *others = (image_hdu(name, cube * scale, header) for name, cube in cubes.items() if cube is not None)
    maps = _line_hdus(solution, extras.line, flux, unit, header) if extras.line else []
    channels = channels_hdu(solution.planes, columns, fits_unit(unit) if unit else "")
    return [primary, channels, *exact_axis_tables(solution.planes), *others, *maps]


def image_hdu(name: str, image: Floats, header: fits.Header) -> HDU:
    data = np.array(image, ">f4", order="C")
    return fits.PrimaryHDU(data, header) if name == "PRIMARY" else fits.ImageHDU(data, header, name)


def channels_hdu(planes: Planes, more: dict[str, Floats], flux_unit: str = "") -> HDU:
    axis = {"WAVE": planes.wave, "WAVE_MIN": planes.wave_min, "WAVE_MAX": planes.wave_max}
    return table("CHANNELS", axis | more, dict.fromkeys(axis, "m") | {"FLUX": flux_unit})


def _line_hdus(solution: Solution, line: Line, flux: Floats | None, unit: str, header: fits.Header) -> list[HDU]:
    maps = line_maps(solution.cube, flux, solution.grid, solution.planes, solution.beam, line)
    flat = sky_header(solution.grid, solution.target)
    flat.extend([*beam_cards(solution.beam), *observed_header(solution.observed).cards])
    images = [
        image_hdu("LINE", maps.cube, header),
        image_hdu("LINE_FLUX", maps.flux, flat),
        image_hdu("VELOCITY", maps.velocity, flat),
    ]
    images[1].header["BUNIT"] = fits_unit(unit, " km/s/pixel")
    images[2].header["BUNIT"] = "km/s"
    for image in images:
        image.header["SPECSYS"] = solution.observed.frame
        image.header["RESTWAV"] = (line.rest, "[m] wavelength of zero velocity")
        image.header["LINESCAL"] = ("images" if flux is None else "spectrum", "what gave the line's strength")
    angles = dict(zip(("EAST", "NORTH", "LINE_EAST", "LINE_NORTH"), [*maps.shift.T, *maps.position.T], strict=True))
    columns = {"WAVE": solution.planes.wave, "VELOCITY": maps.plane_velocity, "LINE_RATIO": maps.ratio} | angles
    return [*images, table("PHOTOCENTRES", columns, {"WAVE": "m", "VELOCITY": "km/s"} | dict.fromkeys(angles, "mas"))]
