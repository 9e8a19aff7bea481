"""The cross-validation: what a fold may see, and that it tells a right prior from a wrong one."""

from dataclasses import replace

import numpy as np
import pytest
from painter_cli.tuning.start.moves import model_of, new_shape
from painter_cli.tuning.start.trials import Trials
from painter_cli.tuning.weights.choice import PRIORS, offered_kinds, scaled
from painter_cli.tuning.weights.validation import CrossValidation

from painter_cli.config.schema import Config
from painter_cli.model.binning import choose_planes
from painter_cli.model.instrument import Instrument
from painter_cli.model.layout import SkyComponent
from painter_cli.model.sky import SolvedSky
from painter_cli.runtime.progress import Progress
from painter_cli.runtime.workers import Workers
from painter_cli.solver.problem import Sky
from tests.made import WAVE, observed, stars

BLOCKS = observed(stars(sigma=1.2), WAVE[::3], epochs=6)


def validation(support=None):
    trials = Trials.of(BLOCKS, BLOCKS, choose_planes(BLOCKS, "native"), Config())
    fitter = trials.fitter(Instrument())
    model = model_of(fitter, new_shape("gaussian", 1.0, 2.8)).plus(new_shape("gaussian", 0.25, 2.8, (3.0, -2.0)))
    trial = trials.from_model(fitter.refine(model).model, Instrument())
    return trial, CrossValidation(trials, trial, support and support(trial.layout.grid), Workers(), Progress())


@pytest.fixture(scope="module")
def plain():
    return validation()


def places(frequency):
    return set(np.round(frequency[frequency.any(axis=1)] @ (1, 1j), 9).tolist())


def test_a_fold_has_no_datum_that_touches_a_baseline_which_it_leaves_out(plain):
    left_out = []
    for fold in plain[1].folds:
        samples = fold.held_out.samples
        left_out.append(places(samples.frequency[samples.v2.sample]))
        assert len(left_out[-1]) > 10 and not left_out[-1] & places(fold.problem.samples.frequency)
    assert len(set.union(*left_out)) == sum(map(len, left_out))


def test_a_fold_starts_from_shapes_fitted_to_its_own_data(plain):
    trial, folds = plain[0], plain[1].folds
    assert len({trial.layout.envelope, *(fold.start.layout.envelope for fold in folds)}) == 1 + len(folds)


def test_too_strong_and_too_weak_a_prior_both_predict_worse(plain):
    weak, usual, strong = plain[1]([scaled(PRIORS["smooth"], f) for f in (1e-3, 1, 1e3)], slice(None)).sum(axis=1)
    assert usual < weak and 2 * usual < strong


def test_the_folds_keep_to_the_support():
    _, folds = validation(lambda grid: np.broadcast_to(grid.east > -2, (1, grid.size, grid.size)))
    for sky in folds.skies(replace(PRIORS["smooth"], sparsity=0.0)):
        assert not sky.sky.cube[..., sky.layout.grid.east <= -2].any()


@pytest.mark.parametrize(("share", "kind"), [(0.02, "envelope"), (0.5, "surroundings")])
def test_the_image_counts_as_surroundings_only_beside_bright_components(plain, share, kind):
    trial, _ = plain
    cube = trial.solved.sky.cube
    sky = Sky(cube * (1 - share), np.full((len(cube), 1), share))
    layout = replace(trial.layout, components=(SkyComponent(new_shape("star", share, 0.0)),))
    assert offered_kinds(replace(trial, solved=SolvedSky(layout, sky)))[0] == kind
