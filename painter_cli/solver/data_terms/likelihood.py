"""Steps I to III: the visibilities that agree with V2, those that agree with the phases, and their consensus."""

from typing import Any

import numpy as np

from painter_cli.arrays import Complexes, Floats, Integers
from painter_cli.oifits.observables import V2
from painter_cli.runtime.jit import kernel, subroutine
from painter_cli.solver.data_terms.free_terms import FreeTermFit
from painter_cli.solver.data_terms.gain_step import GainStep, gain_step
from painter_cli.solver.data_terms.outliers import trust_in_data, trust_in_rows
from painter_cli.solver.data_terms.phase_step import PhaseStep, phase_step
from painter_cli.solver.priors.base import RELAXATION
from painter_cli.solver.problem import Samples

_SETTLED_GAP = 0.01  # Copies nearer to F x than this, in squared errors, have settled.
_SLOW_PROGRESS = 0.8  # A gap that keeps more than this share of itself between two checks is not closing.


class Likelihood:
    """Two copies of F x, each with half of the penalty `rho` (sample,). A plane's flux is 1 in both."""

    def __init__(self, samples: Samples, rho: Floats, visibility: Complexes, alpha: float, beta: float) -> None:
        self.samples, self.free_terms = samples, FreeTermFit(samples)
        self._half_rho, self._alpha, self._beta = rho / 2, alpha, beta
        self._gain_step = GainStep(samples.v2)
        self._phase_step = PhaseStep(samples.phases, self.free_terms.slopes)
        self.points = np.array([visibility, visibility])  # each copy plus its multiplier
        self.copies, self.target = self.points.copy(), visibility.copy()
        angle, offsets = np.angle(visibility), np.zeros(len(self._phase_step.offset_rows))
        self.unknowns = np.concatenate([angle, self.free_terms.fit(angle), offsets])
        # Factors under 1 mark outliers: on the weight of each datum, and on the prior of each calibration term.
        self.v2_trust, self.phase_trust = np.ones(len(samples.v2.value)), np.ones(len(samples.phases.value))
        self.gain_trust, self.offset_trust = np.ones(len(samples.v2.nuisance.starts) + 1), np.ones(len(offsets))
        self._weight = np.nan  # of the data, for which the weights of each datum were last worked out
        self.penalty_factor = np.ones(())  # by which rho has been raised
        self._gap = np.array([0.0, 0.0, np.inf])  # its sum and the iterations since the last check, and its mean before

    @property
    def arrays(self) -> list[np.ndarray]:
        trust = self.v2_trust, self.phase_trust, self.gain_trust, self.offset_trust
        terms = self.unknowns, self._gain_step.terms, self._gain_step.common
        return [self.points, self.copies, *terms, *trust, self.penalty_factor, self._gap]

    def step(self, visibility: Complexes, weight: float) -> None:
        """Update the copies and `target`, for step IV, with the data scaled by `weight`."""
        if (weight := weight / float(self.penalty_factor)) != self._weight:
            self._weight = weight
            alpha, beta = self._weight * self._alpha, self._weight * self._beta
            self._steps = (
                self._gain_step.arguments(alpha * self.v2_trust * self.samples.v2.weight, alpha * self.gain_trust),
                self._phase_step.arguments(
                    beta * self.phase_trust * self.samples.phases.kappa, beta * self.offset_trust, self.unknowns
                ),
            )
        _step(
            visibility,
            self._half_rho,
            *self._steps,
            self.samples.bounds,
            self.points,
            self.copies,
            self.target,
            self._gap,
        )

    def residuals(self, visibility: Complexes) -> tuple[Floats, Floats]:
        """Of V2 and of the phases, after the calibration terms and in units of their errors."""
        v2, step = self.samples.v2, self._phase_step
        recorded = self._gain_step.recorded(V2.predict(visibility[v2.sample, np.newaxis]))
        free = self.unknowns[len(visibility) : step.first_offset]
        phase = self.free_terms.residuals(visibility, free, step.offsets(self.unknowns))
        return V2.residual(recorded, v2.value) * np.sqrt(v2.weight), phase

    def cost(self, v2: Floats, phase: Floats) -> float:
        """The negative log-likelihood of those residuals, with the prior of the calibration terms."""
        gains = np.append((self._gain_step.terms**2).sum(axis=1), np.sum(self._gain_step.common**2))
        offsets = self.unknowns[self._phase_step.first_offset :] ** 2
        amplitudes = self.v2_trust @ v2**2 + self.gain_trust @ gains
        return (
            float(self._alpha * amplitudes + self._beta * (self.phase_trust @ phase**2 + self.offset_trust @ offsets))
            / 2
        )

    def distrust_outliers(self, visibility: Complexes) -> None:
        """Lower the weight of data that lie far beyond the scatter of the others of their kind."""
        (v2, phase), samples = self.residuals(visibility), self.samples
        matrix, closure = samples.phases.operator.matrix, samples.phases.closure
        self.v2_trust[:] = trust_in_data(v2, samples.plane[samples.v2.sample])
        plane = samples.plane[matrix.indices[matrix.indptr[:-1]]]
        for kind in (closure, ~closure):
            if kind.any():
                self.phase_trust[kind] = trust_in_data(phase[kind], plane[kind])
        self.gain_trust[:-1] = trust_in_rows(np.abs(self._gain_step.terms).max(axis=1))
        self.offset_trust[:] = trust_in_rows(np.abs(self.unknowns[self._phase_step.first_offset :]))
        self._weight = np.nan

    @property
    def outliers(self) -> int:
        return int((self.v2_trust <= 0.5).sum() + (self.phase_trust <= 0.5).sum())

    def oscillates(self) -> bool:
        """Whether the copies have stayed a fair part of the errors from F x, and no nearer than at the last call."""
        total, iterations, before = self._gap
        gap = total / iterations / len(self.target)
        self._gap[:] = 0, 0, gap
        return bool(gap > max(_SETTLED_GAP, _SLOW_PROGRESS * before))

    def raise_penalty(self, factor: float) -> None:
        """Raise rho, keeping the unscaled multipliers."""
        self.points[:] = self.copies + (self.points - self.copies) / factor
        self.penalty_factor *= factor
        self._gap[2] = np.inf

    def turn(self, angle: Floats) -> None:
        """Follow a change of the samples' phases that the free terms can take up."""
        for values in (self.points, self.copies):
            values *= np.exp(1j * angle)
        self.unknowns[: len(angle)] += angle
        self.unknowns[len(angle) : self._phase_step.first_offset] += self.free_terms.absorb(angle)


