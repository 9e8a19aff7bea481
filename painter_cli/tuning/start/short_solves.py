"""The search for a start: each sketch is tried briefly on a coarse, nearly grey problem, and the best image goes on."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from painter_cli.arrays import Complexes, Floats
from painter_cli.config.schema import Config, DataConfig, ImageConfig
from painter_cli.grid import Grid
from painter_cli.model.averaging import average_channels
from painter_cli.model.field import edge_flux, frequency_range, round_size
from painter_cli.model.problems import few_planes, make_problem, solve_briefly, thinned
from painter_cli.model.shapes import Shape, Sketch
from painter_cli.oifits.measurements import Block
from painter_cli.planes import Planes
from painter_cli.runtime.workers import Workers
from painter_cli.solver.data_terms.free_terms import FreeTermFit
from painter_cli.solver.problem import Samples, Sky
from painter_cli.solver.weights import Weights
from painter_cli.tuning.start.model_search import search_sketches

logger = logging.getLogger(__name__)

_WEIGHTS = Weights(total_variation=0.03, reweighting=0.5, sparsity=0.04, chromatic=0.05)
_ITERATIONS = 150
_SKETCHES = 3
_FITS = 2.0  # misfit
_NEAR_EQUAL = 0.15  # in score
_PLANES = 3
_MOST_DATA = 1000
_PIXELS_A_BEAM = 2.5
_WIDEST_BEAMS = 26  # half-field for diffuse flux; only a companion takes it further


@dataclass(frozen=True)
class Trial:
    """A grey image that started from `sketch`. The grid's centre is in the sketch's frame."""

    sketch: Sketch
    grid: Grid
    image: Floats  # (y, x), unit flux
    background: float
    misfit: float  # robust reduced chi-square
    score: float  # lower is better; a misfit under 1 is only noise fitted, and earns nothing
    sketch_fits: bool  # whether the sketch alone explains the data


def search_start(blocks: Sequence[Block], config: Config, workers: Workers) -> Trial:
    """Depends on the data, the seed and whether there is a background, but not on the grid or weights asked for."""
    sketches = search_sketches(blocks, config.solver.seed)[:_SKETCHES]
    kinds = {block.kind for block in blocks}
    if "t3phi" in kinds:
        blocks = [block for block in blocks if block.kind != "visphi"]
    elif "visphi" in kinds:  # the sketches have not seen a phase, so either way round may be right
        sketches += [sketch.turned() for sketch in sketches if len(sketch.shapes) > 1]
    lowest, highest = frequency_range(blocks)
    plain = Config(DataConfig(average=False), ImageConfig(background=config.image.background))

    halves = [_half_field(sketch, lowest, 0.5 / highest, config.image.background) for sketch in sketches]
    (blocks, planes), generator = few_planes(blocks, _PLANES), np.random.default_rng(config.solver.seed)
    data = [_floored(block) for block in thinned(average_channels(blocks, planes, max(halves)), _MOST_DATA, generator)]

    def attempt(plan: tuple[Sketch, float]) -> Trial:
        return _try(data, planes, *plan, 0.5 / highest, plain)

    first, *others = zip(sketches, halves, strict=True)
    trials = [attempt(first)]
    if trials[0].score > _NEAR_EQUAL:  # otherwise no other could win, as scores are positive
        trials += workers.map(attempt, others)
    best = _best(trials)
    for _ in range(2):
        half = min(1.7 * best.grid.field_mas / 2, _WIDEST_BEAMS * 0.5 / highest)
        if half < 1.2 * best.grid.field_mas / 2 or (best.misfit < _FITS and edge_flux(best.image) < 0.01):
            break
        trials.append(attempt((best.sketch, half)))
        if (best := _best([best, trials[-1]])) is not trials[-1]:
            break
    logger.info("Starts tried on a coarse problem (the lowest score wins, or the first of near equals):")
    for trial in trials:
        mark = "*" if trial is best else "-"
        logger.info(
            "  %s %s; field %.3g mas, misfit %.3g, score %.2f",
            mark,
            trial.sketch,
            trial.grid.field_mas,
            trial.misfit,
            trial.score,
        )
    return best


def _best(trials: list[Trial]) -> Trial:
    """The first whose score is about the least, since the order is that of the sketches' own merit."""
    least = min(trial.score for trial in trials)
    return next(trial for trial in trials if trial.score <= least + _NEAR_EQUAL)


