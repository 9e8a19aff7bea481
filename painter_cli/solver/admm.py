"""One iteration of the PAINTER ADMM (Schutz et al., EUSIPCO 2015).

    minimise   alpha/2 sum (g |y|^2 - V2)^2 / sigma^2  +  beta sum kappa (1 - cos(H arg y + Z theta - xi))
               + mu_epsilon/2 |x|^2  +  sum over the priors of cost(A x)  +  the prior of g and theta
    with       y = F x + S f,  x >= 0 within the support,  f >= 0,  and unit flux in each plane.

S holds the visibilities of the components and f their shares; g and theta are the instrument's gains and offsets.

The first block holds the two copies of y and each prior's copy of A x, which are all independent; the second is x, f.
Every copy is stored together with its multiplier, so step IX is part of each copy's own step.
"""

from functools import partial

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.runtime.workers import Workers
from painter_cli.solver.data_terms.likelihood import Likelihood
from painter_cli.solver.image_step.imager import Imager
from painter_cli.solver.priors.base import Guide, make_guide
from painter_cli.solver.problem import Problem, Samples, Sky
from painter_cli.solver.registration import aligning_shifts, shifted
from painter_cli.solver.sharing import SharedSteps
from painter_cli.solver.weights import Weights, make_priors, ridge_weight

_FLUX_PENALTY = 3.0  # The penalty of a plane's flux is this many times the sum of its other samples'.
_LEAST_INFORMATION = 1e-3  # of the median, so that a sample which the data hardly touch still has a penalty
# This is the priors' penalty for a cube that is held to a prior image, in units of the data's curvature. A high one
# settles the dark sky sooner, and a low one lets the lines, which that image lacks, grow sooner.
_HELD_PENALTY, _PENALTY_WITH_LINES = 15.0, 1.0
_PENALTY_PER_PIXEL = 4.0  # The priors' penalty is this, times the source's area and the noise scale.


class Admm:
    """The state of the iteration. `area` is the source's rough area in pixels, which scales the priors' penalties."""

    def __init__(self, problem: Problem, weights: Weights, start: Sky, area: float, workers: Workers) -> None:
        self.problem, self._workers = problem, workers
        self.sky = Sky(np.array(start.cube, np.float32, order="C"), np.array(start.shares, float, order="C"))
        self.enveloped = weights.envelope > 0 and problem.prior is not None
        """Whether the cube is held to a prior image."""
        self.guide = make_guide(self.sky.cube, problem, False, self.enveloped)
        rho = _PENALTY_PER_PIXEL * area * problem.samples.noise_scale
        if self.enveloped:
            lines = problem.continuum is not None and not problem.continuum.all()
            rho = (_PENALTY_WITH_LINES if lines else _HELD_PENALTY) * (
                problem.samples.noise_scale * problem.resolution
            ) ** 2
        self.positivity, self.priors = make_priors(problem, weights, rho, self.guide)
        for prior in self.priors:
            prior.start(self.sky.cube)
        self._ridge = ridge_weight(problem, weights)
        self._rho = _visibility_penalties(problem.samples)
        self.imager = Imager(problem, self._rho, workers)
        self.visibility, self._correction = self.imager.visibility(self.sky), self.imager.correction(self.sky)
        self.likelihood = Likelihood(problem.samples, self._rho, self.visibility, problem.alpha, problem.beta)
        self._first_block = SharedSteps(self.priors, problem.shape, workers)

    @property
    def _eta(self) -> float:
        return self._ridge + sum(prior.rho for prior in self.priors)

    @property
    def adaptive(self) -> bool:
        """Whether any prior follows the cube; the paper's do not."""
        return any(prior.adaptive for prior in self.priors)

    def step(self, data_weight: float, measure: bool = False) -> tuple[float, float]:
        """One iteration. If `measure`, return the primal and dual residuals relative to the size of the iterate."""
        before = (self.sky.cube.copy(), self.visibility.copy()) if measure else None

        # Steps I to III: the visibilities that agree with V2, those that agree with the phases, and their consensus.
        data_step = partial(self.likelihood.step, self.visibility, data_weight)
        # Steps V to VIII: positivity, and the proximal map of each prior. Step IX is within each of these.
        gap = self._first_block.run(data_step, self.sky.cube, self._eta, measure)
        # Step IV: the image and the components' shares. It depends on rho and eta only through their ratio.
        eta, target = self._eta / float(self.likelihood.penalty_factor), self.likelihood.target - self._correction
        self.imager.solve(self._first_block.pulls, target, eta, self.sky, self.visibility)
        self.visibility += self._correction

        return (0.0, 0.0) if before is None else self._residuals(*before, gap)

    def _residuals(self, cube: Floats, visibility: Complexes, prior_gap: float) -> tuple[float, float]:
        """The primal and dual residuals of the step that began at that cube and visibility."""
        rho = self._rho * self.likelihood.penalty_factor
        size = self._eta * _squared(self.sky.cube) + rho @ np.abs(self.visibility) ** 2
        primal = prior_gap + rho @ (np.abs(visibility - self.likelihood.copies) ** 2).mean(axis=0)
        dual = self._eta * _squared(self.sky.cube - cube) + rho @ np.abs(self.visibility - visibility) ** 2
        return float(np.sqrt(primal / size)), float(np.sqrt(dual / size))

    def follow_bandwidth(self) -> None:
        """Move the correction for bandwidth half way to that of the present sky; a whole step can overshoot."""
        if self.imager.needs_correction:
            change = (self.imager.correction(self.sky) - self._correction) / 2
            self._correction += change
            self.visibility += change

    def result(self) -> Sky:
        """The iterate that obeys the constraints, scaled to unit flux."""
        cube = self.positivity.projected()
        total = cube.sum(axis=(1, 2), dtype=float) + self.sky.shares.sum(axis=1) + 1e-30
        cube /= total.astype(np.float32)[:, np.newaxis, np.newaxis]
        return Sky(cube, self.sky.shares / total[:, np.newaxis])

    def prior_cost(self, cube: Floats) -> float:
        return self._ridge * _squared(cube) / 2 + sum(self._workers.map(lambda prior: prior.cost(cube), self.priors))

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
            self._correction,
            self.positivity.levels,
            *self.likelihood.arrays,
            *states,
        ]


def _visibility_penalties(samples: Samples) -> Floats:
    """rho_y: half of each sample's information.

    A lower penalty converges faster but can oscillate near a null of the visibility; the loop then raises it.
    """
    flux, information = samples.bounds[:-1], samples.information
    rho = 0.5 * np.maximum(information, _LEAST_INFORMATION * np.median(information[information > 0]))
    rho[flux] = _FLUX_PENALTY * np.add.reduceat(rho, flux)
    return rho


def _squared(values: Floats) -> float:
    return float(np.vdot(values, values))
