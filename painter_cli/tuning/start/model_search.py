"""The search for source models: first models of several kinds, each grown from its residuals while that pays."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from painter_cli.model.shapes import Shape, SourceModel
from painter_cli.runtime.workers import Workers
from painter_cli.tuning.start import moves
from painter_cli.tuning.start.model_fit import Fit, ModelFitter

MOST_SHAPES, _MOST_CLUMPS = 5, 7
RESOLVED = 2.3  # resolution elements: a star of this diameter has its first null at about the longest baseline
_DARKENED = 1.6  # From this diameter on, a star's limb darkening begins to show.
_QUICK_STEPS = 7  # of Levenberg-Marquardt, after which only the best guesses go on
_PARAMETER_COST = 5.0  # in chi-square; about the logarithm of the number of rows, as in the Bayesian criterion
_WORTHWHILE = 0.04  # A further shape must also take this share off the chi-square, as real errors are not Gaussian.
_BEAM_WIDTH = 3  # models that are grown side by side
_HOPELESS = 0.35  # A model whose score is this much worse than the best, for each datum, is not grown.


@dataclass(frozen=True)
class Search:
    """Compares and grows models on one set of data."""

    fitter: ModelFitter
    radius_mas: float  # out to which companions are sought
    largest_mas: float  # the widest shape that the shortest baseline still sees
    workers: Workers

    def score(self, fit: Fit) -> float:
        """Twice the negative log-posterior, for errors that may be too small by an unknown factor."""
        count, resolution = self.fitter.count, self.fitter.resolution
        mean = fit.misfit / count
        total = count * (mean if mean < 1 else 1 + math.log(mean)) + (fit.cost - fit.misfit)
        for index, shape in enumerate(fit.model.shapes):
            # Its flux and colour, its sizes, and the choice of its place; separations are even in their logarithm.
            sizes = len(set(shape.free) - {"darkening", "growth"})
            total += _PARAMETER_COST * (sizes + 2 * bool(index))
            if index and not shape.centred:
                total += _PARAMETER_COST + 4 * math.log1p(math.hypot(shape.east, shape.north) / resolution)
        return total

    def margin(self, fit: Fit) -> float:
        """What a further shape must gain in score over `fit`."""
        return _WORTHWHILE * min(fit.misfit, self.fitter.count)

    def first_models(self, loose: ModelFitter) -> list[Fit]:
        """The best of each kind. `loose` has wider errors, whose smoother misfit lets bright companions be found."""
        fitter, largest = self.fitter, self.largest_mas
        singles = self.ranked([self.settle(model) for model in moves.single_shapes(fitter, largest)])
        size = max(fit.model.shapes[0].diameter for fit in singles if fit.model.shapes[0].profile == "star")

        def twins(diameter: float) -> list[SourceModel]:
            star = moves.new_shape("star", 1.0, diameter * fitter.resolution)
            guesses = moves.with_companions(
                loose, moves.model_of(fitter, star), star, self.radius_mas, 8 if diameter < 1 else 3
            )
            return [loose.refine(guess, _QUICK_STEPS).model for guess in guesses]

        kinds: list[Callable[[], list[SourceModel]]] = [
            partial(moves.stars_in_envelopes, fitter, "ring", largest, 6),
            partial(moves.stars_in_envelopes, fitter, "gaussian", largest, 2),
            *(
                partial(twins, diameter)
                for diameter in (0.3, 1.2, 2.2, 3.5)
                if diameter < max(1.5 * size / fitter.resolution, 1)
            ),
        ]
        return self.ranked([*singles, *self._best_of_each(kinds)])

    def groups_of_stars(self, loose: ModelFitter) -> list[Fit]:
        """Several bright stars, added one at a time under wide errors: until the last is there, none fits at all."""
        star = moves.new_shape("star", 1.0, 0.3 * self.fitter.resolution)
        models, found = [moves.model_of(self.fitter, star)], []
        for _ in range(3):

            def children(model: SourceModel) -> list[Fit]:
                guesses = moves.with_companions(loose, model, star, self.radius_mas, 6)
                return [loose.refine(guess, _QUICK_STEPS, 3e-3, hold_sizes=True) for guess in guesses]

            fits = replace(self, fitter=loose).ranked(
                [fit for fits in self.workers.map(children, models) for fit in fits]
            )
            models = [fit.model for fit in fits[:_BEAM_WIDTH]]
            found += [self.settle(guess) for model in models[:1] for guess in (model, model.turned())]
        return self.ranked(found)[:1]

    def groups_of_clumps(self, loose: ModelFitter) -> list[Fit]:
        """Resolved clumps, added one at a time under wide errors. Over-resolved flux stands in for the rest."""
        fitter, rough = self.fitter, replace(self, fitter=loose)
        clumps = [moves.new_shape("gaussian", 1.0, size * fitter.resolution) for size in (1.2, 2.5)]
        rest = moves.new_shape("background", 0.7, 0.0)
        fits = [loose.refine(moves.model_of(fitter, clump).plus(rest), _QUICK_STEPS) for clump in clumps]
        for _ in range(_MOST_CLUMPS - 1):

            def children(job: tuple[Fit, Shape]) -> list[Fit]:
                guesses = moves.with_companions(loose, job[0].model, job[1], min(self.radius_mas, self.largest_mas), 4)
                return [loose.refine(guess, _QUICK_STEPS + 3, 3e-3) for guess in guesses]

            jobs = [(fit, clump) for fit in fits for clump in clumps]
            more = rough.ranked([fit for found in self.workers.map(children, jobs) for fit in found])[:2]
            if not more or rough.score(more[0]) > min(map(rough.score, fits)):
                break
            fits = more
        models = [guess for fit in fits[:1] for guess in (fit.model, fit.model.turned())]
        return [self.simplify(fit) for fit in self.ranked(self.workers.map(self.settle, models))[:1]]

    def grow(self, fits: list[Fit], width: int = _BEAM_WIDTH) -> list[Fit]:
        """Those fits and all that grew from them, the best first."""
        fits, grown = self.ranked(fits), set[int]()
        for _ in range(MOST_SHAPES + 1):
            limit = self.score(fits[0]) + _HOPELESS * self.fitter.count * (fits[0].misfit > self.fitter.count)
            parents = [fit for fit in fits[:width] if id(fit) not in grown and self.score(fit) <= limit]
            parents = [fit for fit in parents if self._spots(fit.model) < 2]  # an image shows a surface better
            if not grown:  # a lone star is the likeliest core of whatever is there
                parents += [fit for fit in fits if len(fit.model.shapes) == 1 and fit not in parents][:1]
            if not parents:
                break
            for parent in parents:
                grown.add(id(parent))
                children = self._best_of_each(self._ways(parent.model), self.score(parent))
                better = [fit for fit in children if self.score(fit) < self.score(parent) - self.margin(parent)]
                fits = self.ranked(fits + [self.simplify(fit) for fit in self.ranked(better)[:2]])
            width = max(width - 1, 1)
        return fits

    def _spots(self, model: SourceModel) -> int:
        return len(model.shapes) - len(without_spots(model, self.fitter.resolution).shapes)

    def simplify(self, fit: Fit) -> Fit:
        """Drop whatever no longer earns its place."""
        while True:
            guesses = moves.simpler_models(fit.model)
            simpler = self.ranked(self.workers.map(lambda model: self.fitter.refine(model, _QUICK_STEPS), guesses))
            if not simpler or self.score(simpler[0]) > self.score(fit) + self.margin(fit):
                return fit
            fit = self.settle(simpler[0].model)

    def settle(self, model: SourceModel, tolerance: float = 1e-3) -> Fit:
        """Fit in full, about the brightest star or compact shape, and with limb darkening for a resolved star."""
        fit = self.fitter.refine(model, 25, tolerance)
        shapes, resolution = fit.model.shapes, self.fitter.resolution
        compact = [shape.profile == "star" or shape.diameter < RESOLVED * resolution for shape in shapes]
        merit = [
            s.flux * (1 if small else 0.02) * (s.profile != "background")
            for s, small in zip(shapes, compact, strict=True)
        ]
        model = fit.model.about(int(np.argmax(merit))) if max(merit) > 1.02 * merit[0] else fit.model
        for index, shape in enumerate(model.shapes):
            if shape.profile == "star" and shape.diameter > _DARKENED * resolution:
                model = model.with_shape(
                    index, shape.freeing("darkening", *["growth"] * (shape.diameter > RESOLVED * resolution))
                )
        return fit if model == fit.model else self.fitter.refine(model, 25, tolerance)

    def ranked(self, fits: Sequence[Fit]) -> list[Fit]:
        """By score, and each model once."""
        kept: list[Fit] = []
        for fit in sorted(
            (fit for fit in fits if math.isfinite(fit.cost) and not _is_one_star(fit.model, self.fitter.resolution)),
            key=self.score,
        ):
            if not any(alike(fit.model, other.model, self.fitter.resolution) for other in kept):
                kept.append(fit)
        return kept

    def _ways(self, model: SourceModel) -> list[Callable[[], list[SourceModel]]]:
        fitter, largest = self.fitter, self.largest_mas
        ways: list[Callable[[], list[SourceModel]]] = [
            lambda: [model.turned(), *moves.as_gaussians(model, fitter.resolution)]
        ] * (len(model.shapes) > 1)
        if len(model.shapes) < MOST_SHAPES:
            star = moves.new_shape("star", 1.0, 0.4 * fitter.resolution)
            clump = moves.new_shape("gaussian", 1.0, 2.0 * fitter.resolution)
            ways += [
                partial(moves.with_companions, fitter, model, star, self.radius_mas, 4),
                partial(moves.with_companions, fitter, model, clump, min(self.radius_mas, largest), 2),
                partial(moves.with_surroundings, fitter, model, "gaussian", largest, 2),
                partial(moves.with_background, model),
            ]
            if not any(shape.profile == "ring" for shape in model.shapes):
                ways.append(partial(moves.with_surroundings, fitter, model, "ring", largest, 2))
        return ways

    def _best_of_each(self, ways: Sequence[Callable[[], list[SourceModel]]], limit: float = math.inf) -> list[Fit]:
        """Each way's guesses get a few steps, and the best is fitted in full if its score is then under `limit`."""

        def best(way: Callable[[], list[SourceModel]]) -> list[Fit]:
            fits = self.ranked([self.fitter.refine(model, _QUICK_STEPS, 3e-3) for model in way()])
            return [self.settle(fit.model) for fit in fits[:1] if self.score(fit) < limit]

        return [fit for fits in self.workers.map(best, ways) for fit in fits]