def _middle(sketch: Sketch) -> Floats:
    """Of the box that holds every shape's centre."""
    positions = np.array([shape.position for shape in sketch.shapes])
    return (positions.min(axis=0) + positions.max(axis=0)) / 2


def _half_field(sketch: Sketch, lowest: float, beam: float, background_apart: bool) -> float:
    """Well beyond every shape, and wide enough to hide over-resolved flux from the shortest baseline."""
    offsets = [float(np.abs(shape.position - _middle(sketch)).max()) for shape in sketch.shapes]
    diffuse = max(1.3 * (offset + shape.reach) for offset, shape in zip(offsets, sketch.shapes, strict=True)) + 3 * beam
    if sketch.background > 0.02 and not background_apart:
        diffuse = max(diffuse, 0.8 / lowest)
    cores = max(offset + min(shape.reach, 10 * beam) for offset, shape in zip(offsets, sketch.shapes, strict=True))
    return max(min(diffuse, _WIDEST_BEAMS * beam), 1.05 * cores + 5 * beam, 8 * beam)


def _try(blocks: Sequence[Block], planes: Planes, sketch: Sketch, half: float, beam: float, config: Config) -> Trial:
    size = round_size(2 * half / beam * _PIXELS_A_BEAM)
    grid = Grid(size, 2 * half / size, tuple(sketch.snapped(_middle(sketch), 2 * half / size).tolist()))
    problem = make_problem(blocks, planes, grid, config)
    background = sketch.background * config.image.background
    haze = Shape("Gaussian", sketch.background - background + 1e-6, (half,), grid.centre_mas)
    first = Sketch((*sketch.shapes, haze)).image(grid)
    own_misfit = _misfit(problem.samples, sketch.visibility(problem.samples.frequency))
    if own_misfit > _FITS:  # its sharpest detail is then a guess, which the reweighted priors would never let go
        first = ndimage.gaussian_filter(first, 0.25 * problem.resolution)
    cube = np.broadcast_to(first * (1 - background) / first.sum(), problem.shape)
    sky, solver = solve_briefly(
        problem, _WEIGHTS, Sky(cube, np.full((len(cube), len(problem.components)), background)), _ITERATIONS
    )
    # A sketch is exact between pixels, so round unresolved stars it may fit better than its coarse image.
    misfit = min(own_misfit, _misfit(problem.samples, solver.admm.imager.visibility(sky)))
    count = len(problem.samples.v2.value) + len(problem.samples.phases.value)
    image = sky.cube.sum(axis=0) / sky.cube.sum()
    score = math.log(max(misfit, 1)) + 3 * occupied_beams(image, problem.resolution) / count
    return Trial(sketch, grid, image, float(sky.shares.sum(axis=1).mean()), misfit, score, own_misfit <= _FITS)


def _misfit(samples: Samples, visibility: Complexes) -> float:
    v2 = (np.abs(visibility[samples.v2.sample]) ** 2 - samples.v2.value) * np.sqrt(samples.v2.weight)
    phase = FreeTermFit(samples).residuals(visibility)
    return float(np.mean(16 * np.log1p(np.append(v2, phase) ** 2 / 16)))


def _floored(block: Block) -> Block:
    """Errors that a coarse grey image can hope to meet."""
    floor = 0.01 * np.abs(block.value) + 0.002 * np.sqrt(np.abs(block.value)) if block.kind == "v2" else 0.005
    return replace(block, error=np.hypot(block.error, floor))


def occupied_beams(image: Floats, beam: float) -> float:
    """How many resolution elements the flux takes up: the exponential of its entropy. `beam` is in pixels."""
    blurred = ndimage.gaussian_filter(image.astype(float), beam / 2.355)
    return float(np.exp(special.entr(blurred / blurred.sum()).sum()) / (3.08 * beam**2))  # a point takes up 1
