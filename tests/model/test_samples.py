"""Planes, samples, channel averaging and prediction, against analytic visibilities."""

from dataclasses import replace

import numpy as np
import pytest

from painter_cli.grid import Grid
from painter_cli.model.averaging import average_channels
from painter_cli.model.binning import choose_planes
from painter_cli.model.prediction import predict
from painter_cli.model.samples import build_samples
from painter_cli.oifits.observables import wrap
from tests.made import BINARY, MAS, MODELS, WAVE, block, coverage, image_of, sky_of, stars, visphi

PAIRS, TRIANGLES = coverage()
FINE = np.linspace(1.5e-6, 1.8e-6, 240)


def planes_of(*waves, setting="native"):
    return choose_planes([block("v2", PAIRS, wave) for wave in waves], setting)


def test_grids_that_differ_a_little_share_planes():
    np.testing.assert_allclose(planes_of(WAVE, WAVE[::-1] + 1e-8).wave, WAVE, atol=1.1e-8)


def test_a_coarse_grid_adds_planes_only_beyond_the_fine_one():
    planes = planes_of([1.55e-6, 1.75e-6, 1.95e-6, 2.15e-6], WAVE)
    np.testing.assert_allclose(planes.wave, [*WAVE, 1.95e-6, 2.15e-6])


@pytest.mark.parametrize(("setting", "count"), [(1, 1), (2, 2), (7, 7), ("auto", 32), ("native", 246), (999, 246)])
def test_planes_hold_every_channel_and_do_not_bridge_bands(setting, count):
    planes, wave = planes_of(FINE, WAVE + 2e-6, setting=setting), np.append(FINE, WAVE + 2e-6)
    own = np.abs(wave[:, np.newaxis] - planes.wave).argmin(axis=1)
    assert len(planes) == len(set(own)) == count
    assert (planes.wave_min[own] < wave).all() and (wave < planes.wave_max[own]).all()
    assert count == 1 or not set(own[:240]) & set(own[240:])


def test_flagged_channels_get_no_plane():
    made = block("v2", PAIRS)
    made.usable[:, 2] = False
    np.testing.assert_array_equal(choose_planes([made], "native").wave, np.delete(WAVE, 2))


def test_opposite_and_repeated_baselines_share_a_sample():
    uv = np.array([[[30.0, 10.0]], [[-30.0, -10.0]], [[0.0, -20.0]], [[0.0, 20.0]], [[30.01, 10.0]], [[0.0, 0.0]]])
    made = block("v2", uv, WAVE[:1])
    made.value[:, 0], made.error[:, 0] = [0.5, 1.0, 0.2, 0.4, 0.7, 0.9], [0.1, 0.2, 0.1, 0.1, 0.1, 0.1]
    samples = build_samples([made], choose_planes([made], 1))
    assert 0 not in samples.v2.sample and not samples.frequency[0].any()
    np.testing.assert_allclose(samples.frequency[1:] * WAVE[0] / MAS, [[0, 0], [0, 20], [30, 10], [30.01, 10]])
    np.testing.assert_array_equal(samples.v2.sample, [3, 3, 2, 2, 4, 1])
    np.testing.assert_allclose(samples.v2.weight, [100, 25, 100, 100, 100, 100])


def test_closure_legs_share_the_samples_of_v2_and_keep_their_wavelength():
    blocks = [block("v2", PAIRS[10:]), block("t3phi", TRIANGLES)]
    samples = build_samples(blocks, choose_planes(blocks, 2))
    np.testing.assert_array_equal(np.diff(samples.bounds), 1 + 3 * len(PAIRS))
    measured = samples.v2.sample
    assert len(set(measured)) == blocks[0].value.size
    np.testing.assert_allclose(samples.v2.value, np.abs(stars()(samples.frequency[measured])) ** 2)


@pytest.mark.parametrize("error", [0.01, 0.001])
@pytest.mark.parametrize("kind", ["v2", "t3phi", "visphi"])
def test_averaging_does_not_bias_a_binary(kind, error):
    made = block(kind, (TRIANGLES if kind == "t3phi" else PAIRS)[::5], FINE[::-1], error=error)
    made.usable[:, 100:117] = False
    made.value[~made.usable] = np.nan
    blocks = [block("v2", PAIRS[:4], FINE, error=error), made]
    averaged = average_channels(blocks, choose_planes(blocks, 3), radius_mas=5.0)[1]
    assert len(averaged.wave) < len(FINE) / 4
    assert np.sum(averaged.error**-2) == pytest.approx(made.usable.sum() / error**2)
    assert (np.abs(wrap(averaged.value - block(kind, made.uv, averaged.wave).value)) < averaged.error).all()


def test_phases_are_averaged_on_the_circle():
    made = block("t3phi", TRIANGLES, FINE)
    made.value[:] = np.where(np.arange(240) % 2, 3.1, -3.1)
    blocks = [block("v2", PAIRS, FINE), made]
    averaged = average_channels(blocks, choose_planes(blocks, 3), 5.0)[1]
    assert len(averaged.wave) < 60 and (np.abs(averaged.value) > 3.1).all()


@pytest.mark.parametrize("size", [48, 49])
def test_prediction_of_every_observable(size):
    grid, scene = Grid(size, 0.3, (1.0, -0.7)), stars(sigma=0.5)
    blocks = [block("v2", PAIRS, scene=scene), block("t3phi", TRIANGLES, scene=scene)]
    blocks += [visphi(model, PAIRS, scene=scene) for model in MODELS] + [visphi("refmap", PAIRS[:3], FINE, scene)]
    blocks[0].usable[3, 1] = blocks[4].usable[2, 0] = False
    sky = sky_of([image_of(BINARY, grid, 0.5)] * 3, grid, choose_planes(blocks, 3))
    for made, prediction in zip(blocks, predict(blocks, sky), strict=True):
        np.testing.assert_array_equal(np.isfinite(prediction.model), made.usable)
        np.testing.assert_allclose(wrap(prediction.model - made.value)[made.usable], 0, atol=1e-6)


def test_prediction_takes_each_channel_from_its_plane_and_dims_it_by_the_background():
    grid, made, other = Grid(48, 0.3), block("v2", PAIRS), ((0.5, 0.0, 2.0), (0.5, 1.0, 0.0))
    cube = np.array([image_of(parts, grid, 0.5) for parts in (BINARY, other)])
    (prediction,) = predict([made], sky_of(cube, grid, choose_planes([made], 2), (0.0, 0.2)))
    first, second = (block("v2", PAIRS, scene=stars(parts, 0.5)).value for parts in (BINARY, other))
    np.testing.assert_allclose(prediction.model, np.hstack([first[:, :3], 0.64 * second[:, 3:]]), atol=1e-6)


def test_prediction_against_many_other_channels_follows_the_cube_and_not_the_data():
    grid, wave = Grid(48, 0.3), FINE[::6]
    truth = visphi("refmap", PAIRS, wave, stars(sigma=0.5))
    blank = replace(truth, value=np.zeros_like(truth.value))
    (prediction,) = predict([blank], sky_of([image_of(BINARY, grid, 0.5)], grid, choose_planes([blank], 1)))
    np.testing.assert_allclose(prediction.model, truth.value, atol=1e-6)
