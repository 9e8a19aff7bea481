"""Cross-validation on whole baselines: how well an image made without some of them predicts them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from painter_cli.arrays import Integers
from painter_cli.config.schema import Config, ImageConfig
from painter_cli.grid import Grid
from painter_cli.inputs.resample import SkyImage
from painter_cli.model.averaging import average_channels
from painter_cli.model.field import frequency_range, round_size
from painter_cli.model.prediction import predict
from painter_cli.model.problems import background_share, few_planes, make_problem, masked, solve_briefly, whole
from painter_cli.oifits.measurements import Block
from painter_cli.planes import Planes
from painter_cli.runtime.workers import Workers
from painter_cli.solver.problem import Problem, Sky
from painter_cli.solver.weights import Weights
from painter_cli.tuning.start.framing import make_start

_FOLDS, _FOLDS_SOLVED = 6, 4
_ITERATIONS = 200
_MOST_VOXELS, _MOST_PLANES = 25_000, 4


@dataclass(frozen=True)
class _Fold:
    problem: Problem
    planes: Planes
    start: Sky
    held_out: list[Block]


@dataclass(frozen=True)
class CrossValidation:
    """Scores weights on a coarser cube of the same field, from the same start."""

    blocks: Sequence[Block]
    planes: int
    field_mas: float
    start: SkyImage | None
    background: float
    config: Config
    workers: Workers

    def __call__(self, candidates: list[Weights]) -> list[float]:
        jobs = [(weights, fold) for weights in candidates for fold in self._folds]
        errors = self.workers.map(lambda job: _prediction_error(*job, self.config.image), jobs)
        return np.reshape(errors, (len(candidates), -1)).sum(axis=1).tolist()

    @cached_property
    def _folds(self) -> list[_Fold]:
        highest = frequency_range(self.blocks)[1]
        size = round_size(max(48, 5 * self.field_mas * highest))
        grid = Grid(size, self.field_mas / size)
        count = int(np.clip(_MOST_VOXELS // size**2, 1, min(self.planes, _MOST_PLANES)))
        blocks, planes = few_planes([block for block in self.blocks if block.kind != "visphi"], count)
        blocks = average_channels(blocks, planes, self.field_mas / 2)
        config = replace(self.config, data=replace(self.config.data, average=False))
        numbers, folds = _fold_numbers(blocks, self.field_mas, np.random.default_rng(config.solver.seed)), []
        for number in range(_FOLDS_SOLVED):
            out = [(legs == number).any(axis=1, keepdims=True) for legs in numbers]
            kept = masked(blocks, [~rows for rows in out])
            if any(block.kind == "v2" for block in kept):
                problem = make_problem(kept, planes, grid, config)
                folds.append(
                    _Fold(
                        problem,
                        planes,
                        make_start(self.start, self.background, problem, planes, config.image),
                        masked(blocks, out),
                    )
                )
        return [fold for fold in folds if fold.held_out]


def _fold_numbers(blocks: Sequence[Block], field_mas: float, generator: np.random.Generator) -> list[Integers]:
    """(row, leg) for each block. Baselines too close for the field to tell apart share a fold, or they would leak."""
    legs = np.concatenate(
        [block.frequency[:, block.usable.any(axis=0)].mean(axis=1).reshape(-1, 2) for block in blocks]
    )
    cells = np.rint(legs * np.where(legs[:, :1] < 0, -1, 1) * field_mas * 1.5).astype(int)
    cell = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    numbers = generator.permutation(cell.max() + 1)[cell] % _FOLDS
    parts = np.split(numbers, np.cumsum([block.uv.size // 2 for block in blocks])[:-1])
    return [part.reshape(block.uv.shape[:2]) for block, part in zip(blocks, parts, strict=True)]


def _prediction_error(weights: Weights, fold: _Fold, image: ImageConfig) -> float:
    sky, _ = solve_briefly(fold.problem, weights, fold.start, _ITERATIONS)
    predictions = predict(
        fold.held_out,
        whole(fold.problem, sky, image),
        fold.problem.grid,
        fold.planes,
        background_share(fold.problem, sky),
    )
    total = 0.0
    for block, prediction in zip(fold.held_out, predictions, strict=True):
        total += np.log1p(block.residuals(prediction.model)[block.usable] ** 2 / 4).sum()
    return total
