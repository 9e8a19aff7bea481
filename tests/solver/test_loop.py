"""Whole solves of a known binary."""

from dataclasses import replace

import numpy as np
import pytest

from painter_cli.config.schema import Config, DataConfig
from painter_cli.errors import DivergedError
from painter_cli.grid import Grid
from painter_cli.model.binning import choose_planes
from painter_cli.model.instrument import ErrorSizes, Instrument
from painter_cli.model.layout import Layout
from painter_cli.model.problems import make_problem, source_area
from painter_cli.model.shapes import Shape
from painter_cli.runtime.workers import Workers, start_workers
from painter_cli.solver.admm import Admm
from painter_cli.solver.loop import COLUMNS, Schedule, Solver
from painter_cli.solver.priors import base
from painter_cli.solver.problem import Sky
from painter_cli.solver.weights import Weights
from painter_cli.tuning.weights import COMPACT, ENVELOPE, SMOOTH, WAVELETS
from tests.made import WAVE, block, coverage, image_of, observed, stars, visphi

GRID = Grid(36, 0.45)
PARTS = ((0.75, -0.75, 0.5), (0.25, 2.25, -1.5))
SCENE, TRUTH = stars(PARTS, 0.7), image_of(PARTS, GRID, 0.7)
PRIORS = {
    "compact": COMPACT,
    "smooth": SMOOTH,
    "envelope": ENVELOPE,
    "wavelets": replace(WAVELETS, wavelets=("haar", "db2")),
}
EVERY_PRIOR = Weights(0.03, 0.03, 0.1, 0.1, 0.03, 0.5, 0.03, 0.1, 0.1, 0.03, ("haar", "db2"))


def data():
    return [*observed(SCENE, WAVE[::2]), visphi("offset", coverage()[0], WAVE[::2], SCENE)]


def solver_of(blocks, weights=SMOOTH, workers=None, instrument=None, **options):
    shapes = tuple(Shape("gaussian", flux, 1.8, east, north) for flux, east, north in PARTS) * bool(weights.envelope)
    layout = Layout(GRID, choose_planes(blocks, "native"), instrument or Instrument(), envelope=shapes)
    problem = make_problem(blocks, replace(layout, wave=WAVE[2] if shapes else None), Config(DataConfig(**options)))
    start = Sky(np.broadcast_to(image_of(PARTS, GRID, 1.1), problem.shape), np.zeros((problem.shape[0], 0)))
    return Solver(Admm(problem, weights, start, source_area(problem, start), workers or Workers()), Schedule(100, 400))


def run(solver, budget):
    while solver.iteration < budget:
        solver.advance(budget)
    return solver.finish().cube


def error(cube):
    """After the best common shift, which the data do not fix."""
    ramp = np.exp(2j * np.pi * np.outer(np.linspace(-2, 2, 81), np.fft.fftfreq(GRID.size)))
    match = (ramp @ (np.fft.fft2(cube.mean(axis=0)) * np.fft.fft2(TRUTH).conj()) @ ramp.T).real.max() / TRUTH.size
    return np.sqrt(1 + (np.sum(cube**2) / len(cube) - 2 * match) / np.sum(TRUTH**2))


def misfit(cube, blocks):
    """The data's part of the objective by a direct Fourier sum, for a cube with a plane for each channel."""

    def visibility(frequency):
        east, north = (np.exp(-2j * np.pi * frequency[..., [n]] * at) for n, at in enumerate((GRID.east, GRID.north)))
        return np.einsum("rply,pyx,rplx->rpl", north, cube.astype(float), east)

    v2, phase = (block(own.kind, own.uv, own.wave, visibility).value - own.value for own in blocks)
    return np.sum((v2 / blocks[0].error) ** 2) / 2 + np.sum((1 - np.cos(phase)) / blocks[1].error ** 2)


def test_more_iterations_do_not_give_a_worse_cube():
    solver = solver_of(data())
    first, last = error(run(solver, 600)), error(run(solver, 1500))
    assert last < 1.01 * first < 0.1


@pytest.mark.parametrize("kind", PRIORS)
def test_a_longer_run_returns_its_best_iterate_even_if_the_last_is_spoilt(kind):
    solver = solver_of(data(), PRIORS[kind])
    sound = run(solver, 600)
    solver.admm.sky.cube[:] = np.roll(solver.admm.sky.cube, 4, axis=1)
    np.testing.assert_allclose(run(solver, 602), sound, atol=0.02 * sound.max())
    assert solver.history[-1, COLUMNS.index("objective")] > 2 * solver.history[-2, COLUMNS.index("objective")]
    assert sound.min() >= 0
    np.testing.assert_allclose(sound.sum(axis=(1, 2)), 1, atol=1e-5)


