"""The axes of images and spectra, against the formulas of the FITS standard's papers."""

import numpy as np
import pytest
from astropy.io import fits

from painter_cli.errors import InputError
from painter_cli.inputs.image_file import read_image
from painter_cli.inputs.spectrum_file import read_spectrum
from painter_cli.planes import Planes
from tests.inputs.test_image_file import IMAGE, SKY, STEPS, scaled

LIGHT, STEP = 299_792_458.0, np.arange(3)
PLANES = Planes(np.array([2.1e-6]), np.array([2.0e-6]), np.array([2.2e-6]))
TABULATED = np.array([2.0, 2.05, 2.4])


def in_vacuum(air_um):
    """By Edlen's refractive index of 1966."""
    square = air_um**-2.0
    return air_um * (1 + 1e-8 * (8342.13 + 2406030 / (130 - square) + 15997 / (38.9 - square)))


def axis(kind, unit, start, step, **more):
    return {"CTYPE#": kind, "CUNIT#": unit, "CRVAL#": start, "CDELT#": step, "CRPIX#": 1} | more


AXES = {
    "air": (axis("AWAV", "Angstrom", 21000.0, 500.0), in_vacuum(2.1 + 0.05 * STEP)),
    "even in frequency": (axis("WAVE-F2W", "um", 2.0, 0.2), 2 / (1 - 0.1 * STEP)),
    "logarithmic": (axis("WAVE-LOG", "microns", 2.0, 0.2), 2 * np.exp(0.1 * STEP)),
    "IRAF": (axis("LINEAR", "nm", 3.3, 0.01, **{"DC-FLAG": 1}), 10 ** (0.3 + 0.01 * STEP)),
    "table": (axis("WAVE-TAB", "um", 1.0, 1.0, **{"PS#_0": "WCS-TAB", "PS#_1": "WAVE"}), TABULATED),
    "no CRPIX": ({"CUNIT#": "um", "CRVAL#": 2.0, "CDELT#": 0.1}, 2.1 + 0.1 * STEP),
    "velocity": (axis("VOPT", "km/s", -100.0, 100.0, RESTWAV=2.166e-6), 2.166 * (1 + (STEP - 1) * 1e5 / LIGHT)),
    "wavenumber": (axis("WAVN", "cm-1", 5000.0, -250.0), 1e4 / (5000 - 250 * STEP)),
    "old PC": (axis("WAVELENGTH", "um", 2.0, 1.0, **{"PC0#_0#": 0.1}), 2 + 0.1 * STEP),
}


def write(path, data, cards, number=3):
    hdu = fits.PrimaryHDU(np.array(data, float))
    hdu.header.update({key.replace("#", str(number)): value for key, value in cards.items()})
    column = fits.Column("WAVE", "3D", "um", dim="(1,3)", array=TABULATED.reshape(1, 3, 1))
    fits.HDUList([hdu, fits.BinTableHDU.from_columns([column], name="WCS-TAB")]).writeto(path / "given.fits")
    return path / "given.fits"


@pytest.mark.parametrize("name", AXES)
def test_a_cube_s_wavelengths(tmp_path, name):
    cards, wave_um = AXES[name]
    image = read_image(write(tmp_path, [IMAGE] * 3, SKY | {"CD1_1": -1e-7, "CD2_2": 1e-7} | cards))
    np.testing.assert_allclose(image.wave * 1e6, wave_um, rtol=2e-5 if name == "air" else 1e-9)


@pytest.mark.parametrize("name", AXES)
def test_a_spectrum_s_wavelengths(tmp_path, name):
    cards, wave_um = AXES[name]
    spectrum, warnings = read_spectrum(write(tmp_path, [1, 2, 3], cards, number=1), "", PLANES)
    np.testing.assert_allclose(spectrum.wave * 1e6, wave_um, rtol=2e-5 if name == "air" else 1e-9)
    assert ["CRPIX1" in warning for warning in warnings] == [True] * (name == "no CRPIX")


def test_a_column_of_wavelengths_in_air(tmp_path):
    (tmp_path / "s.csv").write_text("wave_air [um],flux\n2.0,1\n2.2,1\n")
    wave = read_spectrum(tmp_path / "s.csv", "", PLANES)[0].wave
    np.testing.assert_allclose(wave * 1e6, in_vacuum(np.array([2.0, 2.2])), rtol=2e-5)


HALF_TURN = SKY | STEPS | {"CRPIX1": 5, "CRPIX2": 4}


@pytest.mark.parametrize(
    ("data", "cards"),
    [
        (IMAGE[::-1, ::-1], HALF_TURN | {"PC01_01": -1.0, "PC02_02": -1.0}),
        (IMAGE[::-1, ::-1], HALF_TURN | {"PC001001": -1.0, "PC002002": -1.0}),
        ([IMAGE, -IMAGE, IMAGE * np.nan], SKY | STEPS | axis("STOKES", "", 1, 1)),
        ([IMAGE[::-1], IMAGE], SKY | STEPS | axis("STOKES", "", 2, -1)),
        (IMAGE, scaled(0.5, "mas") | {"CRVAL1": 3.0, "CRVAL2": -2.5}),
    ],
)
def test_more_spellings_of_one_sky(tmp_path, data, cards):
    image = read_image(write(tmp_path, data, cards))
    np.testing.assert_array_equal(image.data, [IMAGE])
    np.testing.assert_allclose([image.east[2], image.north[6]], [1.5, 1.0])


def test_a_cube_with_polarisations_keeps_its_wavelengths(tmp_path):
    cards = SKY | STEPS | axis("WAVE", "um", 2.0, 0.1) | {"CTYPE4": "STOKES", "CRVAL4": 1, "CRPIX4": 1}
    image = read_image(write(tmp_path, [[IMAGE] * 3, [-IMAGE] * 3], cards))
    np.testing.assert_array_equal(image.data, [IMAGE] * 3)
    np.testing.assert_allclose(image.wave * 1e6, [2.0, 2.1, 2.2])


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        (axis("STOKES", "", 2, 1), "CTYPE3 is STOKES, and none"),
        (axis("TIME", "s", 0, 1), "CTYPE3 is TIME"),
        (axis("WAVE", "kg", 2, 1), "CUNIT3 is 'kg'"),
        (axis("WAVE", "um", "2.0", 1), "CRVAL3 is '2.0', which is not a number"),
        (axis("WAVE-TAB", "um", 1, 1, PS3_0="ABSENT", PS3_1="WAVE"), "CTYPE3 = 'WAVE-TAB'.* cannot be read"),
        (axis("WAVE-TAB", "um", 1, 1), "CTYPE3 = 'WAVE-TAB'.* cannot be read"),
        (axis("WAVE", "um", 2, 1, PC1_3=0.5), "PC1_3 mixes"),
        ({"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN", "CUNIT1": "deg", "CUNIT2": "deg"}, "CTYPE1 is GLON-TAN"),
        ({"LONPOLE": 150.0}, "LONPOLE = 150"),
    ],
)
def test_axes_that_cannot_be_followed_are_refused_by_keyword(tmp_path, cards, cause):
    with pytest.raises(InputError, match=rf"given\.fits: .*{cause}"):
        read_image(write(tmp_path, [IMAGE] * 3, SKY | STEPS | cards))
