"""The product's solver against the paper's steps written literally, with which it shares no code."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, optimize

from benchmarks import baseline
from painter_cli.config.schema import Config, DataConfig
from painter_cli.grid import Grid
from painter_cli.model.binning import choose_planes
from painter_cli.model.layout import Layout
from painter_cli.model.problems import make_problem
from painter_cli.oifits.write import write_oifits
from painter_cli.runtime.workers import Workers
from painter_cli.selection.observation import load_observation
from painter_cli.simulation.canvas import Canvas
from painter_cli.simulation.coverage import ARRAYS, of_array
from painter_cli.simulation.observe import Noise, observe
from painter_cli.simulation.scenes import two_stars
from painter_cli.solver.admm import Admm
from painter_cli.solver.problem import Sky
from painter_cli.solver.weights import Weights

GRID = Grid(32, 0.9)
BASES = ("haar", "db1", "db4")
WEIGHTS = Weights(spatial=0.3, spectral=0.3, ridge=3.0, compactness=8.0, wavelets=BASES)
DATA = DataConfig(visphi_model="reference", visphi_sign=1, v2_weight=0.8, phase_weight=1.3, robust=False, average=False)


def with_phase_centre_of(cube, data, painter):
    """The product fits the place of the phase centre, which the paper holds fixed: put it where it suits `cube`."""
    lever = 2 * np.pi * (data.h @ data.frequency.reshape(-1, 2))
    miss = np.angle(np.exp(1j * (data.h @ np.angle(painter.fourier(cube)).ravel() - data.xi)))
    fit = optimize.least_squares(lambda centre: np.sqrt(data.kappa) * np.sin((miss - lever @ centre) / 2), [0, 0])
    return replace(data, xi=data.xi + lever @ fit.x)


def test_product_and_baseline_reach_the_same_objective_and_image(tmp_path):
    path = tmp_path / "small.oifits"
    coverage = of_array(replace(ARRAYS["6t"], epochs=3), np.array([1.2e-6, 1.7e-6, 2.2e-6]), "small")
    truth = two_stars(Canvas(GRID, coverage.wave))
    made = observe(truth, coverage, Noise(26, floor=0.01), "offset", seed=0)
    write_oifits(path, made.target, made.blocks, made.stations)
    start = np.array([ndimage.gaussian_filter(truth.cube.mean(axis=0), 1.5)] * 3)

    blocks = load_observation([path], DATA).blocks
    problem = make_problem(blocks, Layout(GRID, choose_planes(blocks, "native")), Config(DATA))
    admm = Admm(problem, WEIGHTS, Sky(start, np.zeros((3, 0))), area=40, workers=Workers())
    admm.likelihood.raise_penalty(2.0)  # at the first penalty, the iterates circle the minimum
    for _ in range(3000):
        admm.step(data_weight=1.0)
    product = admm.result()
    own_objective = admm.likelihood.cost(*admm.likelihood.residuals(admm.imager.visibility(product)))
    own_objective += admm.prior_cost(product.cube)

    data, unit = baseline.read(path, GRID.pixel_mas), problem.samples.noise_scale
    weights = baseline.Weights(
        mu_s=WEIGHTS.spatial * unit / len(BASES),
        mu_lambda=WEIGHTS.spectral * unit,
        ridge=WEIGHTS.ridge * unit * problem.resolution**2,
        mu_c=WEIGHTS.compactness * unit,
        alpha=DATA.v2_weight,
        beta=DATA.phase_weight,
    )
    penalties = baseline.usual_penalties(data, GRID.size // 2, len(BASES))  # softer than usual, to converge sooner
    settings = start, weights, penalties, BASES
    oracle = baseline.Painter(with_phase_centre_of(product.cube, data, baseline.Painter(data, *settings)), *settings)
    cube = oracle.run(750)
    cube = cube / cube.sum(axis=(1, 2), keepdims=True)

    assert own_objective == pytest.approx(oracle.objective(product.cube), rel=1e-5)
    assert own_objective == pytest.approx(oracle.objective(cube), rel=3e-4)
    assert np.linalg.norm(product.cube - cube) < 0.03 * np.linalg.norm(cube)
    assert oracle.objective(start) > 5 * own_objective
