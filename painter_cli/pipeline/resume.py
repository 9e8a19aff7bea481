"""Where the main solve begins: at a new plan, a checkpoint, or a finished cube."""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.assessment.bootstrap import Tally
from painter_cli.config.load import parse_config
from painter_cli.config.render import to_toml
from painter_cli.config.schema import Config
from painter_cli.errors import ConfigError, PainterError
from painter_cli.grid import Grid
from painter_cli.inputs.resample import SkyImage
from painter_cli.model.layout import Layout, SkyComponent
from painter_cli.model.problems import source_area
from painter_cli.model.shapes import Shape
from painter_cli.model.sky import SolvedSky, from_drawn
from painter_cli.pipeline.checkpoint import load_checkpoint
from painter_cli.pipeline.choices import Choices, from_json
from painter_cli.pipeline.identity import identity
from painter_cli.pipeline.outputs import Outputs
from painter_cli.pipeline.plan import Plan, plan_run, rebuild_plan
from painter_cli.pipeline.request import Request
from painter_cli.pipeline.schedule import is_complete, schedule_of
from painter_cli.planes import nearest_plane
from painter_cli.products.cube import read_cube
from painter_cli.products.result import Solution
from painter_cli.runtime.progress import Progress
from painter_cli.runtime.workers import Workers
from painter_cli.solver.admm import Admm
from painter_cli.solver.loop import Solver
from painter_cli.solver.problem import Sky

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Beginning:
    plan: Plan
    solver: Solver
    finished: SolvedSky | None = None  # the result itself, if no more iterations are asked
    tally: Tally | None = None  # what a bootstrap had done


Begin = Callable[[Request, Workers, Progress], Beginning]


def find_finished(path: Path, request: Request, overwrite: bool) -> Solution | None:
    """The cube at `path`, if it is from the same data and settings. Any other is refused, unless `overwrite`."""
    if not path.exists():
        return None
    with suppress(PainterError):
        found = read_cube(path)
        if identity(found.files, found.settings_hash) == identity(request.observation.files, request.settings_hash):
            return found
    if not overwrite:
        raise ConfigError(f"{path}: exists already, from other data or settings; pass --overwrite to replace it")
    return None


def asks_nothing_new(finished: Solution, request: Request) -> bool:
    stored, asked = parse_config(finished.config), parse_config(to_toml(request.config))  # both with absolute paths
    same_products = (stored.uncertainty, stored.output) == (asked.uncertainty, asked.output)
    config, schedule = _as_asked(stored, asked), schedule_of(stored, request.spectral)
    return same_products and is_complete(config, schedule, finished.iterations, finished.history)


def resumption(outputs: Outputs, finished: Solution | None) -> Begin | None:
    """How to carry on from what an earlier run left; None if it left nothing."""
    if outputs.checkpoint.exists():
        return partial(_begin_at_checkpoint, outputs.checkpoint)
    return partial(_begin_at_cube, outputs.cube, finished) if finished else None


def begin_afresh(request: Request, workers: Workers, progress: Progress) -> Beginning:
    plan = plan_run(request.observation.blocks, request.spectral, request.config, workers, progress)
    return Beginning(plan, _solver(plan, workers))


def stored_sky(solution: Solution, request: Request) -> tuple[Choices, SolvedSky]:
    """The sky behind a cube, on its written planes. A cube of the first release is an image and no more."""
    if solution.choices:
        stored = from_json(solution.choices)
        choices, layout = stored["choices"], replace(stored["choices"].layout, planes=solution.planes)
        solved = from_drawn(solution.cube, stored["shares"], layout, choices.grid)
        return choices, replace(solved, origin_mas=stored["origin_mas"])
    layout = Layout(solution.grid, solution.planes, components=(SkyComponent(Shape("background"), drawn=False),))
    shares = solution.fractions.get("BACKGROUND_FRACTION", np.zeros(len(solution.cube)))[:, np.newaxis]
    return Choices(solution.grid, layout, solution.grid.field_mas / 2), from_drawn(
        solution.cube, shares, layout, solution.grid
    )


