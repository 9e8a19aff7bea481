"""Steps I to III: the visibilities that agree with V2, those that agree with the phases, and their consensus."""

import numpy as np

from painter_cli.arrays import Complexes, Floats, Integers
from painter_cli.runtime.jit import kernel
from painter_cli.solver.data_terms.free_terms import FreeTermFit
from painter_cli.solver.data_terms.modulus_step import modulus_step
from painter_cli.solver.data_terms.phase_step import PhaseStep
from painter_cli.solver.priors.base import RELAXATION
from painter_cli.solver.problem import Samples

_SETTLED_GAP = 0.01  # squared errors
_OUTLIER = 4.0  # in errors, or in robust deviations of the residuals where those are larger


class Likelihood:
    """Two copies of F x, each with half of the penalty `rho` (sample,). A plane's flux is 1 in both."""

    def __init__(self, samples: Samples, rho: Floats, visibility: Complexes, alpha: float, beta: float) -> None:
        self.samples, self.fit = samples, FreeTermFit(samples)
        self._half_rho, self._alpha, self._beta = rho / 2, alpha, beta
        self._phase_step = PhaseStep(samples.phases, self.fit.lever, samples.phase)
        self.points = np.array([visibility, visibility])  # each copy plus its multiplier
        self.copies = self.points.copy()
        self.unknowns = np.append(np.angle(visibility), self.fit.fit(np.angle(visibility)))
        self.v2_trust, self.phase_trust = np.ones(len(samples.v2)), np.ones(len(samples.phase))
        self._weight = np.nan  # of the data, for which the weights of each datum were last worked out
        self.target = visibility.copy()
        self.stiffening = np.ones(())  # the factor by which the penalty has been raised
        self._travel = np.zeros(
            2
        )  # since the last check: sums of the gap between F x and its copies, and of the iterations
        self._last_gap = np.full(1, np.inf)

    @property
    def arrays(self) -> list[np.ndarray]:
        return [
            self.points,
            self.copies,
            self.unknowns,
            self.v2_trust,
            self.phase_trust,
            self.stiffening,
            self._travel,
            self._last_gap,
        ]

    def step(self, visibility: Complexes, weight: float) -> None:
        """Update the copies and `target`, for step IV, with the data scaled by `weight`."""
        if weight / self.stiffening != self._weight:
            self._weight = float(weight / self.stiffening)
            self._v2_weight = self._weight * self._alpha * self.v2_trust * self.samples.v2_weight
            self._kappa = self._weight * self._beta * self.phase_trust * self.samples.kappa
        self._travel += _advance(visibility, self.copies, self._half_rho, RELAXATION, self.points), 1
        modulus_step(self.points[0], self.samples.v2, self._v2_weight, self._half_rho, self.copies[0])
        self._phase_step(self.points[1], self._kappa, self._half_rho, self.unknowns, self.copies[1])
        _consensus(self.points, self.samples.bounds, self.copies, self.target)

    def residuals(self, visibility: Complexes) -> tuple[Floats, Floats]:
        """Residuals over their errors, of V2 (sample,) and of the phases (phase datum,)."""
        return self.fit.residuals(visibility, self.unknowns[len(visibility) :])

    def cost(self, v2: Floats, phase: Floats) -> float:
        """The negative log-likelihood of those residuals."""
        return float(self._alpha * self.v2_trust @ v2**2 + self._beta * self.phase_trust @ phase**2) / 2

    def distrust_outliers(self, visibility: Complexes) -> None:
        """Lower the weight of data that lie far beyond the scatter of the others of their kind."""
        v2, phase = self.residuals(visibility)
        self._weight = np.nan
        closure = self.samples.closure
        for trust, miss, kind in (
            (self.v2_trust, v2, self.samples.v2_weight > 0),
            (self.phase_trust, phase, closure),
            (self.phase_trust, phase, ~closure),
        ):
            if kind.any():
                limit = _OUTLIER * max(1.0, float(np.quantile(np.abs(miss[kind]), 0.85)) / 1.44)
                trust[kind] = np.minimum(1, limit / (np.abs(miss[kind]) + 1e-30)) ** 3

    @property
    def outliers(self) -> int:
        return int((self.v2_trust <= 0.5).sum() + (self.phase_trust <= 0.5).sum())

    def oscillates(self) -> bool:
        """Whether the copies have stayed a fair part of the errors from F x, and no nearer than at the last call."""
        gap = self._travel[0] / self._travel[1] / len(self.target)
        stuck = gap > max(_SETTLED_GAP, 0.8 * self._last_gap[0])
        self._travel[:], self._last_gap[:] = 0, gap
        return bool(stuck)

    def stiffen(self, factor: float) -> None:
        """Raise the penalty, keeping the unscaled multipliers."""
        self.points[:] = self.copies + (self.points - self.copies) / factor
        self.stiffening *= factor
        self._last_gap[:] = np.inf

    def turn(self, angle: Floats) -> None:
        """Follow a change of the samples' phases that the free terms can take up."""
        for values in (self.points, self.copies):
            values *= np.exp(1j * angle)
        self.unknowns[: len(angle)] += angle
        self.unknowns[len(angle) :] += self.fit.absorb(angle)


@kernel
def _advance(visibility: Complexes, copies: Complexes, rho: Floats, relaxation: float, points: Complexes) -> float:
    """Step IX for both copies. Returns sum rho |F x - copy|^2."""
    total = 0.0
    for copy in range(2):
        for m in range(len(visibility)):
            gap = visibility[m] - copies[copy, m]
            points[copy, m] += relaxation * gap
            total += rho[m] * (gap.real * gap.real + gap.imag * gap.imag)
    return total


@kernel
def _consensus(points: Complexes, bounds: Integers, copies: Complexes, target: Complexes) -> None:
    """Step III: the mean of the two copies, each less its multiplier."""
    for plane in range(len(bounds) - 1):
        copies[0, bounds[plane]] = copies[1, bounds[plane]] = 1
    for m in range(len(target)):
        target[m] = copies[0, m] + copies[1, m] - 0.5 * (points[0, m] + points[1, m])
