"""The rules for the weights that a config leaves automatic."""

from dataclasses import replace

import pytest

from painter_cli.config.schema import RegularizationConfig
from painter_cli.tuning.weights import choose_weights, resolved


@pytest.fixture(params=[(True, False), (True, True), (False, False)], ids=["explained", "lines", "unexplained"])
def chosen(request):
    return lambda **keys: choose_weights(RegularizationConfig(**keys), *request.param)


def test_the_cube_is_held_only_to_a_prior_image_that_explains_the_data():
    held, free = (choose_weights(RegularizationConfig(), explained, False) for explained in (True, False))
    assert held.envelope > 0 == held.total_variation
    assert free.total_variation > 0 == free.envelope


def test_a_stored_config_gives_the_same_weights_again(chosen):
    weights = chosen(compactness=7.0)
    assert weights.compactness == 7
    assert chosen(**vars(resolved(RegularizationConfig(), weights))) == weights


def test_with_keep_others_a_given_weight_changes_itself_alone(chosen):
    assert chosen(total_variation=0.4, keep_others=True) == replace(chosen(), total_variation=0.4)


def spatial_sum(weights):
    return weights.spatial + weights.total_variation + weights.smoothness + weights.envelope


@pytest.mark.parametrize("name", ["spatial", "total_variation", "smoothness", "envelope"])
def test_one_spatial_weight_turns_the_others_off(chosen, name):
    weights = chosen(**{name: 0.4})
    assert getattr(weights, name) == spatial_sum(weights) == 0.4


def test_zero_rules_a_prior_out(chosen):
    weights = chosen(total_variation=0, envelope=0)
    assert weights.total_variation == weights.envelope == 0 < weights.smoothness
    assert spatial_sum(chosen(total_variation=0, smoothness=0, spatial=0)) == 0


def test_a_list_of_wavelets_makes_them_the_prior(chosen):
    weights = chosen(wavelets=("sym4",))
    assert weights.spatial == spatial_sum(weights) > 0 and weights.wavelets == ("sym4",)


def test_a_spectral_weight_turns_only_an_automatic_chromatic_off(chosen):
    assert chosen(spectral=0.2).chromatic == 0 < chosen().chromatic
    assert chosen(spectral=0.2, chromatic=0.7).chromatic == 0.7
