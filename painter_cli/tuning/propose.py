"""Guesses for the search: the first models, and the moves by which a fitted one can change."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
from scipy import special

from painter_cli.arrays import Floats
from painter_cli.config.schema import MOST_SHAPES
from painter_cli.model.shapes import Profile, Shape, SourceModel
from painter_cli.tuning.companions import descent_peaks, fringe_peaks
from painter_cli.tuning.dataset import Dataset
from painter_cli.tuning.field import blank_texture
from painter_cli.tuning.fit import Fit, Posterior

Move = Callable[[Fit, Posterior], list[Fit]]
"""From a fit and the posterior about it to some guesses, of which the search keeps the best."""

RESOLVED = 2.3  # resolution elements: a star of this diameter has its first null at about the longest baseline
_STRETCH = ("stretch_1", "stretch_2")
_FREE: dict[Profile, tuple[str, ...]] = {
    "star": ("diameter",),
    "gaussian": ("diameter", *_STRETCH, "growth"),
    "ring": ("diameter", *_STRETCH, "width", "skew_east", "skew_north"),
    "background": (),
}
_DARKENED = 1.6  # From this diameter on, in resolution elements, a star's limb and surface begin to show.
# These stretches are round, and inclined by about 50 degrees about six axes.
_INCLINATIONS = [(0.0, 0.0), *((0.22 * np.cos(turn), 0.22 * np.sin(turn)) for turn in np.arange(6) * np.pi / 3)]
_SHARES = (0.003, 0.02, 0.1, 0.3)  # of the flux, tried for each new shape
_SURFACE = 1.3  # times a star's diameter
_OVERLAP = 0.85  # of the sum of their radii: two resolved stars that are nearer than this are one
_NEARLY = 1.5  # times the best misfit
_GRID_DATA = 300  # V2 against which a grid of sizes is ranked
_LEAST_WINDOW, _WIDEST_WINDOW = 9, 48  # resolution elements, of the side of the field's window
_SCALE_ERROR = 0.05  # by which a file's V2 may be off
_MOST_SCALES = 40  # With more files, each has few rows, and their gains do the same work.


def new_shape(profile: Profile, diameter: float, flux: float = 1.0) -> Shape:
    """Centred on the origin."""
    return Shape(profile, flux, float(diameter), width=0.2 * (profile == "ring"), free=_FREE[profile], centred=True)


def first_models(data: Dataset) -> list[list[SourceModel]]:
    """A few guesses of each kind, from grids of sizes: one shape alone, and a star within a Gaussian or a ring."""
    chosen = np.unique(np.linspace(0, len(data.legs[0]) - 1, _GRID_DATA).astype(int))
    frequency, modulus = data.samples.frequency[data.legs[0][chosen]], np.sqrt(np.maximum(data.value[chosen], 0))
    error = np.sqrt(np.abs(data.value[chosen]) + data.error[chosen]) - np.sqrt(np.abs(data.value[chosen]))
    weight = (1 / (error + 0.05 * modulus + 0.01)).astype(np.float32)

    def visibility(profile: Profile, diameters: Floats, stretch: Sequence[float] = (0, 0)) -> Floats:
        matrix = Shape(profile, stretch_1=stretch[0], stretch_2=stretch[1]).stretch
        x = np.pi * np.outer(diameters, np.hypot(*(frequency @ matrix).T)) + 1e-9
        bell = np.exp(-((x * (0.15 if profile == "ring" else 1)) ** 2) / (4 * np.log(2)))
        values = 2 * special.j1(x) / x if profile == "star" else bell * (special.j0(x) if profile == "ring" else 1)
        return values.astype(np.float32)

    def misfit(values: Floats) -> Floats:
        """The sum of absolute deviations, which outliers sway little."""
        return np.abs(np.abs(values) - modulus.astype(np.float32)) @ weight

    diameters, kinds = np.geomspace(0.1 * data.resolution, data.largest, 80), []
    profile: Profile
    for profile in ("star", "gaussian", "ring"):
        shape = new_shape(profile, diameters[misfit(visibility(profile, diameters)).argmin()])
        ovals = [shape.freeing(*_STRETCH)] * (profile == "star" and shape.diameter > _DARKENED * data.resolution)
        kinds.append([SourceModel((each,), data.wave, 1.0) for each in (shape, *ovals)])
    # A star that is resolved far beyond its first null fits nearly as well with its lobes counted wrongly.
    costs = misfit(visibility("star", diameters))
    dips = [i for i in np.argsort(costs) if costs[i] == costs[max(i - 2, 0) : i + 3].min()]
    for dip in dips[1:2]:
        if costs[dip] < _NEARLY * costs.min() and diameters[dip] > RESOLVED * data.resolution:
            kinds.append([SourceModel((new_shape("star", diameters[dip]),), data.wave, 1.0)])
    stars, shares = data.resolution * np.array([0.3, 1.2, 2.5]), np.array([0.08, 0.2, 0.35, 0.5, 0.65, 0.85], "f4")
    diameters = np.geomspace(1.2 * data.resolution, data.largest, 24)
    cores = np.multiply.outer(shares, visibility("star", stars))[:, :, np.newaxis]
    for profile, stretches, count in (("gaussian", _INCLINATIONS[:1], 2), ("ring", _INCLINATIONS, 5)):
        found = []
        for one, two in stretches:
            costs = misfit(cores + np.multiply.outer(1 - shares, visibility(profile, diameters, (one, two)))[:, None])
            costs += 1e9 * (diameters < 1.5 * stars[:, np.newaxis])
            for size in np.argsort(costs.min(axis=(0, 1)), kind="stable")[:2]:
                share, star = np.unravel_index(costs[..., size].argmin(), costs.shape[:2])
                outer = new_shape(profile, diameters[size], float(1 - shares[share]))
                core = SourceModel((new_shape("star", stars[star]),), data.wave, 1.0)
                found.append((costs[share, star, size], core.plus(replace(outer, stretch_1=one, stretch_2=two))))
        kinds.append([model for _, model in sorted(found, key=lambda pair: pair[0])[:count]])
    return kinds


def tidied(model: SourceModel, resolution: float) -> SourceModel:
    """About the brightest star or compact shape, and with a limb to fit for those stars alone that are resolved."""
    compact = [s.profile == "star" or s.diameter < RESOLVED * resolution for s in model.shapes]
    merit = [
        s.flux * (1 if small else 0.02) * (s.profile != "background" and not s.haze)
        for s, small in zip(model.shapes, compact, strict=True)
    ]
    model = model.about(int(np.argmax(merit))) if max(merit) > 1.02 * merit[0] else model
    for index, shape in enumerate(model.shapes):
        if shape.profile == "star" and shape.diameter > _DARKENED * resolution:
            model = model.with_shape(index, shape.freeing("darkening", "growth"))
        elif shape.profile == "star" and shape.free != _FREE["star"]:  # It has shrunk since it was given them.
            plain: dict[str, Any] = dict.fromkeys(set(shape.free) - {"diameter"}, 0.0)
            model = model.with_shape(index, replace(shape, free=_FREE["star"], **plain))
    return model


def is_possible(model: SourceModel, resolution: float) -> bool:
    """Stars are opaque. What lies on one and is not much wider is its surface, which is the field's to describe."""
    shapes = [model.shapes[index] for index in model.listed if model.shapes[index].profile != "background"]

    def lies_on(star: Shape, other: Shape) -> bool:
        both = other.profile == "star" and star.diameter > _DARKENED * resolution
        limit = max(star.diameter, _OVERLAP * (star.diameter + other.diameter) * both) / 2
        return math.dist(star.position, other.position) < limit and other.reach < _SURFACE * star.diameter

    return not any(lies_on(star, other) for star, other in permutations(shapes, 2) if star.profile == "star")


