"""One iteration of the PAINTER ADMM (Schutz et al., EUSIPCO 2015).

    minimise   alpha/2 sum (|y|^2 - V2)^2 / sigma^2  +  beta sum kappa (1 - cos(H arg y + Z theta - xi))
               + mu_epsilon/2 |x|^2  +  sum over the priors of cost(A x)
    with       y = F x,  x >= 0 within the support,  and unit flux in each plane.

The first block holds the two copies of y and each prior's copy of A x, which are all independent; the second is x.
Every copy is stored together with its multiplier, so step IX is part of each copy's own step.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.runtime.workers import Workers
from painter_cli.solver.data_terms.likelihood import Likelihood
from painter_cli.solver.image_step.imager import Imager
from painter_cli.solver.priors.base import RELAXATION, Guide, Prior, make_guide
from painter_cli.solver.problem import Problem, Samples, Sky
from painter_cli.solver.registration import aligning_shifts, shifted
from painter_cli.solver.weights import Weights, make_priors, ridge_weight

_FLUX_PENALTY = 3.0  # times the sum of the plane's others


class Admm:
    """The state of the iteration. `area` is the source's rough area in pixels, which scales the priors' penalties."""

    def __init__(self, problem: Problem, weights: Weights, start: Sky, area: float, workers: Workers) -> None:
        self.problem, self._workers = problem, workers
        self.sky = Sky(np.array(start.cube, np.float32, order="C"), start.shares.copy())
        self.guide = make_guide(self.sky.cube, problem, learn_modes=False)
        self.positivity, self.priors = make_priors(problem, weights, 4 * area * problem.samples.noise_scale, self.guide)
        for prior in self.priors:
            prior.absorb(self.sky.cube)
        self.adaptive = weights.adaptive
        self._ridge = ridge_weight(problem, weights)
        self._rho = _visibility_penalties(problem.samples)
        self.imager = Imager(problem, self._rho, self.positivity.parts, workers)
        self.visibility = self.imager.visibility(self.sky)
        self.likelihood = Likelihood(problem.samples, self._rho, self.visibility, problem.alpha, problem.beta)
        # Priors of one kind share their parts and one pull, so no two threads add to the same pixels.
        # The bands, with their many short calls, come first: the data step keeps another thread out of their way.
        kinds = [[prior for prior in self.priors if prior.across_planes == across] for across in (True, False)]
        self._kinds = [kind for kind in kinds if kind]
        self._pulls = np.zeros((len(self._kinds), *problem.shape), np.float32)

    @property
    def _eta(self) -> float:
        return self._ridge + sum(prior.rho for prior in self.priors)

    def step(self, data_weight: float, measure: bool = False) -> tuple[float, float]:
        """One iteration. If `measure`, return the primal and dual residuals relative to the size of the iterate."""
        before = (self.sky.cube.copy(), self.visibility.copy()) if measure else None
        tasks: list[Callable[[], Any]] = [partial(self.likelihood.step, self.visibility, data_weight)]  # steps I to III
        for kind, pull in zip(self._kinds, self._pulls, strict=True):  # steps V to VIII
            tasks += [partial(self._step_priors, kind, part, pull, measure) for part in range(len(kind[0].parts))]
        gaps = self._workers.map(lambda task: task(), tasks)
        eta = self._eta / float(self.likelihood.stiffening)  # step IV depends on rho / eta alone
        self.imager.solve(self._pulls, self.likelihood.target, eta, self.sky, self.visibility)  # step IV
        if before is None:
            return 0.0, 0.0
        rho = self._rho * self.likelihood.stiffening
        size = self._eta * _squared(self.sky.cube) + rho @ np.abs(self.visibility) ** 2
        primal = sum(gaps[1:]) + rho @ (np.abs(before[1] - self.likelihood.copies) ** 2).mean(axis=0)
        dual = self._eta * _squared(self.sky.cube - before[0]) + rho @ np.abs(self.visibility - before[1]) ** 2
        return float(np.sqrt(primal / size)), float(np.sqrt(dual / size))

    def _step_priors(self, priors: list[Prior], part: int, pull: Floats, measure: bool) -> float:
        """Returns sum rho |A x - t|^2 if `measure`: the state moves by that gap times the relaxation."""
        gap = 0.0
        for prior in priors:
            before = prior.states[part].copy() if measure else None
            prior.step(part, self.sky.cube, prior.rho / self._eta, pull)
            if before is not None:
                gap += prior.rho / prior.operator_norm * _squared(prior.states[part] - before) / RELAXATION**2
        return gap

    def result(self) -> Sky:
        """The iterate that obeys the constraints, scaled to unit flux."""
        cube = self.positivity.projected()
        total = cube.sum(axis=(1, 2), dtype=float) + self.sky.shares.sum(axis=1) + 1e-30
        cube /= total.astype(np.float32)[:, np.newaxis, np.newaxis]
        return Sky(cube, self.sky.shares / total[:, np.newaxis])

    def prior_cost(self, constrained: Floats) -> float:
        """Of x, but for the linear costs, which mean nothing unless the cube is `constrained`."""
        cubes = [constrained if prior is self.positivity else self.sky.cube for prior in self.priors]
        costs = self._workers.map(lambda index: self.priors[index].cost(cubes[index]), range(len(cubes)))
        return self._ridge * _squared(self.sky.cube) / 2 + sum(costs)

    def adapt(self, guide: Guide) -> None:
        self.guide = guide
        self._workers.map(lambda prior: prior.adapt(guide), self.priors)

    def register(self) -> None:
        """Align the planes as far as the data allow, and carry every copy along."""
        problem, cube = self.problem, self.sky.cube
        shifts = aligning_shifts(cube, problem.free_shifts)
        change = shifted(cube, shifts)
        change -= cube
        cube += change
        self._workers.map(lambda prior: prior.absorb(change), self.priors)
        turn = (
            -2 * np.pi * (problem.grid.per_pixel(problem.samples.frequency) * shifts[problem.samples.plane]).sum(axis=1)
        )
        self.visibility *= np.exp(1j * turn)
        self.likelihood.turn(turn)

    @property
    def arrays(self) -> list[np.ndarray]:
        """Everything that the next iteration depends on, besides the guide."""
        states = [state for prior in self.priors for state in prior.states]
        return [
            self.sky.cube,
            self.sky.shares,
            self.visibility,
            self.positivity.levels,
            *self.likelihood.arrays,
            *states,
        ]


def _visibility_penalties(samples: Samples) -> Floats:
    """rho_y: half of each sample's information. Less is faster where it is stable, and is raised where it is not."""
    flux = samples.bounds[:-1]
    rho = 0.5 * np.maximum(samples.information, 1e-3 * np.median(samples.information[samples.information > 0]))
    rho[flux] = _FLUX_PENALTY * np.add.reduceat(rho, flux)
    return rho


def _squared(values: Floats) -> float:
    return float(np.vdot(values, values))
