"""H and Z against each observable's definition."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from painter_cli.model.binning import choose_planes
from painter_cli.model.samples import build_samples
from painter_cli.oifits.observables import wrap
from painter_cli.operators.phases import FreeTerms
from tests.made import MODELS, WAVE, block, coverage, stars, visphi

PAIRS, TRIANGLES = coverage()
SCENE = stars(((0.7, 1.0, 0.5), (0.3, 4.0, -2.0)))


def samples_of(*blocks):
    blocks = [block("v2", PAIRS), *blocks]
    return build_samples(blocks, choose_planes(blocks, "auto"))


def misses(samples, scene=SCENE):
    angle = np.angle(scene(samples.frequency))
    return samples.phases.operator.residual(
        angle, samples.phases.operator.fit_free(angle, samples.phases.value, samples.phases.kappa), samples.phases.value
    )


def test_closure_phases_are_those_of_the_triple_product():
    made = block("t3phi", TRIANGLES, scene=SCENE)
    samples = samples_of(made)
    assert samples.phases.closure.all()
    model = samples.phases.operator.forward(np.angle(SCENE(samples.frequency)))
    np.testing.assert_allclose(wrap(model - made.value.ravel()), 0, atol=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_each_model_fits_its_own_scene_and_not_the_mirror_image(model):
    made = visphi(model, PAIRS, WAVE[::-1], SCENE)
    if model != "refmap":
        made.usable[::2, 0] = made.usable[1::3, 3] = False
        made.value[~made.usable] = np.nan
    samples = samples_of(made, block("t3phi", TRIANGLES, scene=SCENE))
    assert (~samples.phases.closure).sum() == made.usable.sum() - len(PAIRS) * (model in ("reference", "adjacent"))
    np.testing.assert_allclose(misses(samples), 0, atol=1e-7)
    assert np.abs(misses(samples, lambda frequency: SCENE(-frequency))[~samples.phases.closure]).max() > 0.03


@pytest.mark.parametrize("model", MODELS)
def test_adjoint_and_whole_turns(model):
    phases = samples_of(visphi(model, PAIRS), block("t3phi", TRIANGLES)).phases.operator
    generator, (data, count) = np.random.default_rng(0), phases.matrix.shape
    phase, values = generator.uniform(-1, 1, count), generator.normal(size=data)
    assert phases.forward(phase) @ values == pytest.approx(phase @ phases.adjoint(values))
    turned = phase + 2 * np.pi * generator.integers(-3, 4, count)
    np.testing.assert_allclose(wrap(phases.forward(turned) - phases.forward(phase)), 0, atol=1e-9)


@pytest.mark.parametrize("channel", range(len(WAVE)))
def test_any_channel_is_the_reference(channel):
    samples = samples_of(visphi("reference", PAIRS, scene=SCENE, reference_channel=channel))
    phase = block("visphi", PAIRS, scene=SCENE).value
    expected = np.delete(phase - phase[:, [channel]], channel, axis=1).ravel()
    model = samples.phases.operator.forward(np.angle(SCENE(samples.frequency)))
    np.testing.assert_allclose(wrap(model - expected), 0, atol=1e-9)


def test_tables_of_every_model_together():
    samples = samples_of(*(visphi(model, PAIRS[i::6], scene=SCENE) for i, model in enumerate(MODELS)))
    np.testing.assert_allclose(misses(samples), 0, atol=1e-7)


@pytest.mark.parametrize("channels", [6, 90])
@pytest.mark.parametrize("reference", ["continuum", "other continuum", "all", "distant"])
def test_reference_maps(reference, channels):
    index = np.arange(channels)
    apart, continuum = np.abs(index - index[:, np.newaxis]), np.tile(index % 3 > 0, (channels, 1))
    marks = {
        "continuum": continuum,
        "other continuum": continuum & (apart > 0),
        "all": apart >= 0,
        "distant": apart > 1,
    }
    made = visphi("refmap", PAIRS[:8], np.linspace(1.5e-6, 1.8e-6, channels), SCENE, marks[reference])
    np.testing.assert_allclose(misses(samples_of(made)), 0, atol=1e-9)


def test_all_other_channels_of_hundreds_cost_no_more_than_an_offset():
    made = visphi("refmap", PAIRS, np.linspace(1.5e-6, 1.8e-6, 400), SCENE)
    tracemalloc.start()
    samples = samples_of(made)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * made.reference_map.nbytes
    assert samples.phases.operator.matrix.nnz == made.usable.sum()
    np.testing.assert_allclose(misses(samples), 0, atol=1e-9)


def test_a_row_left_with_one_channel_says_nothing():
    made = visphi("offset+delay", PAIRS, scene=SCENE)
    samples = samples_of(replace(made, usable=made.usable & (WAVE[2] == WAVE)))
    np.testing.assert_allclose(misses(samples, stars()), 0, atol=1e-9)


SLOPE = np.concatenate([np.linspace(-0.5, 0.5, 30), np.zeros(4), np.linspace(-0.2, 0.5, 9)])
FREE = FreeTerms(np.array([0, 30, 34]), SLOPE)
Z = np.column_stack(
    [(np.repeat([0, 1, 2], [30, 4, 9]) == group) * term for group in range(3) for term in (np.ones(43), SLOPE)]
)


def test_free_terms_against_their_matrix():
    generator = np.random.default_rng(0)
    theta, values, root = generator.normal(size=(3, 2)), generator.normal(size=43), generator.uniform(1, 3, 43)
    np.testing.assert_allclose(FREE.forward(theta), Z @ theta.ravel())
    np.testing.assert_allclose(FREE.adjoint(values).ravel(), Z.T @ values)
    expected = np.linalg.lstsq(Z * root[:, np.newaxis], values * root)[0]
    np.testing.assert_allclose(FREE.regress(values, root**2).ravel(), expected, atol=1e-9)


def test_free_terms_are_found_through_many_turns():
    theta = np.array([[3.1, 47.0], [-3.0, 0.0], [1.0, -11.0]])
    angle = wrap(Z @ theta.ravel() + np.random.default_rng(0).normal(0, 0.02, 43))
    np.testing.assert_allclose(wrap(FREE.forward(FREE.fit(angle, np.ones(43)) - theta)), 0, atol=0.04)
