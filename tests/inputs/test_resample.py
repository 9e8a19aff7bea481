import numpy as np
import pytest

from painter_cli.errors import ConfigError
from painter_cli.grid import Grid
from painter_cli.inputs.resample import SkyImage, resample, resample_mask
from tests.products.scenes import even_planes, spot

ONE = even_planes(2.0, 2.4, 1)
OLD = Grid(32, 0.5)


def on(grid, data, wave=None):
    return SkyImage(np.array(data, float, ndmin=3), grid.east, grid.north, wave, "start.fits")


@pytest.mark.parametrize("grid", [Grid(128, 0.13), Grid(41, 0.45, (1.2, -0.7)), Grid(20, 0.9)])
def test_gaussian_keeps_its_flux_place_and_shape(grid):
    (image,) = resample(on(OLD, 3 * spot(OLD, 2, -1, 1.2)), grid, ONE)
    assert image.sum() == pytest.approx(3, rel=1e-3)
    assert (image.sum(0) @ grid.east / 3, image.sum(1) @ grid.north / 3) == pytest.approx((2, -1), abs=0.01)
    expected = 3 * spot(grid, 2, -1, 1.2)
    assert abs(image - expected).max() < 0.06 * expected.max()  # unsmoothed pixels would be off by 15 %


def test_equal_grid_changes_nothing():
    data = np.random.default_rng(0).random((1, 32, 32))
    np.testing.assert_allclose(resample(on(OLD, data), OLD, ONE), data, rtol=1e-6)
    np.testing.assert_array_equal(resample_mask(on(OLD, data - 0.5), OLD, ONE), data > 0.5)
    np.testing.assert_array_equal(resample(SkyImage(data), OLD, ONE), data)


def test_east_right_is_mirrored():
    image = SkyImage(spot(OLD, 2, -1, 1)[np.newaxis, :, ::-1], OLD.east[::-1], OLD.north)
    np.testing.assert_allclose(resample(image, OLD, ONE)[0], spot(OLD, 2, -1, 1), atol=1e-6)


def test_each_plane_takes_the_nearest_in_wavelength():
    image = on(OLD, np.multiply.outer([1, 2, 3], spot(OLD, 0, 0, 1)), np.array([1.0e-6, 2.1e-6, 2.3e-6]))
    np.testing.assert_allclose(resample(image, OLD, even_planes(2.0, 2.4, 4)).sum((1, 2)), [2, 2, 3, 3], rtol=1e-6)


@pytest.mark.parametrize("grid", [Grid(128, 0.13), Grid(12, 1.7)])
def test_mask_covers_the_same_sky(grid):
    mask = np.zeros((32, 32))
    mask[18, 10] = 1  # 3 mas East, 1 mas North
    reach = (0.5 + grid.pixel_mas) / 2
    expected = np.outer(abs(grid.north - 1) < reach, abs(grid.east - 3) < reach)
    np.testing.assert_array_equal(resample_mask(on(OLD, mask), grid, even_planes(2, 3, 2)), [expected] * 2)


@pytest.mark.parametrize("convert", [resample, resample_mask])
@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (SkyImage(np.ones((1, 20, 30))), "30 x 20 pixels but the grid is 32 x 32"),
        (SkyImage(np.ones((3, 32, 32))), "3 planes and no wavelengths"),
        (on(Grid(8, 0.5, (50, 0)), np.ones((8, 8))), "start.fits: has no .* within the field of 16 mas"),
        (on(OLD, -np.ones((32, 32))), "start.fits: has no"),
    ],
)
def test_refusals(convert, image, cause):
    with pytest.raises(ConfigError, match=cause):
        convert(image, OLD, ONE)
