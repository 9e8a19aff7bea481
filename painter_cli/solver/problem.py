"""The data as the solver sees them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from painter_cli.arrays import Booleans, Floats, Integers
from painter_cli.grid import Grid
from painter_cli.operators.phases import PhaseOperator


@dataclass(frozen=True)
class Samples:
    """Fourier samples, plane after plane, and what is measured of them. A plane's first is its flux."""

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

    @cached_property
    def plane(self) -> Integers:
        """(sample,), the plane of each."""
        return np.repeat(np.arange(self.planes), np.diff(self.bounds))

    @property
    def noise_scale(self) -> float:
        """Typical gradient of the likelihood in a pixel, were the residuals pure noise: the unit of the weights."""
        return float(np.sqrt(self.information.sum() / (2 * self.planes)))

    def of_plane(self, plane: int) -> slice:
        return slice(self.bounds[plane], self.bounds[plane + 1])


@dataclass(frozen=True)
class Problem:
    """All that the solver needs but its weights and its start."""

    samples: Samples
    grid: Grid
    wave: Floats  # (plane,), m
    free_shifts: Floats  # (plane, n): combinations of the planes' shifts that the data do not see
    support: Booleans | None = None  # (plane or 1, y, x)
    star: Floats | None = None  # (y, x), unit flux: a central star whose share is solved apart
    star_index: float | None = None  # power of wavelength to which its ratio to the surroundings is held
    background: bool = False  # whether a share of over-resolved flux is solved
    alpha: float = 1.0  # weight of V2
    beta: float = 1.0  # weight of the phases
    robust: bool = True  # whether outliers lose weight
    transform: str = "auto"

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.samples.planes, self.grid.size, self.grid.size

    @cached_property
    def beam(self) -> float:
        """lambda / (2 Bmax), in pixels."""
        return 0.5 / float(np.hypot(*self.samples.frequency.T).max()) / self.grid.pixel_mas

    def whole(self, sky: "Sky") -> Floats:
        """The image with its star: all that the baselines see, (plane, y, x)."""
        return (
            sky.cube
            if self.star is None
            else sky.cube + np.multiply.outer(sky.shares[:, 0].astype(np.float32), self.star)
        )


@dataclass(frozen=True)
class Sky:
    """A start or a result. In each plane the image's flux and the two shares sum to about 1."""

    cube: Floats  # (plane, y, x), float32
    shares: Floats  # (plane, 2): the star's and the background's