def is_point_or_pair(model: SourceModel, resolution: float) -> bool:
    """Whether it is one or two shapes that are hardly resolved, or two far apart, besides any over-resolved flux."""
    seen = [shape for shape in model.shapes if shape.profile != "background"]
    if len(seen) == 2 and math.dist(*(shape.position for shape in seen)) > 3 * sum(shape.reach for shape in seen):
        return True
    return len(seen) <= 2 and all(shape.reach < _DARKENED * resolution / 2 for shape in seen)


def _added(fit: Fit, at: Posterior, shapes: Sequence[Shape], count: int) -> list[Fit]:
    """The fit plus each of the `count` most promising of those shapes, at its best share of the flux."""
    if not shapes or len(fit.model.listed) >= MOST_SHAPES:
        return []
    found, base, scales = [], at.visibility, at.shared
    changes = [fit.model.alone(shape).at(at.fitter.data.samples) - base for shape in shapes]
    if fit.model.texture and not at.fitter.data.config.sources.kinds:  # A fit with the field is too slow to waste.
        amounts, curvatures = at.gains(changes)
        useful = np.flatnonzero(np.maximum(amounts, 0) ** 2 * curvatures > at.fitter.price(1)).tolist()
        count = 1
        shapes, changes = [shapes[index] for index in useful], [changes[index] for index in useful]
    for shape, change in zip(shapes, changes, strict=True):
        misfit, share = min((at.noise.misfit(base + share * change, scales), share) for share in _SHARES)
        misfit += 4 * math.log1p(math.hypot(*shape.position) / at.fitter.data.resolution)  # as the evidence charges
        found.append((misfit, replace(fit, model=fit.model.plus(replace(shape, flux=share)))))
    return [guess for _, guess in sorted(found, key=lambda pair: pair[0])[:count]]


