import numpy as np
import pytest

from painter_cli.grid import Grid
from painter_cli.model.binning import choose_planes
from painter_cli.model.problems import free_shifts
from painter_cli.model.samples import build_samples
from painter_cli.solver.data_terms.free_terms import FreeTermFit
from painter_cli.solver.registration import aligning_shifts, register_on, shifted
from tests.made import BINARY, MODELS, WAVE, coverage, image_of, observed, stars, visphi

PAIRS = coverage()[0]
RAMP = np.linspace(-1, 1, 12)
LINEAR = np.column_stack([np.ones(12), RAMP])


def cube_at(shifts, size=48):
    """The binary, moved in each plane by (y, x) pixels."""
    return np.array([image_of(BINARY, Grid(size, 0.4, (0.4 * x, -0.4 * y)), 0.9) for y, x in shifts], np.float32)


def aligned(cube, free):
    for _ in range(6):
        cube = shifted(cube, aligning_shifts(cube, free))
    return cube


@pytest.mark.parametrize("size", [48, 49])
def test_shift_is_that_of_the_scene(size):
    shifts = np.array([[1.3, -0.4], [0.0, 2.0]])
    np.testing.assert_allclose(shifted(cube_at(shifts * 0, size), shifts), cube_at(shifts, size), atol=1e-6)


def test_free_planes_are_all_aligned():
    shifts = np.random.default_rng(0).normal(0, 0.8, (12, 2))
    np.testing.assert_allclose(aligned(cube_at(shifts - shifts.mean(0)), np.eye(12)), cube_at(shifts * 0), atol=1e-4)


def test_a_drift_goes_and_the_photocentre_shift_of_a_line_stays():
    truth = cube_at(np.zeros((12, 2)))
    for plane, east in ((8, 2.0), (9, -1.0)):
        truth[plane] = 0.6 * truth[plane] + 0.4 * image_of([(1, east, 2.5)], Grid(48, 0.4), 0.9)
    result = aligned(shifted(truth, np.outer(RAMP, [1.5, -1.0])), LINEAR)
    assert np.linalg.norm(result - truth) < 0.01 * np.linalg.norm(truth)


def test_a_grey_cube_is_left_alone():
    np.testing.assert_allclose(aligning_shifts(cube_at(np.zeros((12, 2))), LINEAR), 0, atol=1e-5)


def test_register_on_moves_only_along_what_is_free():
    line = np.zeros((12, 2))
    line[[2, 9], 0], line[[5, 6], 0] = 0.3, -0.3
    moved = register_on(cube_at(line + np.outer(RAMP, [0.8, -0.5]) + 0.4), cube_at(line * 0), LINEAR)
    np.testing.assert_allclose(moved, cube_at(line), atol=2e-5)


@pytest.mark.parametrize("model", [None, *MODELS])
def test_the_data_do_not_see_the_free_shifts(model):
    blocks = observed() + ([visphi(model, PAIRS, WAVE[:4])] if model else [])
    planes = choose_planes(blocks, "native")
    free, samples = free_shifts(blocks, planes), build_samples(blocks, planes)
    assert np.linalg.matrix_rank(free) == {None: 6, "absolute": 3}.get(model, 4)
    fit, visibility = FreeTermFit(samples), stars()(samples.frequency)

    def chi2(shifts):
        turn = np.exp(-2j * np.pi * (samples.frequency * shifts[samples.plane]).sum(axis=1))
        return np.sum(fit.residuals(visibility * turn) ** 2)

    generator, still = np.random.default_rng(0), chi2(np.zeros((6, 2)))
    assert chi2(free @ generator.normal(0, 0.5, (free.shape[1], 2))) == pytest.approx(still, abs=1e-3)
    assert model is None or chi2(generator.normal(0, 0.5, (6, 2))) > 10 * still


@pytest.mark.parametrize("model", MODELS)
def test_two_bands_keep_the_offset_that_their_phases_measure(model):
    blocks = [*observed(), visphi(model, PAIRS, WAVE[:3]), visphi(model, PAIRS, WAVE[3:])]
    planes = choose_planes(blocks, "native")
    free, samples = free_shifts(blocks, planes), build_samples(blocks, planes)
    shifts = free @ np.random.default_rng(0).normal(0, 0.1, (free.shape[1], 2))
    fit, visibility = FreeTermFit(samples), stars()(samples.frequency)
    turn = np.exp(-2j * np.pi * (samples.frequency * shifts[samples.plane]).sum(axis=1))
    still, moved = (np.sum(fit.residuals(values) ** 2) for values in (visibility, visibility * turn))
    assert moved == pytest.approx(still, abs=0.01)