@pytest.mark.parametrize("kind", PRIORS)
def test_the_logged_objective_is_the_cubes_and_the_default_budget_comes_near_its_minimum(kind):
    blocks = observed(SCENE, WAVE[::2])
    solver, objectives = solver_of(blocks, PRIORS[kind], robust=False), []
    for budget in (600, 3000):
        cube = run(solver, budget)
        objectives.append(misfit(cube, blocks) + solver.admm.prior_cost(cube))
        logged = solver.history[solver.history[:, 0] > 400, COLUMNS.index("objective")]
        assert logged.min() == pytest.approx(objectives[-1], rel=1e-3)
        assert logged[-1] < 1.01 * logged.min()
    assert objectives[1] <= objectives[0] < 1.03 * objectives[1]


def test_a_few_outliers_do_not_wreck_a_solve():
    blocks = data()
    blocks[0].value[[3, 17, 28], [0, 1, 2]] += 0.6
    blocks[1].value[[5, 31], [2, 0]] += 2.0
    robust = solver_of(blocks)
    clean, spoilt = error(run(solver_of(data()), 600)), error(run(solver_of(blocks, robust=False), 600))
    assert error(run(robust, 600)) < 1.3 * clean < spoilt / 2
    assert robust.admm.likelihood.outliers == 5


def test_the_penalty_rises_only_when_the_iterates_oscillate():
    calm, shaken = solver_of(data()), solver_of(data())
    run(calm, 200)
    while shaken.iteration < 200:
        shaken.admm.visibility[1::2] += 0.05j * (-1) ** shaken.iteration
        shaken.advance(200)
    column = COLUMNS.index("data_penalty")
    assert calm.history[-1, column] == 1 < shaken.history[-1, column]


def test_stiffening_keeps_the_fixed_point():
    solver = solver_of(data())
    run(solver, 1000)
    before = solver.admm.result().cube
    solver.admm.likelihood.raise_penalty(4.0)
    for _ in range(5):
        solver.admm.step(1.0)
    assert np.linalg.norm(solver.admm.result().cube - before) < 1e-3 * np.linalg.norm(before)


def test_one_and_two_threads_give_the_same_cube(monkeypatch):
    monkeypatch.setattr(base, "_PART_PIXELS", 500)
    cubes = []
    for count in (1, 2):
        with start_workers(count) as workers:
            cubes.append(run(solver_of(data(), EVERY_PRIOR, workers), 160))
    np.testing.assert_array_equal(*cubes)


@pytest.mark.parametrize("poison", [np.nan, np.inf])
@pytest.mark.parametrize("budget", [52, 100])
def test_divergence_raises(poison, budget):
    solver = solver_of(data())
    run(solver, 49)
    solver.admm.sky.cube[1, 5, 5] = poison
    with pytest.raises(DivergedError):
        run(solver, budget)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("weight", [1e12, 1e30, 1e300])
@pytest.mark.parametrize("name", ["ridge", "compactness", "total_variation", "smoothness", "sparsity", "v2_weight"])
def test_absurd_weights_give_a_cube_of_unit_flux_or_raise(name, weight):
    options = {name: weight} if name == "v2_weight" else {"weights": Weights(**{name: weight})}
    try:
        cube = run(solver_of(data(), **options), 110)
    except DivergedError as failure:
        assert "extreme weights" in str(failure)
    else:
        np.testing.assert_allclose(cube.sum(axis=(1, 2)), 1, atol=1e-4)


def test_precise_rows_that_repeat_a_baseline_with_gains_of_their_own_do_not_diverge():
    blocks = [*observed(SCENE, WAVE[::2], error=1e-3), observed(SCENE, WAVE[::2], error=1e-3, seed=7)[0]]
    blocks[2].value[:] *= 1.05
    instrument = Instrument({"MADE H/v2": ErrorSizes(gain=0.05)})
    solver = solver_of(blocks, instrument=instrument)
    assert error(run(solver, 600)) < 0.1
    assert solver.history[-1, COLUMNS.index("objective")] < solver.history[0, COLUMNS.index("objective")]
