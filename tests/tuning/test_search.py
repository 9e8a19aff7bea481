"""The search on known scenes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from painter_cli.config.schema import Config, SolverConfig
from painter_cli.model.shapes import SourceModel
from painter_cli.tuning import propose
from tests.made import WAVE, observed, stars
from tests.tuning.searches import best_model, explored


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
def test_a_plain_pair_is_found_as_two_stars_and_no_field(share, place, options):
    best = best_model(observed(stars(((1 - share, 0, 0), (share, *place))), **options))
    assert [shape.profile for shape in best.shapes] == ["star", "star"] and best.texture is None
    assert np.linalg.norm(best.shapes[1].position - place) < 0.02 * np.linalg.norm(place)
    assert best.shares[1] == pytest.approx(share, rel=0.15)


def test_a_star_that_shrinks_below_the_resolution_loses_its_limb():
    resolved = propose.tidied(SourceModel((propose.new_shape("star", 3.0),), 1.6e-6), resolution=1.0)
    assert {"darkening", "growth"} <= set(resolved.shapes[0].free)
    shrunk = resolved.with_shape(0, replace(resolved.shapes[0], diameter=0.7, darkening=0.2, growth=0.4))
    assert propose.tidied(shrunk, resolution=1.0).shapes == (propose.new_shape("star", 0.7),)


def test_three_equal_stars_are_found():
    parts = ((1 / 3, 0, 0), (1 / 3, 9, 4), (1 / 3, -3, 12))
    places = np.array([shape.position for shape in best_model(observed(stars(parts))).shapes])
    found, true = (np.sort_complex((own - own.mean(axis=0)) @ (1, 1j)) for own in (places, np.array(parts)[:, 1:]))
    np.testing.assert_allclose(found, true, atol=0.05)


def test_a_single_source_gets_no_companion():
    (shape,) = best_model(observed(stars([(1, 0, 0)], sigma=0.8))).shapes
    assert (shape.profile, shape.diameter) == ("gaussian", pytest.approx(0.8 * 2.355, rel=0.02))


def test_the_search_depends_on_the_seed_alone():
    blocks = observed(telescopes=6, epochs=40)  # enough to be thinned at random
    first, again, other = (best_model(blocks, Config(solver=SolverConfig(seed=seed))) for seed in (3, 3, 4))
    assert first == again != other


def test_a_spotted_star_is_one_source():
    spots = stars(((0.06, 1.2, 0.8), (-0.04, -1.5, 0.5), (0.04, -0.2, -1.7)), sigma=0.6)

    def visibility(frequency):
        x = np.pi * 6.5 * np.linalg.norm(frequency, axis=-1)
        return 0.94 * 2 * special.j1(x) / x + spots(frequency)

    blocks = observed(visibility, WAVE[::2], error=0.002, telescopes=6, epochs=6, radius=100.0)
    found = explored(blocks)
    assert found.sources.columns["KIND"].tolist() == ["star"]
    assert found.fits[0].model.texture and found.fits[0].misfit < 1.3
    assert found.sources.columns["DIAMETER"][0] == pytest.approx(6.5, rel=0.05)


@pytest.mark.parametrize(("gain", "offset", "factor"), [(0.0, 0.0, 1.0), (0.06, 0.03, 1.0), (0.02, 0.0, 3.0)])
def test_the_learned_errors_are_the_simulated_ones(gain, offset, factor):
    (v2, t3phi), generator = observed(error=0.003, epochs=12), np.random.default_rng(5)
    v2.value[:] *= 1 + gain * generator.normal(size=(len(v2.uv), 1))
    t3phi.value[:] += offset * generator.normal(size=(len(t3phi.uv), 1))
    v2.error[:] /= factor
    errors = explored([v2, t3phi]).coarse.layout.instrument.errors
    found = errors["MADE H/v2"].gain, errors["MADE H/t3phi"].offset, errors["MADE H/v2"].factor
    # The scatter of 120 rows is known to 6.5 %.
    assert found == pytest.approx((gain, offset, factor), rel=0.2)