def companion(profile: Profile, elements: float, count: int) -> Move:
    """One more shape, `elements` of the resolution across, where the residuals point.

    A bright companion shows only as a fringe of V2, which may be with any of the stars, and on either side of it.
    """

    def move(fit: Fit, at: Posterior) -> list[Fit]:
        data = at.fitter.data
        radius = data.radius if profile == "star" else min(data.radius, data.largest)
        places = [descent_peaks(at, radius, 3 * count)]
        if at.fitter.floor:
            fringes = fringe_peaks(at, radius, 2 * count)
            places += [s.position + fringes for s in fit.model.shapes if s.profile == "star" and s.flux > 0.2]
        shape = replace(new_shape(profile, elements * data.resolution), centred=False)
        return _added(fit, at, [shape.moved(*place) for place in np.concatenate(places).tolist()], count)

    return move


def surroundings(profile: Profile) -> Move:
    """A Gaussian or a ring about the origin."""

    def move(fit: Fit, at: Posterior) -> list[Fit]:
        diameters = np.geomspace(1.5 * at.fitter.data.resolution, at.fitter.data.largest, 10)
        return _added(fit, at, [new_shape(profile, diameter) for diameter in diameters], 1 + bool(at.fitter.floor))

    return move


def background(fit: Fit, at: Posterior) -> list[Fit]:
    """Flux that no baseline sees."""
    present = any(shape.profile == "background" for shape in fit.model.shapes)
    return [] if present else _added(fit, at, [new_shape("background", 0.0)], 1)


def miscalibrated(fit: Fit, at: Posterior) -> list[Fit]:
    """Each file's V2 off by a factor, or no longer so. That factor may be all that the stars' surroundings were."""
    config, files = at.fitter.data.config.calibration, at.fitter.data.files
    if config.scale != "auto" or not config.learn or not 0 < len(files) <= _MOST_SCALES:
        return []
    plain, scaled = (replace(fit.instrument, scales=dict.fromkeys(own, _SCALE_ERROR)) for own in ([], files))
    first, *others = (replace(fit.model.shapes[index], textured=False) for index in fit.model.listed)
    stars = [shape for shape in others if shape.profile == "star"]
    bare = replace(fit.model, shapes=(first if stars else replace(first, track=()), *stars), texture=None)
    # With the field, one file's factor cannot be told from the faint light that the shortest baseline hardly sees.
    useful = len(files) > 1 or not fit.model.texture or fit.instrument.scales
    guesses = [replace(fit, instrument=plain if fit.instrument.scales else scaled)] if useful else []
    return guesses + [Fit(bare, own) for own in (plain, scaled) if len(bare.shapes) < len(fit.model.shapes)]


def turned(fit: Fit, at: Posterior) -> list[Fit]:
    """Half a turn, which V2 cannot tell."""
    return [replace(fit, model=fit.model.turned())] * (len(fit.model.listed) > 1)


def reshaped(fit: Fit, at: Posterior) -> list[Fit]:
    """Each resolved star as an oval, or with a blurred limb, or no longer so; and each small Gaussian as a star."""
    models, resolution = [], at.fitter.data.resolution
    for index in fit.model.listed:
        shape = fit.model.shapes[index]
        if shape.profile == "star" and shape.diameter > _DARKENED * resolution:
            for names, start in ((_STRETCH, 0.0), (("width",), 0.2))[: 1 if shape.textured else 2]:
                had, free = names[0] in shape.free, tuple(name for name in shape.free if name not in names)
                changes: dict[str, Any] = dict.fromkeys(names, 0.0 if had else start)
                models.append(fit.model.with_shape(index, replace(shape, free=free + names * (not had), **changes)))
        elif shape.profile == "gaussian" and not (index and shape.centred) and not shape.textured:
            star = new_shape("star", 1.5 * shape.diameter, shape.flux).moved(shape.east, shape.north)
            models.append(fit.model.with_shape(index, replace(star, index=shape.index, centred=shape.centred)))
    return [replace(fit, model=model) for model in models]


def softened(fit: Fit, at: Posterior) -> list[Fit]:
    """The stars that are just resolved as round Gaussians, whose wings a scale of V2 may have stood in for."""
    model, resolution = fit.model, at.fitter.data.resolution
    for index, shape in enumerate(model.shapes):
        if shape.profile == "star" and resolution < shape.diameter < RESOLVED * resolution and not shape.track:
            round_ = Shape("gaussian", shape.flux, shape.diameter / 1.6, shape.east, shape.north, shape.index)
            model = model.with_shape(index, replace(round_.freeing("diameter"), centred=shape.centred))
    scales = {} if at.fitter.data.config.calibration.scale == "auto" else fit.instrument.scales
    return [] if model is fit.model or model.texture else [Fit(model, replace(fit.instrument, scales=scales))]


