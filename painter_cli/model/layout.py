"""How a sky is described for one solve: an image on a grid, and a list of components beside it."""

from dataclasses import dataclass, field

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.grid import Grid
from painter_cli.model.drawing import draw
from painter_cli.model.instrument import Instrument
from painter_cli.model.shapes import Shape, SourceModel
from painter_cli.planes import Planes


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

    def envelope_image(self, grid: Grid | None = None) -> Floats | None:
        """(y, x), of unit flux, on the layout's grid or another; None if there is no envelope there."""
        image = sum(shape.flux * draw(shape, grid or self.grid) for shape in self.envelope)
        return image / image.sum() if isinstance(image, np.ndarray) and image.any() else None