@kernel
def _step(
    visibility: Complexes,
    rho: Floats,
    gains: tuple[Any, ...],
    phases: tuple[Any, ...],
    bounds: Integers,
    points: Complexes,
    copies: Complexes,
    target: Complexes,
    gap: Floats,
) -> None:
    """In one call, since each return to Python may wait for the other threads."""
    gap[0] += _advance(visibility, copies, rho, RELAXATION, points)  # step IX
    gap[1] += 1
    gain_step(points[0], rho, copies[0], *gains)  # step I
    phase_step(points[1], rho, copies[1], *phases)  # step II
    _consensus(points, bounds, copies, target)  # step III


@subroutine
def _advance(visibility: Complexes, copies: Complexes, rho: Floats, relaxation: float, points: Complexes) -> float:
    """Step IX for both copies. Returns sum rho |F x - copy|^2."""
    total = 0.0
    for copy in range(2):
        for m in range(len(visibility)):
            gap = visibility[m] - copies[copy, m]
            points[copy, m] += relaxation * gap
            total += rho[m] * (gap.real * gap.real + gap.imag * gap.imag)
    return total


@subroutine
def _consensus(points: Complexes, bounds: Integers, copies: Complexes, target: Complexes) -> None:
    """Step III: the mean of the two copies, each less its multiplier."""
    for plane in range(len(bounds) - 1):
        copies[0, bounds[plane]] = copies[1, bounds[plane]] = 1
    for m in range(len(target)):
        target[m] = copies[0, m] + copies[1, m] - 0.5 * (points[0, m] + points[1, m])
