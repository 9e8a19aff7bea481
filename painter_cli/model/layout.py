"""How a sky is described for one solve: an image on a grid, and a list of components beside it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.grid import Grid
from painter_cli.model.drawing import draw
from painter_cli.model.instrument import Instrument
from painter_cli.model.shapes import Shape, SourceModel
from painter_cli.planes import Planes
from painter_cli.solver.problem import Sky

_LEAST_SWELLING = 0.1  # pixels, of a diameter across the band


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

    def component_visibilities(self, frequency: Floats, wave: Floats, width: Floats) -> Complexes:
        """(component, n), each at unit flux."""
        middle = float(self.planes.wave.mean())
        models = (SourceModel((part.shape,), middle, self.instrument.smearing) for part in self.components)
        return np.array([model.visibility(frequency, wave, width) for model in models], complex).reshape(-1, len(wave))

    def envelope_image(self) -> Floats | None:
        """(y, x), of unit flux, as a mean over the planes; None if there is no envelope on the grid."""
        image = sum(shape.flux * self._drawn(shape).mean(axis=0) for shape in self.envelope)
        return image / image.sum() if isinstance(image, np.ndarray) and image.any() else None

    def swelling(self) -> Floats | None:
        """(plane, y, x): what the growth of the envelope's stars with wavelength adds to their mean image, if any."""
        if not any(map(self._swells, self.envelope)):
            return None
        shapes = (*self.envelope, *(part.shape for part in self.components))
        total = np.zeros((len(self.planes), self.grid.size, self.grid.size), np.float32)
        for shape, share in zip(
            self.envelope, SourceModel(shapes, self._middle).fractions(self.planes.wave).T, strict=False
        ):
            if self._swells(shape):
                images = self._drawn(shape)
                total += share[:, np.newaxis, np.newaxis] * (images - images.mean(axis=0))
        return total

    def sky_of(self, image: Floats, shares: Floats) -> Sky:
        """A start that has a mean image of unit flux in every plane, but for the swelling."""
        cube = np.multiply.outer(np.maximum(1 - shares.sum(axis=1), 1e-4), image).astype(np.float32)
        return Sky(cube if (swelling := self.swelling()) is None else np.maximum(cube + swelling, 0), shares)

    @property
    def _middle(self) -> float:
        return float(self.planes.wave[0] + self.planes.wave[-1]) / 2

    def _swells(self, shape: Shape) -> bool:
        """Only a star has an edge, which the priors would hold in place."""
        change = abs(shape.growth) * shape.diameter * math.log(self.planes.wave[-1] / self.planes.wave[0])
        return shape.profile == "star" and change > _LEAST_SWELLING * self.grid.pixel_mas

    def _drawn(self, shape: Shape) -> Floats:
        """(plane or 1, y, x)"""
        factors = 1 + shape.growth * np.log(self.planes.wave / self._middle) if self._swells(shape) else np.ones(1)
        return np.array([draw(replace(shape, diameter=shape.diameter * max(f, 0)), self.grid) for f in factors])
