"""The phase relationships H, and the free terms Z theta that instruments remove from each row of VISPHI."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from painter_cli.arrays import Booleans, Floats, Integers
from painter_cli.oifits.observables import wrap

_MOST_DELAY_CYCLES = 40  # The search for a delay stops at this many turns across the band, which bounds its cost.


@dataclass(frozen=True)
class FreeTerms:
    """Z: an offset for each group of consecutive data, and a delay where `slope` is not zero. Theta is (group, 2)."""

    starts: Integers  # (group,), first datum of each; the groups run to the end of the data
    slope: Floats  # (datum in a group,), linear in 1 / wavelength, with a range of 1 in each group

    @cached_property
    def group(self) -> Integers:
        return np.repeat(np.arange(len(self.starts)), np.diff(self.starts, append=len(self.slope)))

    def forward(self, theta: Floats) -> Floats:
        return theta[self.group, 0] + theta[self.group, 1] * self.slope

    def adjoint(self, values: Floats) -> Floats:
        return np.column_stack([self._sum(values), self._sum(values * self.slope)])

    def fit(self, angle: Floats, weight: Floats) -> Floats:
        """Theta that maximises sum weight cos(angle - Z theta): a periodogram over delays, then least squares."""
        if not len(self.starts):
            return np.zeros((0, 2))
        theta = self._periodogram(angle, weight)
        for _ in range(3):
            theta += self.regress(wrap(angle - self.forward(theta)), weight)
        return theta

    def regress(self, values: Floats, weight: Floats) -> Floats:
        """Theta that minimises sum weight (values - Z theta)^2."""
        total = self._sum(weight) + 1e-200
        mean = self._sum(weight * self.slope) / total
        centred = self.slope - mean[self.group]
        delay = self._sum(weight * values * centred) / (self._sum(weight * centred**2) + 1e-12 * total)
        return np.column_stack([self._sum(weight * values) / total - delay * mean, delay])

    def _periodogram(self, angle: Floats, weight: Floats) -> Floats:
        sizes = np.diff(self.starts, append=len(self.slope))
        steps = 4 * min(int(sizes.max()) // 2, _MOST_DELAY_CYCLES) if self.slope.any() else 0
        turn = np.exp(-0.5j * np.pi * self.slope)
        phasors = weight * np.exp(1j * (angle + steps * 0.5 * np.pi * self.slope))
        best, theta = np.full(len(self.starts), -1.0), np.zeros((len(self.starts), 2))
        for step in range(-steps, steps + 1):
            total = np.add.reduceat(phasors, self.starts)
            power = np.abs(total) * (1 - 1e-9 * abs(step)) * (abs(step) < 2 * sizes - 2 if step else 1)
            better = power > best
            best[better] = power[better]
            theta[better, 0], theta[better, 1] = np.angle(total[better]), step * 0.5 * np.pi
            phasors *= turn
        return theta

    def _sum(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts) if len(self.starts) else np.zeros(0)


@dataclass(frozen=True)
class PhaseOperator:
    """H and Z. The last `len(free.slope)` rows of H are those with free terms."""

    matrix: sparse.csr_array  # (datum, sample)
    averaged: Booleans  # (datum,): the row is one phase less a weighted mean of others, its entries going by wavelength
    free: FreeTerms

    @property
    def first_free(self) -> int:
        return self.matrix.shape[0] - len(self.free.slope)

    def forward(self, phase: Floats) -> Floats:
        """H phase. Up to whole turns, it does not depend on the branch of any phase."""
        result = self.matrix @ phase
        if self.averaged.any():
            samples, starts, weights = self._steps
            steps = wrap(np.diff(phase[samples], append=0))
            result[self.averaged] = np.add.reduceat(weights * steps, starts)
        return result

    @cached_property
    def _steps(self) -> tuple[Integers, Integers, Floats]:
        """The averaged rows as weighted sums of the steps in phase from each entry to the next, which seldom wrap.

        This gives the entries' samples, the first entry of each row, and the weights. A row's samples lie along one
        baseline and its coefficients sum to zero, so the step from its last entry has no weight.
        """
        rows = self.matrix[self.averaged]
        weights = -np.cumsum(rows.data)
        weights[rows.indptr[1:] - 1] = 0
        return rows.indices, rows.indptr[:-1], weights

    def adjoint(self, values: Floats) -> Floats:
        return self.matrix.T @ values

    def beyond_free(self, values: Floats, weight: Floats) -> Floats:
        """What is left of `values` (datum,) once the free terms have taken all they can."""
        tail = slice(self.first_free, None)
        return np.append(
            values[: tail.start], values[tail] - self.free.forward(self.free.regress(values[tail], weight[tail]))
        )

    def fit_free(self, phase: Floats, measured: Floats, weight: Floats) -> Floats:
        """The theta with which H phase + Z theta best matches `measured`."""
        return self.free.fit((measured - self.forward(phase))[self.first_free :], weight[self.first_free :])

    def residual(self, phase: Floats, theta: Floats, measured: Floats) -> Floats:
        """H phase + Z theta - measured, wrapped."""
        result = self.forward(phase) - measured
        result[self.first_free :] += self.free.forward(theta)
        return wrap(result)
