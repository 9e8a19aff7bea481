"""`painter export`, read back with astropy alone."""

import contextlib

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from click.testing import CliRunner

from painter_cli.cli import painter
from painter_cli.config.schema import OutputConfig
from painter_cli.grid import Grid
from painter_cli.oifits.measurements import Target
from painter_cli.products.cube import write_cube
from painter_cli.products.extras import plan_extras
from tests.products.scenes import binary, observation, outflow, star_in_ring


@pytest.fixture
def export(tmp_path):
    """Returns the image and its header, or the message of a refusal."""

    def run(solution, *flags, extras=None, code=0):
        write_cube(tmp_path / "cube.fits", solution, extras)
        with contextlib.chdir(tmp_path):
            done = CliRunner().invoke(painter, ["export", "cube.fits", "-o", "image.fits", *map(str, flags)])
        assert done.exit_code == code, done.stderr
        if code:
            return done.stderr
        with fits.open(tmp_path / "image.fits", checksum=True, memmap=False) as (hdu,):
            hdu.verify("exception")
            return hdu.data, hdu.header

    return run


@pytest.mark.parametrize(
    ("flags", "share"), [([], 0.3), (["--plane", 4], 0.4), (["--wavelength-um", 2.0, 2.2], 0.2 + 0.1 / 3)]
)
def test_the_companion_has_its_place_and_the_flux_of_the_chosen_planes(export, tmp_path, flags, share):
    image, header = export(binary(grid=Grid(32, 0.5, (1, -1)), target=Target("β Pic's", 83.8, -5.4)), *flags)
    east, north = ((np.arange(32) + 1 - header[f"CRPIX{axis}"]) * header[f"CDELT{axis}"] * 3600e3 for axis in "12")
    assert image[np.hypot(east - 5, north[:, np.newaxis] - 3) < 2.9].sum() == pytest.approx(share, abs=1e-3)
    assert image.ndim == 2 and not {"BMAJ", "BMIN", "BPA", "CDELT3"} & set(header)
    # JMMC's programs want equal steps in a unit that they know, and MiRA wants the source at the origin.
    assert -header["CDELT1"] / header["CDELT2"] == pytest.approx(1, abs=1e-12)
    assert (header["CUNIT1"], header["CRVAL1"], header["CRVAL2"]) == ("deg", 0, 0)
    cube = fits.getheader(tmp_path / "cube.fits")
    apart = WCS(header, key="A").pixel_to_world(3, 7).separation(WCS(cube).celestial.pixel_to_world(3, 7))
    assert apart.mas < 1e-3 and header["OBJECT"] == cube["OBJECT"]


def test_a_convolved_point_is_the_beam_of_the_header(export):
    point = np.zeros((1, 32, 32))
    point[0, 16, 16] = 1
    image, header = export(binary(1, cube=point), "--convolved")
    area = np.pi / (4 * np.log(2)) * header["BMAJ"] * header["BMIN"] / header["CDELT2"] ** 2
    assert (image.sum(), image.max() * area, header["BPA"]) == pytest.approx((1, 1, 30), rel=1e-3)


def test_a_physical_flux_is_kept(export):
    solution, spectrum, _ = outflow()
    extras = plan_extras(OutputConfig(flux="calibrated"), observation(spectrum), solution.planes)
    image, header = export(solution, "--plane", 13, extras=extras)
    assert (image.sum(), header["BUNIT"]) == (pytest.approx(spectrum.flux[12], rel=1e-4), "Jy/pixel")


def test_the_star_can_be_left_out(export):
    assert export(star_in_ring(), "--light", "surroundings")[0].sum() == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--plane", 5], "the last plane of cube.fits is 4"),
        (["--plane", 1, "--wavelength-um", 2, 3], "give one of them"),
        (["--wavelength-um", 3, 4], "spans 2 to 2.4 um"),
        (["--wavelength-um", "nan", 4], "two numbers above 0"),
        (["--light", "surroundings"], "no SURROUNDINGS"),
        (["-o", "image.png"], "end its name in .fits"),
        (["-o", "cube.fits", "--overwrite"], "the cube itself"),
    ],
)
def test_what_cannot_be_exported_is_refused(export, tmp_path, flags, cause):
    assert cause in export(binary(), *flags, code=2)
    assert [path.name for path in tmp_path.iterdir()] == ["cube.fits"]
