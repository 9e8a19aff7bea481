import gzip

import numpy as np
import pytest
from astropy.io import fits

from painter_cli.errors import InputError
from painter_cli.inputs.image_file import read_image

DEG = 0.5 / 3600e3
IMAGE = np.zeros((8, 10))
IMAGE[6, 2] = 1  # with pixels of 0.5 mas about (5, 4): 1.5 mas East, 1 mas North
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRPIX1": 6, "CRPIX2": 5, "CRVAL1": 83.8, "CRVAL2": -5.4}
STEPS = {"CDELT1": -DEG, "CDELT2": DEG}


def scaled(step, unit):
    return {"CDELT1": -step, "CDELT2": step, "CUNIT1": unit, "CUNIT2": unit}


@pytest.fixture
def read(tmp_path):
    def run(data, cards):
        hdu = fits.PrimaryHDU(data)
        hdu.header.update(cards)
        hdu.writeto(tmp_path / "image.fits")
        return read_image(tmp_path / "image.fits")

    return run


@pytest.mark.parametrize(
    ("data", "cards"),
    [
        (IMAGE, SKY | STEPS),
        (IMAGE.astype(np.int16), SKY | scaled(0.5, "mas")),
        (IMAGE, scaled(5e-4, "ARCSEC")),
        (IMAGE, scaled(np.radians(DEG), "radian")),
        (IMAGE, {"CDELT1": (-0.5, "[mas] step"), "CDELT2": (0.5, "step (mas)")}),
        (IMAGE, SKY | {"CD1_1": -DEG, "CD2_2": DEG}),
        (IMAGE, SKY | {"PC1_1": -DEG, "PC2_2": DEG, "CDELT1": 1.0, "CDELT2": 1.0}),
        (IMAGE[None, None], SKY | STEPS),
        (IMAGE[:, ::-1], SKY | {"CDELT1": DEG, "CDELT2": DEG, "CRPIX1": 5}),
        (IMAGE[::-1, ::-1], SKY | STEPS | {"CROTA2": 180.0, "CRPIX1": 5, "CRPIX2": 4}),
        (IMAGE.T, SKY | {"CD1_2": -DEG, "CD2_1": DEG, "CRPIX1": 5, "CRPIX2": 6}),
        (IMAGE.T, {"CTYPE1": "DEC--SIN", "CTYPE2": "RA---SIN", "CDELT1": DEG, "CDELT2": -DEG}),
        (IMAGE, scaled(0.5, "mas") | {"CRPIX1": 1, "CRPIX2": 1, "CRVAL1": 2.5, "CRVAL2": -2.0}),
        (IMAGE, scaled(0.5, "mas") | {"CRPIX1": 1, "CRPIX2": 1, "CRVAL1": 0.0, "CRVAL2": 0.0}),
    ],
)
def test_every_spelling_of_one_sky(read, data, cards):
    image = read(data, cards)
    np.testing.assert_array_equal(image.data, [IMAGE])
    np.testing.assert_allclose([image.east[2], image.north[6], image.east[0]], [1.5, 1.0, 2.5])
    assert image.wave is None


@pytest.mark.parametrize("cards", [{}, {"CDELT1": 1.0, "CDELT2": 1.0}, scaled(1, "pixel")])
def test_no_wcs(read, cards):
    image = read(IMAGE, cards)
    assert image.east is image.north is None


@pytest.mark.parametrize(
    ("shape", "cards", "wave_um"),
    [
        ((2,), {"CTYPE3": "WAVE", "CRVAL3": 2e-6, "CDELT3": 1e-7, "CRPIX3": 1}, [2.0, 2.1]),
        ((2,), {"CUNIT3": "micron", "CRVAL3": 2.0, "CDELT3": -0.1, "CRPIX3": 2}, [2.1, 2.0]),
        ((2, 1), {"CTYPE3": "STOKES", "CRVAL3": 1, "CUNIT4": "nm", "CRVAL4": 2000, "CD4_4": 100}, [2.1, 2.2]),
        ((1, 2), {"CTYPE3": "FREQ", "CRVAL3": 1e14, "CDELT3": 1e14, "CRPIX3": 1}, [2.99792458, 1.49896229]),
    ],
)
def test_planes_come_in_order_of_wavelength(read, shape, cards, wave_um):
    image = read(np.multiply.outer(wave_um, IMAGE).reshape(*shape, 8, 10), cards)
    np.testing.assert_allclose(image.wave * 1e6, sorted(wave_um))
    np.testing.assert_allclose(image.data[:, 6, 2], sorted(wave_um))


def test_gzipped_image_in_an_extension(tmp_path):
    with gzip.open(tmp_path / "image.fits.gz", "wb") as stream:
        fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(IMAGE)]).writeto(stream)
    np.testing.assert_array_equal(read_image(tmp_path / "image.fits.gz").data, [IMAGE])


@pytest.mark.parametrize(
    ("data", "cards", "cause"),
    [
        (np.where(IMAGE, np.nan, 0), {}, "NaN or infinite values in 1 of"),
        (None, {}, "holds no image"),
        (np.ones((2, 3, 8, 8)), {}, "8 x 8 x 3 x 2"),
        (IMAGE, SKY | STEPS | {"CROTA2": 30.0}, "rotated by 30 degrees"),
        (IMAGE, STEPS, "CUNIT1 is missing"),
        (IMAGE, scaled(1, "AU"), "'AU', which is not an angle"),
        (IMAGE, scaled(0, "mas"), "is zero"),
    ],
)
def test_unusable_image_is_named_with_its_cause(read, data, cards, cause):
    with pytest.raises(InputError, match=rf"image\.fits: .*{cause}"):
        read(data, cards)


@pytest.mark.parametrize(
    "content", [None, b"", b"text", b"\x1f\x8b\x08junk", fits.PrimaryHDU(IMAGE).header.tostring().encode()]
)
def test_unreadable_file_is_named(tmp_path, content):
    if content is not None:
        (tmp_path / "image.fits").write_bytes(content)
    with pytest.raises(InputError, match=r"image\.fits: (not a FITS|damaged|truncated|the file is empty|no such)"):
        read_image(tmp_path / "image.fits")
