"""Meagre and odd observations, from the plan to the verdict."""

from pathlib import Path

import numpy as np
import pytest

from painter_cli.config.schema import Config, ImageConfig
from painter_cli.model.problems import solve_briefly
from painter_cli.model.sky import SolvedSky
from painter_cli.model.spectral_plan import plan_planes
from painter_cli.oifits.measurements import InputFile, Observation, Target
from painter_cli.pipeline.assess import assess
from painter_cli.pipeline.plan import plan_run
from painter_cli.runtime.workers import Workers
from tests.made import WAVE, block, coverage, observed, stars, visphi

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PAIRS, TRIANGLES = coverage()
SCENE, FEW = stars(sigma=0.5), WAVE[::2]


def solved(blocks, **image):
    config = Config(image=ImageConfig(**image))
    observation, spectral = (
        Observation(Target("made", 0, 0), (InputFile(Path("made.oifits"), ""),), tuple(blocks)),
        plan_planes(blocks, 3, False),
    )
    plan = plan_run(blocks, spectral, config, Workers())
    sky = SolvedSky(plan.choices.layout, solve_briefly(plan.problem, plan.weights, plan.start, 300))
    solution = assess(observation, spectral, plan, sky, 300, {}, Workers())
    assert solution.cube.min() >= 0
    np.testing.assert_allclose(solution.cube.sum(axis=(1, 2)), 1, atol=1e-5)
    return solution


@pytest.mark.parametrize(
    ("blocks", "quality"),
    [
        pytest.param([block("v2", PAIRS[:1], WAVE[:1], SCENE)], "poor", id="one V2"),
        pytest.param(observed(SCENE, WAVE[:1], telescopes=3, epochs=1), "poor", id="one triangle"),
        pytest.param(observed(SCENE, FEW)[:1], "poor", id="V2 only"),
        pytest.param(observed(SCENE, WAVE[:1]), "good", id="one channel"),
        pytest.param(observed(stars([(1, 0, 0)]), FEW), "good", id="unresolved"),
        pytest.param(
            [block("v2", PAIRS, WAVE[:1], SCENE), block("t3phi", TRIANGLES, FEW, SCENE)], "good", id="planes of phases"
        ),
        pytest.param([block("v2", PAIRS, FEW, SCENE), visphi("offset", PAIRS, FEW, SCENE)], "good", id="no T3PHI"),
    ],
)
def test_meagre_data_are_fitted(blocks, quality):
    solution = solved(blocks)
    assert max(solution.chi2.values()) < 2
    assert solution.quality == quality, solution.faults


def test_a_fully_resolved_source_is_never_good():
    blocks = observed(stars([(0, 0, 0)]), WAVE[:1])
    blocks[1].value[:], blocks[1].error[:] = np.random.default_rng(0).uniform(-3, 3, (40, 1)), 2.0
    assert solved(blocks).quality == "poor"


def test_hundreds_of_channels_each_against_all_the_others():
    wave = np.linspace(1.6e-6, 1.7e-6, 300)
    solution = solved([*observed(SCENE, wave, epochs=2), visphi("refmap", PAIRS[:20], wave, SCENE, seed=5)])
    assert set(solution.chi2) == {"v2", "t3phi", "visphi"} and max(solution.chi2.values()) < 1.5


@pytest.mark.parametrize("size", [8, 9, 33])
def test_small_and_odd_images(size):
    solution = solved(observed(stars([(0.7, 0, 0), (0.3, 1.2, 0.6)], 0.5), FEW), size=size, pixel_mas=0.6)
    assert solution.cube.shape == (3, size, size) and max(solution.chi2.values()) < 2
