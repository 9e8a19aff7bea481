"""The rules for the weights and for the verdict."""

from dataclasses import replace

import numpy as np
import pytest

from painter_cli.assessment.verdict import find_cautions, find_faults
from painter_cli.config.schema import RegularizationConfig
from painter_cli.grid import Grid
from painter_cli.tuning.weights.choice import PRIORS, choose_weights, resolved
from tests.made import BINARY, image_of, observed, stars


def unscored(**keys):
    return choose_weights(RegularizationConfig(**keys), lambda _: pytest.fail("there is nothing to choose"))


@pytest.mark.parametrize("factor", [1 / 3, 1, 3])
def test_the_best_kind_and_strength_win(factor):
    target = PRIORS["smooth"].smoothness * factor
    config = RegularizationConfig(compactness=7.0)
    weights = choose_weights(config, lambda tried: [abs(np.log((w.smoothness + 1e-9) / target)) for w in tried])
    assert (weights.smoothness, weights.total_variation, weights.compactness) == (pytest.approx(target), 0, 7)
    assert choose_weights(resolved(config, weights), None) == weights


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


GRID = Grid(64, 0.4)
NOISE = np.random.default_rng(0).normal(size=300)
SPIKED = np.where(np.arange(300) % 60, NOISE, 50)


def along_a_line(blocks):
    return [replace(made, uv=made.uv * [1, 0.05]) for made in blocks]


def remarks(find, parts=BINARY, sigma=0.5, blocks=None, miss=NOISE, grid=GRID):
    return find(image_of(parts, grid, sigma)[np.newaxis], grid, blocks or observed(), {"v2": NOISE, "t3phi": miss})


def test_a_sound_cube_draws_no_remark():
    assert remarks(find_faults) == remarks(find_cautions) == []


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        ({"miss": 2 * NOISE}, "the fit is bad: T3PHI"),
        ({"miss": NOISE * np.nan}, "the fit is bad"),
        ({"parts": [(0.85, 0, 0), (0.15, 12.4, 0)]}, "edge of the field"),
        ({"blocks": observed(epochs=1)}, "10 distinct baselines"),
        ({"blocks": observed(epochs=1) * 3}, "10 distinct baselines"),
        ({"blocks": observed(epochs=2), "sigma": 3.5}, "resolution elements"),
        ({"blocks": along_a_line(observed(epochs=8))}, "along one line"),
        ({"blocks": observed()[:1]}, "no phases"),
        ({"blocks": observed(stars([(0, 0, 0)]))}, "no V2 stands out"),
    ],
)
def test_each_fault(case, reason):
    (fault,) = remarks(find_faults, **case)
    assert reason in fault


def test_faint_fringes_count_together():
    assert remarks(find_faults, blocks=observed(stars([(0.1, 0, 0)]))) == []


def test_a_few_outliers_are_a_caution_and_no_fault():
    (caution,) = remarks(find_cautions, miss=SPIKED)
    assert "outliers" in caution and remarks(find_faults, miss=SPIKED) == []


def test_a_wide_pair_is_smeared():
    (caution,) = remarks(find_cautions, [(0.7, -30, 0), (0.3, 30, 0)], grid=Grid(200, 0.4))
    assert "smeared" in caution


def test_smearing_is_a_fault_only_if_the_fit_shows_it():
    wide = {"grid": Grid(200, 0.4)}
    pair, strained = [(0.7, -30, 0), (0.3, 30, 0)], np.full(200, 1.35)
    assert remarks(find_faults, pair, **wide) == remarks(find_faults, miss=strained) == []
    (fault,) = remarks(find_faults, pair, miss=strained, **wide)
    assert "smeared" in fault
