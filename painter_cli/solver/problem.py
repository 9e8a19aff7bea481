"""The data as the solver sees them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from painter_cli.arrays import Booleans, Complexes, Floats, Integers
from painter_cli.grid import Grid
from painter_cli.operators.nuisance import Nuisance
from painter_cli.operators.phases import PhaseOperator


@dataclass(frozen=True)
class SquaredModuli:
    """The V2 data, row after row. Several may measure one sample."""

    sample: Integers  # (datum,)
    value: Floats  # (datum,)
    weight: Floats  # (datum,), 1 / the variance that a datum does not share with its row
    nuisance: Nuisance


@dataclass(frozen=True)
class Phases:
    """The closure and differential phases, row after row."""

    operator: PhaseOperator  # the paper's H, with the terms that VISPHI leaves free
    value: Floats  # (datum,), radians: the paper's xi
    kappa: Floats  # (datum,), von Mises concentration
    closure: Booleans  # (datum,): a closure phase, not a differential one
    nuisance: Nuisance


@dataclass(frozen=True)
class Samples:
    """Fourier samples, plane after plane, and what is measured of them. A plane's first sample is its flux."""

    frequency: Floats  # (sample, 2), (u, v) in cycles/mas
    wave: Floats  # (sample,), m
    width: Floats  # (sample,), that of the channel over its wavelength
    bounds: Integers  # (plane + 1,): plane k holds the samples bounds[k]:bounds[k + 1]
    v2: SquaredModuli
    phases: Phases
    # Curvatures of the likelihood in the complex visibility, each (sample,). Errors that a row shares make the first
    # lower than the second: they hide a change of all its channels together, but not one channel's against the rest.
    information: Floats
    channel_information: Floats
    mjd: Floats | None = (
        None  # (sample,), for a source that moves; otherwise equal baselines of all times are one sample
    )

    def __len__(self) -> int:
        return len(self.frequency)

    @property
    def planes(self) -> int:
        return len(self.bounds) - 1

    @cached_property
    def plane(self) -> Integers:
        """(sample,), the plane of each."""
        return np.repeat(np.arange(self.planes), np.diff(self.bounds))

    @cached_property
    def noise_scale(self) -> float:
        """Typical gradient of the likelihood in a pixel, were the residuals pure noise: the unit of the weights."""
        return float(np.sqrt(self.information.sum() / (2 * self.planes)))

    @cached_property
    def colour_noise_scale(self) -> float:
        """The same for a change from plane to plane: the unit of the weights that tie the planes together."""
        return float(np.sqrt(self.channel_information.sum() / (2 * self.planes)))

    @property
    def flux_error(self) -> float:
        """The error of one resolution element's flux in the mean of the planes."""
        return 1 / (self.noise_scale * self.planes**0.5)

    def of_plane(self, plane: int) -> slice:
        return slice(self.bounds[plane], self.bounds[plane + 1])


@dataclass(frozen=True)
class Component:
    """A source of fixed shape beside the image, outside its priors. Its share of each plane's flux is solved for."""

    visibility: Complexes  # (sample,), at unit flux
    anchors: bool = False  # whether it is compact enough to hold the planes in place
    seen: bool = True  # false for flux that no baseline sees
    spectral_index: float | None = None  # power of wavelength to which its ratio to the other seen flux is held


@dataclass(frozen=True)
class Blend:
    """Where each sample's wavelength lies between its own plane and a neighbour, if planes span several channels."""

    neighbour: Integers  # (sample,)
    weight: Floats  # (sample,), of the neighbour; negative beyond the last plane


@dataclass(frozen=True)
class Smearing:
    """Each channel averages the visibility over its band, about the point on which the fringes are tracked."""

    width: float  # in units of the channels' stated width
    centre_mas: tuple[float, float]  # East and North of the middle of the grid


@dataclass(frozen=True)
class Problem:
    """All that the solver needs but its weights and its start."""

    samples: Samples
    grid: Grid
    wave: Floats  # (plane,), m
    free_shifts: Floats  # (plane, n): combinations of the planes' shifts that the data do not see
    support: Booleans | None = None  # (plane or 1, y, x)
    components: tuple[Component, ...] = ()
    prior: Floats | None = None  # (plane, y, x), float32: a fitted model of the image, which the envelope prior follows
    continuum: Booleans | None = None  # (plane,): those to which it was fitted; by default all
    blend: Blend | None = None
    smearing: Smearing | None = None
    alpha: float = 1.0  # weight of V2
    beta: float = 1.0  # weight of the phases
    robust: bool = True  # whether outliers lose weight
    transform: str = "auto"

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.samples.planes, self.grid.size, self.grid.size

    @property
    def anchored(self) -> bool:
        """Whether a star fixes where each plane lies, so that the planes need no registration."""
        return any(component.anchors for component in self.components)

    @cached_property
    def resolution(self) -> float:
        """lambda / (2 Bmax), in pixels."""
        return 0.5 / float(np.hypot(*self.samples.frequency.T).max()) / self.grid.pixel_mas


@dataclass(frozen=True)
class Sky:
    """A start or a result. In each plane the image's flux and the components' shares sum to about 1."""

    cube: Floats  # (plane, y, x), float32
    shares: Floats  # (plane, component)
