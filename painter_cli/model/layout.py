"""How a sky is described for one solve: an image on a grid, and a list of components beside it."""

from dataclasses import dataclass, field, replace

import numpy as np

from painter_cli.arrays import Booleans, Complexes, Floats
from painter_cli.grid import Grid
from painter_cli.model.drawing import draw
from painter_cli.model.instrument import Instrument
from painter_cli.model.shapes import Shape, SourceModel
from painter_cli.model.texture import Texture
from painter_cli.planes import Planes
from painter_cli.solver.problem import Sky


@dataclass(frozen=True)
class SkyComponent:
    """A shape whose share of the flux is solved in each plane. Its own flux and colour are only a first guess."""

    shape: Shape
    drawn: bool = True  # false for what the written cube cannot hold
    spectral_index: float | None = None  # to which its ratio to the other seen flux is held


@dataclass(frozen=True)
class Layout:
    """Positions are East and North in mas of the point on which the fringes are tracked: the brightest star."""

    grid: Grid
    planes: Planes
    instrument: Instrument = field(default_factory=Instrument)
    components: tuple[SkyComponent, ...] = ()
    envelope: tuple[Shape, ...] = ()  # the fitted shapes that are left to the image
    texture: Texture | None = None  # the random field that multiplies those of them that are textured
    wave: float | None = None  # m, at which the shapes have their fluxes and sizes; None if no shapes were fitted
    lines: tuple[tuple[float, float], ...] = ()  # the limits in m of the lines, to which the shapes were not fitted

    @property
    def continuum(self) -> Booleans:
        """(plane,): those outside the lines, or all of them if there are none such."""
        outside = np.ones(len(self.planes), bool)
        for low, high in self.lines:
            outside &= (self.planes.wave < low) | (self.planes.wave > high)
        return outside | ~outside.any()

    @property
    def moves(self) -> bool:
        return any(part.shape.track for part in self.components)

    def component_visibilities(self, frequency: Floats, wave: Floats, width: Floats, mjd: Floats | None) -> Complexes:
        """(component, n), each at unit flux."""
        models = (SourceModel((part.shape,), self._reference, self.instrument.smearing) for part in self.components)
        return np.array([model.visibility(frequency, wave, width, mjd) for model in models], complex).reshape(
            -1, len(wave)
        )

    def fitted_sky(self) -> Sky:
        """The shapes and their field on this grid and these planes: the solver's start, and its prior image."""
        grid, count, colours = self.grid, len(self.components), np.log(self.planes.wave / self._reference)
        shapes = (*(part.shape for part in self.components), *self.envelope)
        shares = SourceModel(shapes, self._reference).fractions(self.planes.wave)
        cube = np.zeros((len(self.planes), grid.size, grid.size), np.float32)
        factors = self.texture.factors(grid.east, grid.north, colours) if self.texture else 1.0
        for shape, share in zip(self.envelope, shares.T[count:], strict=True):
            growth = 1 + shape.growth * colours if shape.growth else np.ones(1)
            images = np.array([draw(replace(shape, diameter=shape.diameter * max(f, 0)), grid) for f in growth])
            cube += share[:, np.newaxis, np.newaxis] * images * (factors if shape.textured else 1.0)
        total = cube.sum(axis=(1, 2), dtype=float) + shares[:, :count].sum(axis=1) + 1e-30
        cube /= total.astype(np.float32)[:, np.newaxis, np.newaxis]
        return Sky(cube, shares[:, :count] / total[:, np.newaxis])

    @property
    def _reference(self) -> float:
        return self.wave or float(self.planes.wave.mean())
