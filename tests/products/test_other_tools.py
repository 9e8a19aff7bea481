"""The cube as astropy's WCS and units, spectral-cube and fitsverify read it."""

import shutil
import subprocess

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS

from painter_cli.config.schema import OutputConfig
from painter_cli.oifits.measurements import Spectrum
from painter_cli.planes import Planes
from painter_cli.products.cube import write_cube
from painter_cli.products.extras import plan_extras
from painter_cli.products.observed import Observed
from tests.products.scenes import binary, observation

pytestmark = pytest.mark.filterwarnings("ignore:.*multiple slashes")

EVEN = np.linspace(1.5e-6, 2.3e-6, 5)
TWO_BANDS = np.array([1.5, 1.6, 1.7, 2.2, 2.3]) * 1e-6


def write(folder, wave, unit="Jy"):
    planes = Planes(wave, wave - 5e-8, wave + 5e-8)
    spectrum = Spectrum(wave, np.arange(1.0, 6), unit, True)
    extras = plan_extras(OutputConfig(flux="calibrated", line_um=(1.55, 2.25)), observation(spectrum), planes)
    write_cube(path := folder / "cube.fits", binary(5, planes=planes, observed=Observed((57e3, 57001.5), "X")), extras)
    return path


def test_uneven_planes_get_an_exact_axis_and_a_warning(tmp_path):
    with fits.open(path := write(tmp_path, TWO_BANDS)) as hdus:
        for name in ("PRIMARY", "LINE"):
            *sky, wave = WCS(hdus[name].header, hdus, key="A").wcs_pix2world(3, 7, np.arange(5), 0)
            np.testing.assert_allclose(wave, TWO_BANDS, rtol=1e-12)
            np.testing.assert_array_equal(sky, WCS(hdus[name].header).wcs_pix2world(3, 7, np.arange(5), 0)[:2])
        (warning,) = hdus["MESSAGES"].data["TEXT"]
        assert "off by up to 200 nm" in warning
    if not shutil.which("fitsverify"):
        pytest.skip("needs fitsverify")
    assert "0 warning(s) and 0 error(s)" in subprocess.run(["fitsverify", path], capture_output=True, text=True).stdout


def test_even_planes_get_neither(tmp_path):
    with fits.open(write(tmp_path, EVEN.astype(np.float32).astype(float))) as hdus:
        assert "CTYPE3A" not in hdus[0].header and "WCS-TAB" not in hdus and not len(hdus["MESSAGES"].data)


@pytest.mark.parametrize("wave", [EVEN, TWO_BANDS])
def test_spectral_cube_reads_the_axis_unit_and_beam(tmp_path, wave):
    cube = pytest.importorskip("spectral_cube").SpectralCube.read(write(tmp_path, wave, "W/m2/um"), hdu=0)
    np.testing.assert_allclose(cube.spectral_axis.to_value(u.m), EVEN)
    np.testing.assert_allclose(cube.sum(axis=(1, 2)).to_value(u.W / u.m**2 / u.um / u.pix), [1, 2, 3, 4, 5], rtol=1e-5)
    assert cube.beam.major.to_value(u.mas) == pytest.approx(2.0)
    assert cube.spectral_slab(1.65 * u.um, 2.15 * u.um).moment0().shape == (32, 32)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("Jy", u.Jy),
        ("MJy", u.MJy),
        ("W/m²/µm", u.W / u.m**2 / u.um),
        ("W m-2 micron-1", u.W / u.m**2 / u.um),
        ("1e-17 erg/s/cm^2/A", 1e-17 * u.erg / u.s / u.cm**2 / u.AA),
        ("ADU", u.adu),
        ("e-/s", u.count / u.s),
        ("", u.one),
        ("Bob's units", u.one),
        ("mag(AB)", u.one),
    ],
)
def test_every_bunit_parses_with_the_right_dimension(tmp_path, given, meant):
    with fits.open(write(tmp_path, EVEN, given)) as hdus:
        for name, factor in {"PRIMARY": 1 / u.pix, "LINE": 1 / u.pix, "LINE_FLUX": u.km / u.s / u.pix}.items():
            assert u.Unit(bunit := hdus[name].header["BUNIT"]) == u.Unit(bunit, format="fits") == u.Unit(meant * factor)
        assert u.Unit(hdus["CHANNELS"].columns["FLUX"].unit or "", format="fits") == u.Unit(meant)
        assert len(hdus["MESSAGES"].data) == (meant is u.one)
        if given.isascii():
            assert hdus[0].header["FLUXUNIT"] == (given or "arbitrary")
