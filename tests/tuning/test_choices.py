"""The rules for the weights, against scores that are known."""

from dataclasses import replace

import numpy as np
import pytest
from painter_cli.tuning.weights.choice import PRIORS, choose_weights, resolved

from painter_cli.config.schema import RegularizationConfig

KINDS = ("compact", "sharp", "smooth")


def unscored(**keys):
    return choose_weights(RegularizationConfig(**keys), KINDS, lambda *_: pytest.fail("there is nothing to choose"), 4)


def scored(error, **keys):
    """`error` gives one candidate's error on each of three folds."""

    def score(candidates, folds, after=None):
        return np.array([np.broadcast_to(error(weights), 3)[folds] for weights in candidates])

    return choose_weights(RegularizationConfig(**keys), KINDS, score, 4)


def distance(weights, factor=1.0, colour=1.0):
    usual = PRIORS["smooth"]
    ratios = (weights.smoothness + 1e-9) / usual.smoothness / factor, weights.chromatic / usual.chromatic / colour
    return 1 + np.abs(np.log(ratios)).sum()


@pytest.mark.parametrize("colour", [1 / 6, 1, 6])
@pytest.mark.parametrize("factor", [1 / 3, 1, 3])
def test_the_best_kind_strength_and_chromatic_weight_win(factor, colour):
    weights = scored(lambda weights: distance(weights, factor, colour), compactness=7.0)
    assert distance(weights, factor, colour) == pytest.approx(1, abs=0.01)
    assert (weights.total_variation, weights.compactness) == (0, 7)
    assert choose_weights(resolved(RegularizationConfig(), weights), KINDS, None, 4) == weights


def test_a_gain_within_the_spread_between_folds_does_not_move_the_choice():
    def error(gains):
        return lambda weights: 100 - np.array(gains) * bool(weights.smoothness)

    assert scored(error([30, -10, -2])).smoothness == 0
    assert scored(error([7, 5, 6])).smoothness == PRIORS["smooth"].smoothness


def test_with_keep_others_a_given_weight_changes_itself_alone():
    assert scored(distance, total_variation=0.4, keep_others=True) == replace(scored(distance), total_variation=0.4)


@pytest.mark.parametrize("name", ["spatial", "total_variation", "smoothness"])
def test_one_spatial_weight_turns_the_others_off(name):
    weights = unscored(**{name: 0.4})
    assert getattr(weights, name) == weights.spatial + weights.total_variation + weights.smoothness == 0.4


def test_zero_rules_a_prior_out():
    weights = unscored(total_variation=0, tune=False)
    assert weights.total_variation == 0 < weights.smoothness
    weights = unscored(total_variation=0, smoothness=0, spatial=0)
    assert weights.total_variation == weights.smoothness == weights.spatial == 0


def test_a_list_of_wavelets_makes_them_the_prior():
    weights = unscored(wavelets=("sym4",), tune=False)
    assert weights.spatial > 0 == weights.total_variation and weights.wavelets == ("sym4",)


def test_a_spectral_weight_turns_only_an_automatic_chromatic_off():
    assert unscored(spectral=0.2, tune=False).chromatic == 0 < unscored(tune=False).chromatic
    assert unscored(spectral=0.2, chromatic=0.7, tune=False).chromatic == 0.7