def _begin_at_checkpoint(path: Path, request: Request, workers: Workers, progress: Progress) -> Beginning:
    checkpoint = load_checkpoint(path, request)
    if not checkpoint.state:
        logger.info("Resuming from %s, which holds what the search had found.", path)
        progress.stages |= checkpoint.stages
        return begin_afresh(request, workers, progress)
    state, config, history = checkpoint.state, _as_asked(checkpoint.config, request.config), checkpoint.history
    _check_budget(path, checkpoint.iteration, config, can_end=checkpoint.iteration in history["iteration"])
    sky = Sky(np.maximum(state["cube"], 0), state["shares"])
    if checkpoint.choices is None:
        return _warm_start(
            path, _first_release_plan(sky, config, request, workers), checkpoint.iteration, history, workers
        )
    plan = _plan(request, config, checkpoint.choices, sky, workers)
    if not checkpoint.exact:
        return _warm_start(path, plan, checkpoint.iteration, history, workers)
    plan = replace(plan, area=checkpoint.area)
    solver = _solver(plan, workers)
    solver.restore(state)
    logger.info("Resuming from %s at iteration %d.", path, solver.iteration)
    # The sums hold only for the cube that they were drawn about.
    holds = "tally_count" in state and plan.is_solved(solver) and state["tally_count"] <= config.uncertainty.samples
    return Beginning(
        plan,
        solver,
        tally=Tally(int(state["tally_count"]), state["tally_total"], state["tally_squares"]) if holds else None,
    )


def _begin_at_cube(path: Path, finished: Solution, request: Request, workers: Workers, progress: Progress) -> Beginning:
    """A cube holds the image but not the multipliers, so this is a warm start and not the unbroken run."""
    config = _as_asked(parse_config(finished.config), request.config)
    _check_budget(path, finished.iterations, config, can_end=True)
    if finished.choices:
        choices, written = stored_sky(finished, request)
        plan = _plan(request, config, choices, written.on_planes(choices.layout.planes).sky, workers)
        beginning = _warm_start(path, plan, finished.iterations, finished.history, workers)
        return replace(beginning, finished=beginning.finished and written)
    star, background = (
        finished.fractions.get(f"{name}_FRACTION", np.zeros(len(finished.cube))) for name in ("POINT", "BACKGROUND")
    )
    cube, seen = finished.cube if finished.surroundings is None else finished.surroundings, 1 - background
    sky = Sky(cube * seen[:, np.newaxis, np.newaxis], np.column_stack([star * seen, background]))
    return _warm_start(
        path, _first_release_plan(sky, config, request, workers), finished.iterations, finished.history, workers
    )


def _first_release_plan(sky: Sky, config: Config, request: Request, workers: Workers) -> Plan:
    """The plan that starts from a sky of the first release, whose shares are of a central star and a background."""
    image, blocks = config.image, request.observation.blocks
    assert image.size != "auto" and image.pixel_mas != "auto"
    grid = Grid(image.size, image.pixel_mas)
    plan = plan_run(
        blocks,
        request.spectral,
        config,
        workers,
        first=SkyImage(sky.cube + 1e-20, grid.east, grid.north, _even(sky, request)),
    )
    own = nearest_plane(_even(sky, request), plan.problem.wave)
    start = Sky(sky.cube[own].astype(np.float32), sky.shares[own][:, [image.point_source, image.background]])
    return replace(plan, start=start, area=source_area(plan.problem, start))


def _even(sky: Sky, request: Request) -> Floats:
    """The wavelengths of a sky's planes, near enough for a start."""
    return np.quantile(
        request.spectral.written.wave, (np.arange(len(sky.cube)) + 0.5) / len(sky.cube), method="inverted_cdf"
    )


def _plan(request: Request, config: Config, choices: Choices, start: Sky, workers: Workers) -> Plan:
    return rebuild_plan(request.observation.blocks, request.spectral, config, choices, start, workers.count)


def _warm_start(path: Path, plan: Plan, iteration: int, history: Mapping[str, Floats], workers: Workers) -> Beginning:
    solver = _solver(plan, workers)
    solver.carry_on(iteration, history)
    logger.info("Continuing from %s at iteration %d, as a warm start.", path, iteration)
    return Beginning(plan, solver, SolvedSky(plan.choices.layout, plan.start) if plan.is_solved(solver) else None)


def _solver(plan: Plan, workers: Workers) -> Solver:
    return Solver(Admm(plan.problem, plan.weights, plan.start, plan.area, workers), plan.schedule)


def _as_asked(stored: Config, asked: Config) -> Config:
    """The earlier run's automatic choices, with today's budget, products, and places of the start and the mask."""
    image = replace(stored.image, start=asked.image.start, support=asked.image.support)
    return replace(stored, image=image, solver=asked.solver, uncertainty=asked.uncertainty, output=asked.output)


def _check_budget(path: Path, done: int, config: Config, can_end: bool) -> None:
    """A run can end only at an iteration that was measured."""
    if config.solver.budget < (least := done if can_end else done + 1):
        raise ConfigError(
            f"{path}: has run {done} iterations already, so solver.iterations must be at least {least}, "
            f"not {config.solver.budget}"
        )
