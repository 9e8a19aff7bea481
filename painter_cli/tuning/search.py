"""The search for the sky of best evidence. It has one loop: propose, fit, and keep what scores better.

Shapes alone are quick to fit, so they go first and find what is bright and compact. Each kind of model that they
suggest then gets the random field, and all race toward the data as an error floor falls. The winner is tried with a
part more or less, and fitted in full.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from painter_cli.model.shapes import SourceModel
from painter_cli.runtime.progress import Progress
from painter_cli.tuning import propose
from painter_cli.tuning.companions import chance_gain
from painter_cli.tuning.dataset import Dataset, averaging_radius
from painter_cli.tuning.fit import FORBIDDEN, Fit, Fitter, Posterior
from painter_cli.tuning.noise import given_instrument
from painter_cli.tuning.propose import Move

_ROUGH_DATA, _RACE_DATA, _PRECISE_DATA = 400, 550, 2000  # V2
_FIELD_DATA = 1500  # V2 of a final fit that has the field
_MOST_PLANES = 8  # of the final fit
_LOOSE, TIGHT = 0.2, 0.02  # error floors for shapes alone
# Each heat of the race: its error floor, its steps, and how many go on.
_HEATS = ((0.3, 4, 6), (0.08, 5, 4), (0.02, 5, 3), (0.0, 7, 3))
_BEHIND = 40.0, 0.15  # A candidate is dropped once it is behind by the first, plus the second for each datum.
_MISSES = 3.0  # Shapes alone miss the data if their reduced chi-square is over this, under the low floor.
_FAINT = 0.03  # A companion with less than this share of the flux may be an artefact of the calibration.
_STANDS_OUT, _FEW_ROWS = 3.0, 20  # It must gain this many times what the next one would, and twice that in so few rows.
_STAR, _CLUMP = propose.companion("star", 0.3, 3), propose.companion("gaussian", 2.0, 2)
_FAINT_STAR = propose.companion("star", 0.2, 3)
_GAUSSIAN, _RING = propose.surroundings("gaussian"), propose.surroundings("ring")
_SIMPLER = (propose.fewer, propose.reshaped, propose.softened)
SHAPE_MOVES = (_STAR, _CLUMP, _GAUSSIAN, _RING, propose.background, propose.turned, propose.resized, *_SIMPLER)
_LATE_MOVES = (_GAUSSIAN, propose.background, propose.miscalibrated, propose.textured, propose.wider, *_SIMPLER)


@dataclass(frozen=True)
class Search:
    fitter: Fitter

    def fitted(self, guesses: Sequence[Fit], steps: int, tolerance: float = 1e-3, plain_steps: int = 0) -> list[Fit]:
        """By score, and each model once. Those without the field get `plain_steps`, if that is given."""

        def fit(guess: Fit) -> Fit:
            return self._fit(guess, steps if guess.model.texture else plain_steps or steps, tolerance)

        return self.ranked(self.fitter.data.workers.map(fit, guesses))

    def _fit(self, guess: Fit, steps: int, tolerance: float = 1e-3, rival: float = math.inf) -> Fit:
        model = propose.tidied(guess.model, self.fitter.data.resolution)
        return self.fitter(replace(guess, model=model), steps, tolerance, rival)

    def best_of(self, guesses: Sequence[Fit], rival: float = math.inf) -> list[Fit]:
        """Each guess gets a few steps. The best gets more, if it may yet beat the score `rival`."""
        quick = self.ranked([self._fit(guess, 4 if guess.model.texture else 6, 3e-3, rival) for guess in guesses])
        if not quick or quick[0].score > rival + self.fitter.price(quick[0].misfit) / 3 or quick[0].model.texture:
            return quick
        return self.ranked([self._fit(quick[0], 20), *quick])

    def improve(self, fits: Sequence[Fit], moves: Sequence[Move], width: int = 1, rounds: int = 5) -> list[Fit]:
        """Make every move from the best `width` fits, for as long as that gives a new one among them."""
        fits, tried = self.ranked(fits), list[SourceModel]()
        for _ in range(rounds):
            parents = [f for f in self.leading(fits, width) if not any(self._same(f.model, other) for other in tried)]
            tried, width = tried + [parent.model for parent in parents], max(width - 1, 1)
            for parent in parents:
                fits = self.ranked([*fits, *self._children(parent, moves)])
        return fits

    def _children(self, parent: Fit, moves: Sequence[Move]) -> list[Fit]:
        """The parent is fitted further too, since a child must not win merely by having had more steps."""
        at = (Posterior.linearised if parent.model.texture else Posterior)(self.fitter, parent)
        if at.has_field:
            at.root()
        guesses = self.fitter.data.workers.map(lambda move: move(parent, at), moves)
        found = self.fitter.data.workers.map(
            lambda own: self.best_of(own, parent.score), [[parent] * any(guesses), *guesses]
        )
        parent = min([parent, *found[0]], key=lambda fit: fit.score)
        return [fit for fits in found for fit in self._believable(fits, parent)]

    def _believable(self, fits: list[Fit], parent: Fit) -> list[Fit]:
        """Errors that the instrument's model misses show as many faint companions, and a real one stands alone."""
        faint = [fit for fit in fits if _faint_shapes(fit.model) > _faint_shapes(parent.model)]
        limit = parent.score
        if faint and faint[0].score < limit:
            limit -= faint_star_charge(Posterior(self.fitter, faint[0]), faint[0].misfit)
        return [fit for fit in fits if fit.score < limit or not any(fit is other for other in faint)]

    def ranked(self, fits: Sequence[Fit]) -> list[Fit]:
        kept: list[Fit] = []
        for fit in sorted(
            (
                fit
                for fit in fits
                if math.isfinite(fit.score) and propose.is_possible(fit.model, self.fitter.data.resolution)
            ),
            key=lambda fit: fit.score,
        ):
            if not any(self._same(fit.model, other.model) for other in kept):
                kept.append(fit)
        return kept

    def leading(self, fits: Sequence[Fit], count: int) -> list[Fit]:
        behind = _BEHIND[0] + _BEHIND[1] * len(self.fitter.data.value)
        return [fit for fit in fits[:count] if fit.score < fits[0].score + behind]

    def _same(self, one: SourceModel, other: SourceModel) -> bool:
        kinds = [sorted(len(shape.track) for shape in model.shapes) for model in (one, other)]
        return kinds[0] == kinds[1] and alike(one, other, self.fitter.data.resolution)


