"""Which shapes of a source model are solved as components, and which are left to the image."""

from dataclasses import dataclass, replace

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.config.schema import ImageConfig
from painter_cli.model.layout import SkyComponent
from painter_cli.model.shapes import Shape, SourceModel
from painter_cli.tuning.start.model_search import RESOLVED

_SMALL = 1.3  # resolution elements: up to this diameter, a star's exact profile and its growth hardly show
_GAUSSIAN_AS_DISC = 1.7  # the diameter of the uniform disc that looks like a Gaussian, over its FWHM
_HALO = 6  # resolution elements. A Gaussian wider than this, and than all else, is a halo.
# A halo needs no pixels if it spans this much of the shortest fringe, or reaches beyond this many resolution elements.
_HARDLY_SEEN, _WIDEST_IMAGED = 0.7, 22
_HALO_FRINGES = 1.1  # Over-resolved flux is drawn this many shortest fringes wide, where its visibility is 1 %.
_FAR = 15  # resolution elements beyond the rest, from which even a resolved star is cheaper apart
_BRIGHT = 0.1  # share of the flux from which a point within an envelope is a star, and not a clump of it


@dataclass(frozen=True)
class Division:
    components: tuple[SkyComponent, ...]
    envelope: tuple[Shape, ...]
    wave: float  # m, at which the shapes have their `flux`

    def shares(self, wave: Floats) -> Floats:
        """(wavelength, component), as the model has them."""
        shapes = (*(part.shape for part in self.components), *self.envelope)
        return SourceModel(shapes, self.wave).fractions(wave)[:, : len(self.components)]


def divide(model: SourceModel, resolution: float, lowest: float, config: ImageConfig) -> Division:
    """`lowest` is the frequency of the shortest baseline. The components that the config asks for come first."""
    shapes = [replace(shape, flux=share) for shape, share in zip(model.shapes, model.shares.tolist(), strict=True)]
    hidden = [s for s in shapes if s.profile == "background" or (config.background and s.diameter * lowest > 0.8)]
    shapes, asked = [shape for shape in shapes if shape not in hidden], []
    if config.point_source:
        first = shapes.pop(0) if shapes and _is_compact(shapes[0], resolution) else Shape("star", 1e-3)
        asked.append(SkyComponent(given_star(config, first.flux, first.index), True, config.point_spectral_index))
    flux, index = sum(shape.flux for shape in hidden), hidden[0].index if hidden else 0.0
    if config.background:
        asked.append(SkyComponent(Shape("background", flux + 1e-3, index=index), drawn=False))
    elif hidden:
        shapes.append(Shape("gaussian", flux, _HALO_FRINGES / lowest, index=index, centred=True))
    automatic = config.components and config.support == "none"  # a support must hold all the flux
    apart = [shape for shape in shapes if automatic and _stands_apart(shape, shapes, resolution, lowest)]
    return Division(
        (*asked, *map(SkyComponent, apart)), _softened([s for s in shapes if s not in apart], resolution), model.wave
    )


def given_star(config: ImageConfig, flux: float = 0.0, index: float = 0.0) -> Shape:
    return Shape("star", flux, config.point_diameter_mas, index=index)


def _size(shape: Shape) -> float:
    """As the diameter of a uniform disc."""
    return (
        shape.diameter * (1 + shape.elongation) * {"star": 1.0, "gaussian": _GAUSSIAN_AS_DISC}.get(shape.profile, 10.0)
    )


def _is_compact(shape: Shape, resolution: float) -> bool:
    return _size(shape) < RESOLVED * resolution


def is_halo(shape: Shape, resolution: float) -> bool:
    return shape.profile == "gaussian" and shape.diameter > _HALO * resolution


def _stands_apart(shape: Shape, shapes: list[Shape], resolution: float, lowest: float) -> bool:
    others = [other for other in shapes if other is not shape and not is_halo(other, resolution)]
    if is_halo(shape, resolution):
        unseen = shape.diameter * lowest > _HARDLY_SEEN or shape.reach > _WIDEST_IMAGED * resolution
        ringed = any(other.profile == "ring" for other in others)  # which then sets the field, and not the halo
        return (unseen or ringed) and bool(others) and all(shape.diameter > other.diameter for other in others)
    gaps = [(other, _gap(shape, other)) for other in others]
    if _size(shape) > _SMALL * resolution:  # the image describes it better, unless that would take a wide grid
        far = all(gap > _FAR * resolution for _, gap in gaps)
        return (
            far
            and bool(gaps)
            and shape.profile != "ring"
            and (shape is not shapes[0] or _is_compact(shape, resolution))
        )
    within = [other for other, gap in gaps if gap < 0 and not _is_compact(other, resolution)]
    if any(other.profile == "star" for other in within):  # a spot on a stellar surface
        return False
    return not within or shape is shapes[0] or shape.flux > _BRIGHT


def _gap(shape: Shape, other: Shape) -> float:
    """How far its centre lies outside the other, in mas."""
    return float(np.hypot(*(other.position - shape.position))) - other.reach


def _softened(shapes: list[Shape], resolution: float) -> tuple[Shape, ...]:
    """The envelope keeps edges, so a clump or a spot that was fitted as a disc must not lend it one."""
    softened = []
    for shape in shapes:
        if shape.profile == "star" and any(
            _gap(shape, o) < 0 and o.diameter > shape.diameter and o.flux > shape.flux for o in shapes
        ):
            width = max(shape.diameter / _GAUSSIAN_AS_DISC, 1.2 * resolution)
            shape = replace(shape, profile="gaussian", diameter=width, darkening=0.0)
        softened.append(shape)
    return tuple(softened)
