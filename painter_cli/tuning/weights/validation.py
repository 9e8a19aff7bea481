"""Cross-validation on whole baselines: how well an image made without some of them predicts them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from painter_cli.arrays import Booleans, Floats, Integers
from painter_cli.errors import DivergedError
from painter_cli.model.problems import make_problem, solve_briefly
from painter_cli.model.samples import build_samples
from painter_cli.model.sky import SolvedSky
from painter_cli.model.subsets import masked
from painter_cli.oifits.measurements import Block, count_usable
from painter_cli.runtime.progress import Progress
from painter_cli.runtime.workers import Workers
from painter_cli.solver.problem import Problem, Sky
from painter_cli.solver.weights import Weights
from painter_cli.tuning.start.framing import supported
from painter_cli.tuning.start.model_fit import ModelFitter
from painter_cli.tuning.start.trial_data import in_planes, spread_through
from painter_cli.tuning.start.trials import FITS, GUIDES, Trial, Trials

_PARTS, FOLDS = 5, 3  # The baselines are dealt into this many parts, of which this many are left out in turn.
_ITERATIONS, _FURTHER_ITERATIONS = 100, 60
_PLANES, _PLANES_BESIDE_LINES = 4, 2  # of the continuum
_CAUGHT = 1.5  # times the median misfit of the folds
_FORGETTING = 0.8  # resolution elements: a blur that leaves 4 % of the fringe on the longest baseline


@dataclass(frozen=True)
class Fold:
    """It starts from the source model fitted again to the data that it keeps, or else from the blurred trial image."""

    problem: Problem
    start: SolvedSky
    held_out: ModelFitter
    solved: dict[Weights, Sky] = field(default_factory=dict)  # from the start


class CrossValidation:
    def __init__(
        self, trials: Trials, trial: Trial, support: Booleans | None, workers: Workers, progress: Progress
    ) -> None:
        """`support` is on the trial's grid."""
        trials, trial = _on_fewer_planes(trials, trial)
        self._trials, self._trial, self._support = trials, trial, support
        self._workers, self._progress = workers, progress
        blocks, self.resolution = trials.blocks, trials.resolution
        parts = baseline_parts(blocks, trial.layout.grid.field_mas, np.random.default_rng(trials.config.solver.seed))
        splits = []
        for number in range(FOLDS):
            out = [(legs == number).any(axis=1, keepdims=True) for legs in parts]
            splits.append((masked(blocks, [~rows for rows in out]), masked(blocks, out)))
        self.folds = workers.map(
            self._fold, [split for split in splits if all(count_usable(half, "v2") for half in split)]
        )

    def __call__(self, candidates: Sequence[Weights], folds: slice, after: Weights | None = None) -> Floats:
        """(candidate, fold): the misfit of the data left out. With `after`, each solve carries on from that one's."""

        def solve(job: tuple[Weights, Fold]) -> tuple[float, Sky | None]:
            """The misfit, and the sky if other solves may carry on from it."""
            weights, fold = job
            start, iterations = (
                (fold.start.sky, _ITERATIONS) if after is None else (fold.solved[after], _FURTHER_ITERATIONS)
            )
            try:
                sky = solve_briefly(
                    fold.problem, weights, start, iterations, far=after is None and self._trials.strong_lines
                )
            except DivergedError:
                sky = start
            error = fold.held_out.misfit(replace(fold.start, sky=sky).at(fold.held_out.samples))
            return error, sky if after is None else None

        jobs = [(weights, fold) for weights in candidates for fold in self.folds[folds]]
        results = self._progress.stage(repr((candidates, folds, after)), lambda: self._workers.map(solve, jobs))
        for (weights, fold), (_, sky) in zip(jobs, results, strict=True):
            if sky is not None:
                fold.solved[weights] = sky
        return np.reshape([error for error, _ in results], (len(candidates), -1))

    def skies(self, weights: Weights) -> list[SolvedSky]:
        """What each fold makes of the weights from its own start, however those weights were come by.

        A fold that fits its own data far worse than the others do is caught in a false minimum, and is left out.
        """
        if any(weights not in fold.solved for fold in self.folds):
            self([weights], slice(None))
        skies = [replace(fold.start, sky=fold.solved[weights]) for fold in self.folds]
        fitters = [ModelFitter(fold.problem.samples) for fold in self.folds]
        misfits = [
            fitter.misfit(sky.at(fitter.samples)) / fitter.count for sky, fitter in zip(skies, fitters, strict=True)
        ]
        return [sky for sky, misfit in zip(skies, misfits, strict=True) if misfit <= _CAUGHT * np.median(misfits)]

    def _fold(self, split: tuple[list[Block], list[Block]]) -> Fold:
        (kept, out), trials, layout = split, self._trials, self._trial.layout
        trial, model = self._trial, self._trial.model
        if not trial.guided:
            sigma = _FORGETTING * trials.resolution / layout.grid.pixel_mas
            start = replace(trial.solved.sky, cube=ndimage.gaussian_filter(trial.solved.sky.cube, (0, sigma, sigma)))
            problem = make_problem(kept, layout, trials.config, self._support)
        else:
            if trial.model_misfit < GUIDES:  # one that misses by far has learned no detail from the data left out
                samples = build_samples(kept, layout.planes, layout.instrument)
                model = ModelFitter(samples, smearing=layout.instrument.smearing).refine(model, 4).model
            division = trials.divide(model, trial.apart)
            layout = replace(layout, components=division.components, envelope=division.envelope)
            problem = make_problem(kept, layout, trials.config, self._support)
            start = trials.first_sky(division, layout, problem, trial.model_misfit > FITS)
        held_out = ModelFitter(build_samples(out, layout.planes, layout.instrument))
        return Fold(problem, SolvedSky(layout, supported(start, self._support)), held_out)


def _on_fewer_planes(trials: Trials, trial: Trial) -> tuple[Trials, Trial]:
    """Planes of the continuum are alike enough for a few to show which prior suits them all."""
    plain = np.unique(np.concatenate([trials.planes.nearest(b.wave[b.usable.any(axis=0)]) for b in trials.continuum]))
    lines = np.setdiff1d(np.arange(len(trials.planes)), plain)
    if len(plain) <= (count := _PLANES_BESIDE_LINES if len(lines) else _PLANES):
        return trials, trial
    kept = np.union1d(spread_through(plain, count), lines)
    (blocks, planes), (continuum, _) = (
        in_planes(data, trials.planes, kept) for data in (trials.blocks, trials.continuum)
    )
    return replace(trials, blocks=blocks, continuum=continuum, planes=planes), replace(
        trial, solved=trial.solved.on_planes(planes)
    )


def baseline_parts(blocks: Sequence[Block], field_mas: float, generator: np.random.Generator) -> list[Integers]:
    """(row, leg) for each block. Baselines too close for the field to tell apart share a part, or they would leak."""
    legs = np.concatenate(
        [block.frequency[:, block.usable.any(axis=0)].mean(axis=1).reshape(-1, 2) for block in blocks]
    )
    cells = np.rint(legs * np.where(legs[:, :1] < 0, -1, 1) * field_mas * 1.5).astype(int)
    cell = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    numbers = generator.permutation(cell.max() + 1)[cell] % _PARTS
    parts = np.split(numbers, np.cumsum([block.uv.size // 2 for block in blocks])[:-1])
    return [part.reshape(block.uv.shape[:2]) for block, part in zip(blocks, parts, strict=True)]