def find_sky(data: Dataset, progress: Progress) -> list[Fit]:
    """The candidates that are left, the best first. That one is fitted to the `precise` data."""
    entries = progress.stage("shapes", lambda: shapes_alone(data))
    finalists = progress.stage("race", lambda: race(data, entries))
    return list(progress.stage("winner", lambda: finish(data, finalists)))


def precise(data: Dataset, model: SourceModel) -> Fitter:
    """The fitter of the final fit, whose field has the finest detail."""
    # A mean over channels is biased near a null of the visibility, so as many planes are kept as the budget holds.
    rows = sum(len(block.uv) for block in data.blocks if not block.observable.is_phase)
    least, most = (_planes(data), _FIELD_DATA) if model.texture else (6, _PRECISE_DATA)
    return Fitter(_reduced(data, [model], max(least, min(most // rows, _MOST_PLANES)), most), 0.0, 1.6, 30)


def wide(data: Dataset, model: SourceModel) -> Fitter:
    """The fitter with which faint companions are sought, whose channels are hardly averaged."""
    planes, most = (2, 2 * _RACE_DATA) if model.texture else (1, _PRECISE_DATA)
    data = replace(data, timed=bool(model.dates))
    return Fitter(data.reduced(planes, max(data.radius / 3, averaging_radius(model)), most))


def _planes(data: Dataset) -> int:
    return 4 if data.planes.wave[-1] < 1.25 * data.planes.wave[0] else 6


def _reduced(data: Dataset, models: Sequence[SourceModel], planes: int, most: int) -> Dataset:
    data = replace(data, timed=any(model.dates for model in models))
    return data.reduced(planes, data.radius_for(*models), most)


def shapes_alone(data: Dataset) -> list[Fit]:
    """The best model of each simple kind, and the best that shapes alone can do."""
    rough, instrument = data.reduced(1, data.radius / 3, _ROUGH_DATA), given_instrument(data)
    loose, tight = Search(Fitter(rough, _LOOSE)), Search(Fitter(rough, TIGHT))
    kinds = [[Fit(model, instrument) for model in kind] for kind in propose.first_models(rough)]
    simple = [fit for found in data.workers.map(tight.best_of, kinds) for fit in found[:1]]
    # Among several bright stars no model fits until the last is there, so they are gathered under a high floor.
    sizes = [size * data.resolution for size in (0.3, 1.2, 2.2, 3.5)]
    sizes = [size for size in sizes if size < max(1.5 * kinds[0][0].model.shapes[0].diameter, data.resolution)]

    def pairs(size: float) -> list[Fit]:
        star = Fit(SourceModel((propose.new_shape("star", size),), data.wave, 1.0), instrument)
        return loose.best_of(
            propose.companion("star", size / data.resolution, 6 if size == sizes[0] else 3)(
                star, Posterior(loose.fitter, star)
            )
        )[:2]

    twins = loose.ranked([fit for found in data.workers.map(pairs, sizes) for fit in found])
    unexplained = twins and twins[0].misfit > 0.3 and all(fit.misfit > _MISSES for fit in simple)
    groups = loose.improve(twins, [_STAR], width=2, rounds=2) if unexplained else []
    pair = tight.fitted(twins[:2], 15)
    grown = tight.improve([*simple, *pair, *tight.fitted(groups[:1], 15)], SHAPE_MOVES, width=2, rounds=3)
    entries = tight.ranked([*simple, *pair[:1], *grown[:1]])
    # A point or a pair that explains the data is too simple to do so by chance. No field will save what misses them.
    settled = any(fit.misfit < 1 and propose.is_point_or_pair(fit.model, data.resolution) for fit in entries)
    return [fit for fit in entries if fit is entries[0] or fit.misfit < _MISSES] if settled else entries


def race(data: Dataset, entries: Sequence[Fit]) -> list[Fit]:
    """Every entry with the field, and the best ones without it. The early heats need few planes and few modes."""
    models = [fit.model for fit in entries[:2]]
    coarse, fine = _reduced(data, models, 2, _ROUGH_DATA), _reduced(data, models, 3, _RACE_DATA)
    fits = [replace(fit, model=propose.with_window(fit.model, data.resolution)) for fit in entries]
    if fits[0].model.texture and any(shape.profile == "background" for shape in fits[0].model.shapes):
        fits += [replace(fits[0], model=propose.widened(fits[0].model, data.resolution))]
    fits, plain = [fit for fit in fits if fit.model.texture], list(entries[:2])
    for floor, steps, count in _HEATS:
        search = Search(Fitter(coarse, floor, 1.0, 16) if floor > TIGHT else Fitter(fine, floor))
        # Shapes alone keep the places that they found under the low floor, and only set the pace.
        ranked = search.fitted([*fits, *plain], steps, plain_steps=12)
        fits = [fit for fit in search.leading(ranked, len(ranked)) if fit.model.texture][:count]
    return search.improve(ranked, _LATE_MOVES, rounds=3)


def finish(data: Dataset, finalists: Sequence[Fit]) -> list[Fit]:
    """Look for faint companions in channels that are hardly averaged, and then fit the winner in full."""
    if not finalists:
        raise FloatingPointError("no model has a finite score")
    best = finalists[0]
    search = Search(wide(data, best.model))
    found = search.improve(search.fitted([best], 1 if best.model.texture else 12), [_FAINT_STAR], rounds=2) or [best]
    if len(found[0].model.shapes) > len(best.model.shapes):
        found = search.improve(found, (propose.fewer, propose.miscalibrated), rounds=1)
        best, finalists = found[0], found
    final = Search(precise(data, best.model)).fitted(
        [best], 8 if best.model.texture else 30, 1e-3 if best.model.texture else 1e-5
    ) or [best]
    rivals = [replace(fit, score=fit.score - best.score) for fit in finalists[1:]]
    return [replace(final[0], score=0.0), *(fit for fit in rivals if fit.score < FORBIDDEN / 2)]


def faint_star_charge(at: Posterior, misfit: float) -> float:
    """What a faint companion must gain beyond its price. A few rows can ripple in step with a false one."""
    chance = chance_gain(at) / max(misfit, 1) * (1 + _FEW_ROWS / len(at.fitter.data.terms.starts))
    return max(_STANDS_OUT * chance - at.fitter.price(misfit), 0)


def _faint_shapes(model: SourceModel) -> int:
    return sum(model.shares[index] < _FAINT and not model.shapes[index].centred for index in model.listed)


def alike(one: SourceModel, other: SourceModel, resolution: float) -> bool:
    """Whether two models have the same shapes in about the same places."""
    left = [other.shapes[index] for index in other.listed]
    for shape in (one.shapes[index] for index in one.listed):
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
