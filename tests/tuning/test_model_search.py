"""The fit of simple shapes against SciPy's, and the search for them on known scenes."""

from dataclasses import replace

import numpy as np
import pytest
from painter_cli.tuning.error_sizes import channel_scatter
from painter_cli.tuning.start.model_fit import ModelFitter
from painter_cli.tuning.start.moves import model_of, new_shape
from painter_cli.tuning.start.parameters import Parameters
from painter_cli.tuning.start.source_search import find_sources
from scipy import optimize

from painter_cli.config.schema import Config, SolverConfig
from painter_cli.model.binning import choose_planes
from painter_cli.model.samples import build_samples
from painter_cli.runtime.progress import Progress
from painter_cli.runtime.workers import Workers
from tests.made import WAVE, observed, stars


def fitter_of(blocks):
    return ModelFitter(build_samples(blocks, choose_planes(blocks, 1)))


def search(blocks, seed=0):
    return (
        find_sources(blocks, channel_scatter(blocks), Config(solver=SolverConfig(seed=seed)), Workers(), Progress())
        .fits[0]
        .model
    )


@pytest.mark.parametrize("profile", ["star", "gaussian", "ring"])
def test_derivatives_against_finite_differences(profile):
    fitter = fitter_of(observed())
    shape = replace(new_shape(profile, 0.3, 6.0, (3.0, -2.0)), index=1.0, stretch_1=0.1, darkening=0.3, growth=0.2)
    shape = shape.freeing(*["darkening", "growth", "stretch_1", "stretch_2"] * (profile == "star"))
    free = Parameters(
        replace(model_of(fitter, new_shape("star", 1.0, 1.0)), smearing=0.8).plus(shape), fitter.resolution, None
    )

    def residuals(values):
        return fitter.residuals(free.model(values).at(fitter.samples))[:, 0]

    rows, plain = fitter.linearised(free, free.start)[: fitter.count], residuals(free.start)
    slopes = (
        np.array([residuals(free.start + s) - residuals(free.start - s) for s in 1e-5 * np.eye(len(free.start))]).T
        / 2e-5
    )
    robust = (rows[:, 0] / plain)[:, np.newaxis]
    np.testing.assert_allclose(rows[:, 1:] / robust, slopes, atol=2e-3 * np.abs(slopes).max())


def test_the_fit_reaches_scipys_minimum():
    fitter = fitter_of(observed())
    start = model_of(fitter, new_shape("star", 1.0, 0.3)).plus(new_shape("star", 0.2, 0.3, (3.2, -2.2)))
    fit = fitter.refine(start, 50, 1e-9)
    free = Parameters(fit.model, fitter.resolution, None)

    def cost(values):
        return fitter.misfit(free.model(values).at(fitter.samples)) + free.precision @ (values - free.mean) ** 2

    best = optimize.minimize(cost, free.start, method="L-BFGS-B", bounds=optimize.Bounds(free.low, free.high))
    assert cost(free.start) < best.fun + 0.1 < 1.3 * fitter.count
    np.testing.assert_allclose(fit.model.shapes[1].position, (3, -2), atol=0.01)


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
    best = search(observed(stars(((1 - share, 0, 0), (share, *place))), **options))
    assert len(best.shapes) == 2
    assert np.linalg.norm(best.shapes[1].position - place) < 0.02 * np.linalg.norm(place)
    assert best.shares[1] == pytest.approx(share, rel=0.15)


def test_three_equal_stars_are_found():
    parts = ((1 / 3, 0, 0), (1 / 3, 9, 4), (1 / 3, -3, 12))
    places = np.array([shape.position for shape in search(observed(stars(parts))).shapes])
    found, true = (np.sort_complex((own - own.mean(axis=0)) @ (1, 1j)) for own in (places, np.array(parts)[:, 1:]))
    np.testing.assert_allclose(found, true, atol=0.05)


def test_a_single_source_gets_no_companion():
    (shape,) = search(observed(stars([(1, 0, 0)], sigma=0.8))).shapes
    assert (shape.profile, shape.diameter) == ("gaussian", pytest.approx(0.8 * 2.355, rel=0.02))


def test_the_search_depends_on_the_seed_alone():
    blocks = observed(telescopes=6, epochs=40)  # enough to be thinned at random
    assert search(blocks, 3) == search(blocks, 3) != search(blocks, 4)