def _is_one_star(model: SourceModel, resolution: float) -> bool:
    """Whether another shape lies on the first star and is of about its size, and so only mimics that star's profile."""
    star = model.shapes[0]
    return star.profile == "star" and any(
        math.hypot(shape.east, shape.north) < 0.2 * star.diameter and 0.4 < 2 * shape.reach / star.diameter < 2.6
        for shape in model.shapes[1:]
        if shape.profile != "gaussian" or star.diameter < RESOLVED * resolution
    )


def without_spots(model: SourceModel, resolution: float) -> SourceModel:
    """Less the smaller and fainter shapes that lie on a resolved star."""

    def is_spot(shape: Shape) -> bool:
        return shape.profile != "background" and any(
            star.profile == "star"
            and star.diameter > max(RESOLVED * resolution, shape.diameter)
            and star.flux > shape.flux
            and np.hypot(*(shape.position - star.position)) < star.diameter / 2
            for star in model.shapes
        )

    return replace(model, shapes=(model.shapes[0], *(shape for shape in model.shapes[1:] if not is_spot(shape))))


def alike(one: SourceModel, other: SourceModel, resolution: float) -> bool:
    """Whether two models have the same shapes in about the same places."""
    left = list(other.shapes)
    for shape in one.shapes:
        near = 0.5 * resolution + 0.2 * shape.diameter
        matches = [
            rival
            for rival in left
            if rival.profile == shape.profile
            and math.hypot(rival.east - shape.east, rival.north - shape.north, rival.diameter - shape.diameter) < near
        ]
        if not matches:
            return False
        left.remove(matches[0])
    return not left
