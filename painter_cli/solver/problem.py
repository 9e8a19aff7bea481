"""The data as the solver sees them."""

from dataclasses import dataclass

import numpy as np

from painter_cli.arrays import Booleans, Complexes, Floats, Integers
from painter_cli.operators.phases import PhaseOperator


@dataclass(frozen=True)
class Samples:
    """Fourier samples, plane after plane, and what is measured of them. Each plane's first is its flux, at frequency 0."""

    frequency: Floats  # (sample, 2), (u, v) in cycles/mas
    bounds: Integers  # (plane + 1,): plane k holds the samples bounds[k]:bounds[k + 1]
    v2: Floats  # (sample,); that of the nearest measured sample where v2_weight is 0
    v2_weight: Floats  # (sample,), 1 / variance
    phases: PhaseOperator
    phase: Floats  # (phase datum,), radians: the paper's xi
    kappa: Floats  # (phase datum,), von Mises concentration
    closure: Booleans  # (phase datum,): a closure phase, not a differential one
    information: Floats  # (sample,), curvature of the likelihood in the complex visibility

    @property
    def planes(self) -> int:
        return len(self.bounds) - 1

    @property
    def plane(self) -> Integers:
        """(sample,), the plane of each."""
        return np.repeat(np.arange(self.planes), np.diff(self.bounds))

    @property
    def noise_scale(self) -> float:
        """Typical gradient of the likelihood in a pixel, were the residuals pure noise: the unit of the weights."""
        return float(np.sqrt(self.information.sum() / (2 * self.planes)))

    def of_plane(self, plane: int) -> slice:
        return slice(self.bounds[plane], self.bounds[plane + 1])

    def residuals(self, visibility: Complexes, theta: Floats | None = None) -> tuple[Floats, Floats]:
        """Residuals in units of their errors, (sample,) for V2 and (phase datum,); theta is fitted unless given."""
        angle = np.angle(visibility)
        if theta is None:
            theta = self.phases.fit_free(angle, self.phase, self.kappa)
        phase = self.phases.residual(angle, theta, self.phase)
        return (np.abs(visibility) ** 2 - self.v2) * np.sqrt(self.v2_weight), 2 * np.sin(phase / 2) * np.sqrt(
            self.kappa
        )