def resized(fit: Fit, at: Posterior) -> list[Fit]:
    """Each resolved star of a group that fits badly, at sizes that put other lobes of its visibility on the data."""
    shapes, least = fit.model.shapes, RESOLVED * at.fitter.data.resolution
    return [
        replace(fit, model=fit.model.with_shape(index, replace(shape, diameter=factor * shape.diameter)))
        for index, shape in enumerate(shapes)
        for factor in (0.6, 0.8, 1.25)
        if shape.profile == "star" and shape.diameter > least and len(shapes) > 1 and fit.misfit > 2
    ]


def fewer(fit: Fit, at: Posterior) -> list[Fit]:
    """Without each shape in turn."""
    found, shapes = [], fit.model.shapes
    for index in fit.model.listed:
        model = replace(fit.model, shapes=shapes[:index] + shapes[index + 1 :])
        if seen := [other for other in model.listed if model.shapes[other].profile != "background"]:
            still = len(seen) == 1  # What is left alone has nothing to move against.
            model = model.with_shape(seen[0], replace(model.shapes[seen[0]], track=())) if still else model
            found.append(replace(fit, model=model.about(seen[0])))
    return found


def textured(fit: Fit, at: Posterior) -> list[Fit]:
    """With the random field on its resolved shapes and on a haze round them; or without it again."""
    shapes, resolution = [fit.model.shapes[index] for index in fit.model.listed], at.fitter.data.resolution
    if fit.model.texture:
        plain = tuple(replace(shape, textured=False) for shape in shapes)
        return [replace(fit, model=replace(fit.model, shapes=plain, texture=None))]
    model = with_window(fit.model, resolution)
    return [replace(fit, model=model)] if model.texture else []


def wider(fit: Fit, at: Posterior) -> list[Fit]:
    """The field on a window that holds the shapes as they now are, and is wider besides."""
    if (texture := fit.model.texture) is None or texture.width > 0.8 * _WIDEST_WINDOW * at.fitter.data.resolution:
        return []
    return [replace(fit, model=widened(fit.model, at.fitter.data.resolution))]


def widened(model: SourceModel, resolution: float) -> SourceModel:
    """The haze takes the place of any over-resolved flux, which the wider window may hold."""
    assert model.texture is not None
    hidden = sum(shape.flux for shape in model.shapes if shape.profile == "background")
    shapes = (replace(s, flux=s.flux + hidden * s.haze) for s in model.shapes if s.profile != "background")
    return with_window(replace(model, shapes=tuple(shapes)), resolution, 1.6 * model.texture.width)


def with_window(model: SourceModel, resolution: float, least: float = 0.0) -> SourceModel:
    """The field's window takes in the resolved shapes, the smallest first, for as long as they fit in it."""
    shapes, corners = [replace(model.shapes[index], textured=False) for index in model.listed], np.empty((0, 2))
    for index in sorted(range(len(shapes)), key=lambda i: shapes[i].reach + math.hypot(*shapes[i].position)):
        shape = shapes[index]
        if (
            shape.profile != "background"
            and not shape.track
            and shape.diameter > (_DARKENED if shape.profile == "star" else 0) * resolution
        ):
            half = min(shape.reach * (1.15 if shape.profile == "gaussian" else 1.5), 1.2 * shape.reach + 4 * resolution)
            more = np.vstack([corners, shape.position - half, shape.position + half])
            if np.ptp(more, axis=0).max() < _WIDEST_WINDOW * resolution * (1 if len(corners) else 1.5):
                if shape.profile == "star":  # The haze takes the place of a blurred limb.
                    shape = replace(shape, width=0.0, free=tuple(name for name in shape.free if name != "width"))
                shapes[index], corners = replace(shape, textured=True), more
    if not len(corners):
        return model
    width = max(float(np.ptp(corners, axis=0).max()) + 2 * resolution, _LEAST_WINDOW * resolution, least)
    east, north = ((corners.min(axis=0) + corners.max(axis=0)) / 2).tolist()
    window = east, north, min(width, _WIDEST_WINDOW * resolution)
    texture = model.texture.on_window(*window) if model.texture else blank_texture(*window, resolution)
    flux = next((shape.flux for shape in model.shapes if shape.haze), 0.02 * sum(s.flux for s in shapes if s.textured))
    haze = Shape("gaussian", flux, 0.45 * texture.width, texture.east, texture.north, textured=True, haze=True)
    return replace(model, shapes=(*shapes, haze), texture=texture)
