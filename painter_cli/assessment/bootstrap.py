"""Error maps: the scatter of cubes made from the data resampled by whole baselines and triangles."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.model.problems import solve_briefly
from painter_cli.operators.nuisance import Nuisance
from painter_cli.runtime.workers import Workers
from painter_cli.solver.problem import Problem, Samples, Sky
from painter_cli.solver.registration import register_on
from painter_cli.solver.weights import Weights

_ITERATIONS = 300


@dataclass(frozen=True)
class Tally:
    """Sums over the samples so far, of each cube's departure from the best one and of its square."""

    count: int
    total: Floats  # (plane, y, x)
    squares: Floats

    @property
    def sigma(self) -> Floats:
        return np.sqrt(np.maximum(self.squares - self.total**2 / self.count, 0) / (self.count - 1)).astype(np.float32)


@dataclass(frozen=True)
class Bootstrap:
    problem: Problem
    weights: Weights
    best: Sky
    written: Callable[[Sky], Floats]  # makes the cube of a sky
    absorbed: tuple[
        float, float
    ]  # shares of the variance that the image has fitted: of the noise, and of the rows' terms
    seed: int

    def run(self, count: int, workers: Workers, done: Tally | None = None) -> Iterator[Tally]:
        """Yield the sums as they grow to `count` samples. They are made a few at a time, to bound the memory."""
        reference = self.written(self.best)
        tally = done or Tally(0, np.zeros(reference.shape), np.zeros(reference.shape))
        for first in range(tally.count, count, workers.count):
            for sky in workers.map(self._sample, range(first, min(first + workers.count, count))):
                change = self.written(sky) - reference
                tally = Tally(tally.count + 1, tally.total + change, tally.squares + change**2)
            yield tally

    def _sample(self, index: int) -> Sky:
        """Started from the best sky, and registered on it."""
        problem = self.problem
        samples = resampled(problem.samples, self.absorbed, np.random.default_rng([self.seed, index]))
        sky = solve_briefly(replace(problem, samples=samples), self.weights, self.best, _ITERATIONS)
        return sky if problem.anchored else Sky(register_on(sky.cube, self.best.cube, problem.free_shifts), sky.shares)


def resampled(samples: Samples, absorbed: tuple[float, float], generator: np.random.Generator) -> Samples:
    """Rubin's Bayesian bootstrap: each row, with all its channels, gets a random weight of mean and variance 1.

    Drawing rows with replacement does the same on average, but also opens holes in a sparse uv coverage. Either sees
    only the errors that are left in the residuals, so the `absorbed` shares are drawn afresh from the error model.
    """

    def redrawn(value: Floats, weight: Floats, nuisance: Nuisance) -> tuple[Floats, Floats, Nuisance]:
        terms = generator.standard_normal((len(nuisance.starts), nuisance.basis.shape[1]))[nuisance.row]
        shared = (nuisance.columns(np.maximum(value, 0)) * terms).sum(axis=1)
        noise = generator.standard_normal(len(value)) / np.sqrt(weight)
        factor = generator.exponential(size=len(nuisance.starts))[nuisance.row]
        loosened = replace(nuisance, basis=nuisance.basis / np.sqrt(factor)[:, np.newaxis])
        return value + absorbed[0] ** 0.5 * noise + absorbed[1] ** 0.5 * shared, weight * factor, loosened

    value, weight, nuisance = redrawn(samples.v2.value, samples.v2.weight, samples.v2.nuisance)
    v2 = replace(samples.v2, value=value, weight=weight, nuisance=nuisance)
    value, kappa, nuisance = redrawn(samples.phases.value, samples.phases.kappa, samples.phases.nuisance)
    return replace(samples, v2=v2, phases=replace(samples.phases, value=value, kappa=kappa, nuisance=nuisance))
