"""Which shapes of a source model are solved as components, and which are left to the image."""

import math
from dataclasses import replace

import numpy as np

from painter_cli.config.schema import ImageConfig
from painter_cli.grid import Grid
from painter_cli.model.field import round_size
from painter_cli.model.layout import Layout, SkyComponent
from painter_cli.model.shapes import Shape
from painter_cli.model.spectral_plan import SpectralPlan
from painter_cli.tuning.dataset import Dataset
from painter_cli.tuning.fit import Fit
from painter_cli.tuning.propose import RESOLVED

_SMALL = 1.3  # resolution elements: up to this diameter, a star's exact profile and its growth hardly show
_UNSEEN, _DRAWN = 0.3, 1.5  # resolution elements: a star that passes for a point, and one that pixels draw well
_THIN = 0.25  # resolution elements: pixels would widen a narrower ring
_GAUSSIAN_AS_DISC = 1.7  # the diameter of the uniform disc that looks like a Gaussian, over its FWHM
_HALO = 6  # resolution elements. A Gaussian wider than this, and than all else, is a halo.
# A halo needs no pixels if it spans this much of the shortest fringe, or reaches beyond this many resolution elements.
_HARDLY_SEEN, _WIDEST_IMAGED = 0.7, 22
HALO_FRINGES = 1.1  # Over-resolved flux is drawn this many shortest fringes wide, where its visibility is 1 %.
_FAR = 15  # resolution elements beyond the rest, from which even a resolved star is cheaper apart
_PIXELS = 2.5  # in a resolution element, on the coarse grid
_NARROWEST, _WIDEST, _MARGIN = 6, 30, 2  # resolution elements: its least half-field, a shape's greatest reach, a margin


def layout_of(fit: Fit, data: Dataset, spectral: SpectralPlan, more: tuple[Shape, ...] = ()) -> Layout:
    """On a coarse grid that holds the image's shapes, and `more`. The components that the config asks for are first."""
    model, config, resolution = fit.model, data.config.image, data.resolution
    shapes = [replace(shape, flux=share) for shape, share in zip(model.shapes, model.shares.tolist(), strict=True)]
    unseen = [s for s in shapes if config.background and s.diameter * data.lowest > 0.8 and not s.textured]
    hidden = [shape for shape in shapes if shape.profile == "background" or shape in unseen]
    shapes, asked = [shape for shape in shapes if shape not in hidden], []
    if config.point_source:
        first = shapes.pop(0) if shapes and _size(shapes[0]) < RESOLVED * resolution else Shape("star", 1e-3)
        excess = _beyond_the_given_star(first, config, resolution)
        star = given_star(config, first.flux - sum(shape.flux for shape in excess), first.index)
        asked.append(SkyComponent(replace(star, track=first.track), True, config.point_spectral_index))
        shapes += excess
    flux, index = sum(shape.flux for shape in hidden), hidden[0].index if hidden else 0.0
    if config.background:
        asked.append(SkyComponent(Shape("background", flux + 1e-3, index=index), drawn=False))
    elif hidden:
        shapes.append(Shape("gaussian", flux, HALO_FRINGES / data.lowest, index=index, centred=True))
    automatic = config.components and config.support == "none"  # A support must hold all the flux.
    apart = [
        shape
        for shape in shapes
        if (automatic or shape.track) and _stands_apart(shape, shapes, resolution, data.lowest)
    ]
    envelope = tuple(shape for shape in shapes if shape not in apart)
    grid, components = _coarse_grid((*envelope, *more), resolution), (*asked, *map(SkyComponent, apart))
    return Layout(
        grid, spectral.solved, fit.instrument, components, envelope, model.texture, model.wave, spectral.lines
    )


def _coarse_grid(shapes: tuple[Shape, ...], resolution: float) -> Grid:
    """Well beyond every shape, with the origin on a pixel."""
    reaches = np.array([min(1.15 * shape.reach, _WIDEST * resolution) for shape in shapes] or [0.0])[:, np.newaxis]
    places = np.array([shape.position for shape in shapes] or [np.zeros(2)])
    low, high, pixel = (places - reaches).min(axis=0), (places + reaches).max(axis=0), resolution / _PIXELS
    half = max(float((high - low).max()) / 2 + _MARGIN * resolution, _NARROWEST * resolution)
    east, north = (np.rint((low + high) / 2 / pixel) * pixel).tolist()
    return Grid(round_size(2 * half / pixel, 8), pixel, (east, north))


def given_star(config: ImageConfig, flux: float = 0.0, index: float = 0.0) -> Shape:
    return Shape("star", flux, config.point_diameter_mas, index=index)


def _beyond_the_given_star(first: Shape, config: ImageConfig, resolution: float) -> list[Shape]:
    """A disc for the image, if the data show a larger star than the given one. The two then have its second moment."""
    given, wide = config.point_diameter_mas, max(1.3 * _size(first), _DRAWN * resolution)
    if first.track or _size(first) < math.hypot(given, _UNSEEN * resolution):
        return []
    share = (_size(first) ** 2 - given**2) / (wide**2 - given**2)
    return [Shape("star", share * first.flux, wide, index=first.index)]


def _size(shape: Shape) -> float:
    """As the diameter of a uniform disc."""
    return (
        shape.diameter * (1 + shape.elongation) * {"star": 1.0, "gaussian": _GAUSSIAN_AS_DISC}.get(shape.profile, 10.0)
    )


def is_halo(shape: Shape, resolution: float) -> bool:
    return shape.profile == "gaussian" and shape.diameter > _HALO * resolution


def _stands_apart(shape: Shape, shapes: list[Shape], resolution: float, lowest: float) -> bool:
    """What is too small for pixels, or would need too many."""
    if shape.textured or shape.track:
        return not shape.textured
    if shape.profile == "ring":
        return shape.width * shape.diameter < _THIN * resolution
    others = [other for other in shapes if other is not shape]
    if is_halo(shape, resolution):
        return bool(others) and (shape.diameter * lowest > _HARDLY_SEEN or shape.reach > _WIDEST_IMAGED * resolution)
    gaps = [
        np.hypot(*(o.position - shape.position)) - o.reach for o in others if o.textured or not is_halo(o, resolution)
    ]
    far = shape is not shapes[0] and min(gaps, default=0) > _FAR * resolution
    return far or _size(shape) < _SMALL * resolution
