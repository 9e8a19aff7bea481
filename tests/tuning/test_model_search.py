import numpy as np
import pytest

from painter_cli.grid import Grid
from painter_cli.model.shapes import PROFILES, Shape, Sketch
from painter_cli.tuning.start.model_search import search_sketches
from tests.made import WAVE, observed, stars

FREQUENCY = np.random.default_rng(0).uniform(-0.25, 0.25, (60, 2))


def sketch_of(profile):
    return Sketch((Shape(profile, 0.6, (5.0, 3.0, 1.0), (0.5, 1.0)), Shape(profile, 0.3, (2.0,), (-4.0, 2.0))), 0.1)


@pytest.mark.parametrize("profile", PROFILES)
def test_derivatives_against_finite_differences(profile):
    sketch = sketch_of(profile)
    values = 1.1 * sketch.parameters()

    def at(values):
        return sketch.with_parameters(values).visibility(FREQUENCY)

    visibility, rows = sketch.derivatives(values, FREQUENCY)
    np.testing.assert_allclose(at(sketch.parameters()), sketch.visibility(FREQUENCY), atol=1e-12)
    np.testing.assert_allclose(visibility, at(values), atol=1e-9)
    expected = [(at(values + step) - at(values - step)) / 2e-5 for step in 1e-5 * np.eye(len(values))]
    np.testing.assert_allclose(rows, expected, atol=5e-5)


@pytest.mark.parametrize("profile", PROFILES)
def test_the_image_has_the_visibilities(profile):
    sketch, grid = sketch_of(profile), Grid(161, 0.15, (-1.0, 0.5))
    north, east = (
        np.exp(-2j * np.pi * np.outer(f, axis))
        for f, axis in zip(FREQUENCY.T[::-1], (grid.north, grid.east), strict=True)
    )
    summed = np.einsum("mj,ji,mi->m", north, sketch.image(grid), east)
    np.testing.assert_allclose(summed, sketch.visibility(FREQUENCY), atol=0.01)
    np.testing.assert_allclose(sketch.turned().visibility(FREQUENCY), sketch.visibility(FREQUENCY).conj())


@pytest.mark.parametrize(
    ("share", "place", "options"),
    [
        pytest.param(0.25, (3.0, -2.0), {}, id="close"),
        pytest.param(0.04, (-21.0, 13.0), {}, id="faint and wide"),
        pytest.param(0.45, (-9.0, -6.0), {}, id="near twins"),
        pytest.param(0.2, (7.0, 5.0), {"error": 1e-6}, id="tiny errors"),
        pytest.param(0.2, (-5.0, 8.0), {"epochs": 1, "telescopes": 4}, id="snapshot"),
        pytest.param(0.05, (90.0, -140.0), {"epochs": 1, "telescopes": 7, "radius": 3.0, "wave": WAVE[:1]}, id="mask"),
    ],
)
def test_the_search_finds_the_companion(share, place, options):
    best = search_sketches(observed(stars(((1 - share, 0, 0), (share, *place))), **options), seed=0)[0]
    primary, companion = sorted(best.shapes, key=lambda shape: -shape.flux)[:2]
    offset = np.subtract(companion.position, primary.position)
    assert np.linalg.norm(offset - place) < 0.02 * np.linalg.norm(place)
    assert companion.flux == pytest.approx(share, rel=0.15)


def test_a_single_star_gets_no_companion():
    (shape,) = search_sketches(observed(stars([(1, 0, 0)], sigma=0.8)), seed=0)[0].shapes
    assert (shape.profile, shape.diameter) == ("Gaussian", pytest.approx(0.8 * 2.355, rel=0.02))


def test_the_search_depends_on_the_seed_alone():
    blocks = observed(telescopes=6, epochs=10)  # enough to be thinned at random
    assert search_sketches(blocks, 3) == search_sketches(blocks, 3) != search_sketches(blocks, 4)
