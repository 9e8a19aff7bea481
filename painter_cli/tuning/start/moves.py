"""First source models, and the ways in which a model can grow. Each returns guesses that are still to be fitted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from painter_cli.arrays import Floats
from painter_cli.model.shapes import Profile, Shape, SourceModel
from painter_cli.tuning.start.companions import descent_peaks, fringe_peaks
from painter_cli.tuning.start.model_fit import ModelFitter

STRETCH = ("stretch_1", "stretch_2")
_FREE: dict[Profile, tuple[str, ...]] = {
    "star": ("diameter",),
    "gaussian": ("diameter", *STRETCH, "growth"),
    "ring": ("diameter", *STRETCH, "width", "skew_east", "skew_north"),
    "background": (),
}
# Round, and inclined by about 50 degrees about six axes.
_INCLINATIONS = [(0.0, 0.0), *((0.22 * np.cos(turn), 0.22 * np.sin(turn)) for turn in np.arange(6) * np.pi / 3)]
_SHARES = (0.02, 0.1, 0.3)  # of the flux, tried for each new shape
_GRID_DATA = 300  # V2 against which a grid of sizes is ranked


def new_shape(profile: Profile, flux: float, diameter: float, place: Sequence[float] | Floats | None = None) -> Shape:
    """With no `place`, it is centred on the origin."""
    east, north = (0.0, 0.0) if place is None else map(float, place)
    width = 0.2 * (profile == "ring")
    return Shape(profile, flux, float(diameter), east, north, width=width, free=_FREE[profile], centred=place is None)


def model_of(fitter: ModelFitter, first: Shape) -> SourceModel:
    return SourceModel((first,), fitter.wave, 1.0 if fitter.smearing is None else fitter.smearing)


def single_shapes(fitter: ModelFitter, largest: float) -> list[SourceModel]:
    """A star, a Gaussian and a ring, each of the sizes that suit V2 best."""
    grid, diameters, models = _Grid(fitter), np.geomspace(0.1 * fitter.resolution, largest, 60), []
    for profile in ("star", "gaussian", "ring"):
        shape = new_shape(profile, 1.0, diameters[grid.misfit(grid.visibility(profile, diameters, (0, 0))).argmin()])
        models.append(model_of(fitter, shape))
        if profile == "star" and shape.diameter > 2.3 * fitter.resolution:
            resolved = replace(shape, darkening=0.2).freeing("darkening", "growth")
            models[-1:] = [model_of(fitter, resolved), model_of(fitter, resolved.freeing(*STRETCH))]
    return models


def stars_in_envelopes(fitter: ModelFitter, profile: Profile, largest: float, count: int) -> list[SourceModel]:
    """The best of a grid over the envelope's size and inclination and the star's size and share."""
    grid, found = _Grid(fitter), []
    stars = fitter.resolution * np.array([0.3, 1.2, 2.5])
    diameters, shares = np.geomspace(1.2 * fitter.resolution, largest, 24), np.array([0.08, 0.2, 0.35, 0.5, 0.65, 0.85])
    cores = np.multiply.outer(shares, grid.visibility("star", stars, (0, 0)))[:, :, np.newaxis]
    for stretch in _INCLINATIONS[: None if profile == "ring" else 1]:
        envelopes = np.multiply.outer(1 - shares, grid.visibility(profile, diameters, stretch))[:, np.newaxis]
        costs = grid.misfit(cores + envelopes) + 1e9 * (diameters < 1.5 * stars[:, np.newaxis])
        for diameter in np.argsort(costs.min(axis=(0, 1)), kind="stable")[:2]:
            share, star = np.unravel_index(costs[..., diameter].argmin(), costs.shape[:2])
            envelope = new_shape(profile, 1 - shares[share], diameters[diameter])
            envelope = replace(envelope, stretch_1=stretch[0], stretch_2=stretch[1])
            found.append(
                (costs[share, star, diameter], model_of(fitter, new_shape("star", 1.0, stars[star])).plus(envelope))
            )
    return [model for _, model in sorted(found, key=lambda pair: pair[0])[:count]]


def with_companions(
    fitter: ModelFitter, model: SourceModel, shape: Shape, radius_mas: float, count: int, faint: bool = False
) -> list[SourceModel]:
    """The model plus `shape` at its `count` most promising places, the best first.

    A bright companion shows only as a fringe of V2, which may be with any of the stars, and on either side of it.
    """
    samples, base = fitter.samples, model.at(fitter.samples)
    fringes = np.empty((0, 2)) if faint else fringe_peaks(fitter, base, radius_mas, 2 * count)
    shares = [share / 10 if faint else share for share in _SHARES]
    anchors = [other.position for other in model.shapes[1:] if other.profile == "star" and other.flux > 0.2]
    places = np.concatenate(
        [descent_peaks(fitter, base, radius_mas, 2 * count), fringes, *(at + fringes for at in anchors)]
    )
    found = []
    for east, north in places.tolist():
        placed = replace(shape, east=east, north=north, centred=False)
        added = model.alone(placed).at(samples)
        misfit, share = min((fitter.misfit(base + share * (added - base)), share) for share in shares)
        found.append((misfit, model.plus(replace(placed, flux=share))))
    return [model for _, model in sorted(found, key=lambda pair: pair[0])[:count]]


def with_surroundings(
    fitter: ModelFitter, model: SourceModel, profile: Profile, largest: float, count: int
) -> list[SourceModel]:
    """The model plus a Gaussian or a ring about its origin, of the `count` most promising sizes."""
    base, found = model.at(fitter.samples), []
    for diameter in np.geomspace(1.5 * fitter.resolution, largest, 12):
        shape = new_shape(profile, 1.0, diameter)
        added = model.alone(shape).at(fitter.samples)
        misfit, share = min((fitter.misfit(base + share * (added - base)), share) for share in _SHARES)
        found.append((misfit, model.plus(replace(shape, flux=share))))
    return [model for _, model in sorted(found, key=lambda pair: pair[0])[:count]]


def with_background(model: SourceModel) -> list[SourceModel]:
    present = any(shape.profile == "background" for shape in model.shapes)
    return [] if present else [model.plus(new_shape("background", 0.05, 0.0))]


def as_gaussians(model: SourceModel, resolution: float) -> list[SourceModel]:
    """The model with each star that is resolved enough to tell, in turn, as a Gaussian."""
    return [
        model.with_shape(
            index,
            replace(shape, profile="gaussian", diameter=0.6 * shape.diameter, darkening=0, free=_FREE["gaussian"]),
        )
        for index, shape in enumerate(model.shapes)
        if shape.profile == "star" and shape.diameter > (1.3 if len(model.shapes) > 1 else 1.0) * resolution
    ]


def simpler_models(model: SourceModel) -> list[SourceModel]:
    """The model less each shape in turn, with a round star for a stretched one, and a star for a small envelope."""
    shapes, found = model.shapes, []
    for index, shape in enumerate(shapes):
        rest = shapes[:index] + shapes[index + 1 :]
        if visible := [i for i, other in enumerate(rest) if other.profile != "background"]:
            found.append(replace(model, shapes=rest).about(visible[0]))
        if shape.profile == "star" and STRETCH[0] in shape.free:
            free = tuple(name for name in shape.free if name not in STRETCH)
            found.append(model.with_shape(index, replace(shape, stretch_1=0, stretch_2=0, free=free)))
        elif shape.profile in ("gaussian", "ring") and not (index and shape.centred):
            star = new_shape("star", shape.flux, 1.5 * shape.diameter, shape.position)
            found.append(model.with_shape(index, replace(star, index=shape.index)))
    return found


class _Grid:
    """Ranks thousands of centred models at once, roughly, on a few of the V2."""

    def __init__(self, fitter: ModelFitter) -> None:
        v2 = fitter.samples.v2
        chosen = np.unique(np.linspace(0, len(v2.value) - 1, _GRID_DATA).astype(int))
        self._frequency = fitter.samples.frequency[v2.sample[chosen]]
        self._modulus = np.sqrt(np.maximum(v2.value[chosen], 0)).astype(np.float32)
        error = np.sqrt(np.abs(v2.value[chosen]) + v2.weight[chosen] ** -0.5) - np.sqrt(np.abs(v2.value[chosen]))
        self._weight = (1 / (error + 0.05 * self._modulus + 0.01)).astype(np.float32)

    def visibility(self, profile: Profile, diameters: Floats, stretch: tuple[float, float]) -> Floats:
        """(diameter, datum)."""
        matrix = Shape(profile, stretch_1=stretch[0], stretch_2=stretch[1]).stretch
        x = np.pi * np.outer(diameters, np.hypot(*(self._frequency @ matrix).T)) + 1e-9
        bell = np.exp(-((x * (0.15 if profile == "ring" else 1)) ** 2) / (4 * np.log(2)))
        values = 2 * special.j1(x) / x if profile == "star" else bell * (special.j0(x) if profile == "ring" else 1)
        return values.astype(np.float32)

    def misfit(self, visibility: Floats) -> Floats:
        """Of real visibilities (..., datum): the sum of absolute deviations, which outliers sway little."""
        return np.abs(np.abs(visibility, dtype=np.float32) - self._modulus) @ self._weight
