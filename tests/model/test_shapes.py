"""The shapes' visibilities against SciPy, direct integrals and their own images."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special

from painter_cli.grid import Grid
from painter_cli.model.binning import choose_planes
from painter_cli.model.drawing import draw
from painter_cli.model.instrument import Instrument
from painter_cli.model.shapes import Shape, SourceModel
from tests.made import image_of, observed, sky_of, stars

FREQUENCY = np.random.default_rng(0).uniform(-0.25, 0.25, (60, 2))
WAVE, NARROW = np.full(60, 1.65e-6), np.zeros(60)
SHAPES = {
    "star": Shape("star", 1.0, 5.0, 0.5, 1.0, stretch_1=0.1, stretch_2=-0.2, darkening=0.6),
    "gaussian": Shape("gaussian", 1.0, 2.5, -1.0, 0.4, stretch_1=-0.2, stretch_2=0.1),
    "ring": Shape("ring", 1.0, 7.0, 0.5, -0.5, stretch_1=0.2, width=0.25, skew_east=0.3, skew_north=-0.4),
}


def visibility(*shapes, width=NARROW, smearing=0.0):
    return SourceModel(shapes, 1.65e-6, smearing).visibility(FREQUENCY, WAVE, width)


def transform(image, grid):
    east, north = (
        np.exp(-2j * np.pi * np.outer(f, axis)) for f, axis in zip(FREQUENCY.T, (grid.east, grid.north), strict=True)
    )
    return np.einsum("mj,ji,mi->m", north, image, east)


@pytest.mark.parametrize("diameter", [1e-6, 0.7, 5.0, 40.0, 300.0])
def test_a_uniform_disc_against_scipy(diameter):
    x = np.pi * diameter * np.hypot(*FREQUENCY.T)
    np.testing.assert_allclose(visibility(Shape("star", diameter=diameter)), 2 * special.j1(x) / x, atol=2e-6)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_the_image_has_the_visibilities(shape):
    grid = Grid(161, 0.15, (-1.0, 0.5))
    np.testing.assert_allclose(transform(draw(shape, grid), grid), visibility(shape), atol=0.004)
    turned = SourceModel((shape,), 1.65e-6).turned()
    np.testing.assert_allclose(visibility(*turned.shapes), visibility(shape).conj(), atol=1e-9)


def test_coarse_pixels_do_not_widen_a_star():
    """Its second moment is that of a disc, on average over where it falls between the pixels."""
    grid, places = Grid(32, 0.3), np.linspace(0, 0.3, 7, endpoint=False)
    moments = [draw(Shape("star", 1.0, 1.0, at, at), grid).sum(axis=0) @ (grid.east - at) ** 2 for at in places]
    assert np.mean(moments) == pytest.approx(1 / 16, rel=0.02)


def across_the_band(scene, width):
    """The mean over wavenumbers of a top-hat channel, by quadrature."""
    return integrate.quad_vec(lambda step: scene(FREQUENCY * (1 + step * width)), -0.5, 0.5)[0]


def test_a_smeared_companion_against_the_integral_over_the_band():
    shapes = Shape("star"), Shape("star", 0.25, east=-60.0, north=35.0)
    found = visibility(*shapes, width=np.full(60, 0.04), smearing=1.0)
    np.testing.assert_allclose(found, across_the_band(stars(((0.8, 0, 0), (0.2, -60, 35))), 0.04), atol=1e-6)
    assert np.abs(found - visibility(*shapes)).max() > 0.1


def test_a_smeared_image_against_the_integral_over_the_band():
    grid, parts = Grid(128, 0.4), ((0.8, 0, 0), (0.2, -20, 14))
    sky = sky_of([image_of(parts, grid, 0.6)], grid, choose_planes(observed(), 1), instrument=Instrument(smearing=1.0))
    expected = across_the_band(stars(parts, 0.6), 0.08)
    np.testing.assert_allclose(sky(FREQUENCY, WAVE, np.full(60, 0.08)), expected, atol=1e-3)
    assert np.abs(expected - stars(parts, 0.6)(FREQUENCY)).max() > 0.02


def test_a_spectral_index_is_a_power_of_wavelength():
    model = SourceModel((Shape("star"), replace(SHAPES["ring"], flux=0.5, index=4.0)), 1.65e-6)
    shares = model.fractions(np.array([1.65e-6, 3.3e-6]))
    np.testing.assert_allclose(shares[:, 1] / shares[:, 0], [0.5, 8.0])
