"""Error maps: the scatter of cubes made from the data resampled by whole baselines and triangles."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.config.schema import Config
from painter_cli.model.prediction import predict
from painter_cli.model.problems import background_share, make_problem, solve_briefly, whole
from painter_cli.oifits.measurements import Block
from painter_cli.planes import Planes
from painter_cli.runtime.workers import Workers
from painter_cli.solver.problem import Problem, Sky
from painter_cli.solver.registration import register_on
from painter_cli.solver.weights import Weights

_ITERATIONS = 300


def bootstrap_sigma(
    blocks: Sequence[Block],
    planes: Planes,
    problem: Problem,
    weights: Weights,
    best: Sky,
    config: Config,
    workers: Workers,
) -> Floats:
    """The standard deviation (plane, y, x) of unit-flux cubes, each started from `best` and registered on it."""
    reference = unit_flux(whole(problem, best, config.image))
    absorbed = _noise_absorbed(problem, reference, best, planes, blocks)

    def departure(index: int) -> Floats:
        drawn = resampled(blocks, absorbed, np.random.default_rng([config.solver.seed, index]))
        redrawn = make_problem(drawn, planes, problem.grid, config, problem.support)
        cube = unit_flux(whole(problem, solve_briefly(redrawn, weights, best, _ITERATIONS)[0], config.image))
        return (cube if problem.anchored else register_on(cube, reference, problem.free_shifts)) - reference

    count, total, squares = config.uncertainty.samples, np.zeros(reference.shape), np.zeros(reference.shape)
    for first in range(0, count, workers.count):  # a few at a time, to bound the memory
        for change in workers.map(departure, range(first, min(first + workers.count, count))):
            total += change
            squares += change**2
    return np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1)).astype(np.float32)


def _noise_absorbed(problem: Problem, cube: Floats, best: Sky, planes: Planes, blocks: Sequence[Block]) -> float:
    """The share of the noise's variance that the image has fitted: 1 less the reduced chi-square, or else 0."""
    seen = [block for block in blocks if block.kind != "visphi"]
    predictions = predict(seen, cube, problem.grid, planes, background_share(problem, best))
    misses = [b.residuals(p.model)[b.usable] for b, p in zip(seen, predictions, strict=True)]
    return max(1 - float(np.mean(np.minimum(np.concatenate(misses) ** 2, 16))), 0.0)


def resampled(blocks: Sequence[Block], absorbed: float, generator: np.random.Generator) -> list[Block]:
    """Rubin's Bayesian bootstrap: each row, with all its channels, gets a random weight of mean and variance 1.

    Drawing rows with replacement does the same on average, but also opens holes in a sparse uv coverage.
    Either sees only the noise that is left in the residuals, so the `absorbed` share of it is drawn afresh.
    """
    blocks = [
        replace(b, value=b.value + absorbed**0.5 * b.error * generator.standard_normal(b.value.shape)) for b in blocks
    ]
    return [replace(b, error=b.error / np.sqrt(generator.exponential(size=(len(b.uv), 1)))) for b in blocks]


def unit_flux(cube: Floats) -> Floats:
    return cube / cube.sum(axis=(1, 2), keepdims=True, dtype=float).astype(np.float32)
