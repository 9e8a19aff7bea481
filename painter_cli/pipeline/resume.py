"""Where the main solve begins: at a new plan, a checkpoint, or a finished cube."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from painter_cli.config.load import parse_config
from painter_cli.config.render import to_toml
from painter_cli.config.schema import Config
from painter_cli.errors import ConfigError, PainterError
from painter_cli.model.problems import source_area
from painter_cli.pipeline.checkpoint import load_checkpoint
from painter_cli.pipeline.outputs import Outputs
from painter_cli.pipeline.plan import Plan, plan_run, rebuild_problem
from painter_cli.pipeline.request import Request, identity
from painter_cli.products.cube import read_cube
from painter_cli.products.result import Solution
from painter_cli.runtime.workers import Workers
from painter_cli.solver.admm import Admm
from painter_cli.solver.loop import Solver
from painter_cli.solver.problem import Sky

logger = logging.getLogger(__name__)

Begin = Callable[[Request, Workers], tuple[Plan, Solver]]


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


def asks_nothing_new(finished: Solution, config: Config) -> bool:
    stored, asked = parse_config(finished.config), parse_config(to_toml(config))  # both with absolute paths
    same_products = (stored.uncertainty, stored.output) == (asked.uncertainty, asked.output)
    return same_products and finished.iterations == asked.solver.iterations


def resumption(outputs: Outputs, finished: Solution | None) -> Begin | None:
    """How to carry on from what an earlier run left; None if it left nothing."""
    if outputs.checkpoint.exists():
        return partial(_begin_at_checkpoint, outputs.checkpoint)
    return partial(_begin_at_cube, outputs.cube, finished) if finished else None


def begin_afresh(request: Request, workers: Workers) -> tuple[Plan, Solver]:
    plan = plan_run(request.observation, request.planes, request.config, workers)
    return plan, _solver(plan, workers)


def _begin_at_checkpoint(path: Path, request: Request, workers: Workers) -> tuple[Plan, Solver]:
    checkpoint = load_checkpoint(path, request)
    state, config = checkpoint.state, _as_asked(checkpoint.config, request.config)
    _check_budget(path, checkpoint.iteration, config, can_end=checkpoint.iteration in state["history"][:, 0])
    problem = rebuild_problem(request.observation, request.planes, config, workers.count)
    plan = Plan(config, problem, Sky(state["best_cube"], state["best_shares"]), checkpoint.area)
    solver = _solver(plan, workers)
    solver.restore(state)
    logger.info("Resuming from %s at iteration %d.", path, solver.iteration)
    return plan, solver


def _begin_at_cube(path: Path, finished: Solution, request: Request, workers: Workers) -> tuple[Plan, Solver]:
    """A cube holds the image but not the multipliers, so this is a warm start and not the unbroken run."""
    config = _as_asked(parse_config(finished.config), request.config)
    _check_budget(path, finished.iterations, config, can_end=True)
    problem = rebuild_problem(request.observation, request.planes, config, workers.count)
    star, background = (
        finished.fractions.get(f"{name}_FRACTION", np.zeros(len(finished.cube))) for name in ("POINT", "BACKGROUND")
    )
    cube, seen = finished.cube if finished.surroundings is None else finished.surroundings, 1 - background
    start = Sky(
        (cube * seen[:, np.newaxis, np.newaxis]).astype(np.float32),
        np.column_stack([star * seen, background])[:, [config.image.point_source, config.image.background]],
    )
    plan = Plan(config, problem, start, source_area(problem, start), finished.iterations == config.solver.iterations)
    solver = _solver(plan, workers)
    solver.carry_on(finished.iterations, finished.history)
    logger.info("Continuing from %s at iteration %d, as a warm start.", path, solver.iteration)
    return plan, solver


def _solver(plan: Plan, workers: Workers) -> Solver:
    return Solver(Admm(plan.problem, plan.weights, plan.start, plan.area, workers), plan.schedule)


def _as_asked(stored: Config, asked: Config) -> Config:
    """The earlier run's automatic choices, with today's budget, products, and places of the start and the mask."""
    image = replace(stored.image, start=asked.image.start, support=asked.image.support)
    return replace(stored, image=image, solver=asked.solver, uncertainty=asked.uncertainty, output=asked.output)


def _check_budget(path: Path, done: int, config: Config, can_end: bool) -> None:
    """A run can end only at an iteration that was measured."""
    if config.solver.iterations < (least := done if can_end else done + 1):
        raise ConfigError(
            f"{path}: has run {done} iterations already, so solver.iterations must be at least {least}, "
            f"not {config.solver.iterations}"
        )
