"""Where the main solve begins: at a new plan, a checkpoint, or a finished cube."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from painter_cli.config.load import parse_config
from painter_cli.config.schema import Config
from painter_cli.errors import ConfigError
from painter_cli.oifits.model import Observation
from painter_cli.pipeline.checkpoint import load_checkpoint
from painter_cli.pipeline.plan import Plan, make_plan, rebuild_problem
from painter_cli.planning.planes import Planes
from painter_cli.planning.problems import source_area
from painter_cli.products.result import Solution
from painter_cli.solver.admm import Admm
from painter_cli.solver.loop import COLUMNS, Solver
from painter_cli.solver.problem import Sky
from painter_cli.threads import Workers

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    observation: Observation
    planes: Planes
    config: Config
    identity: dict[str, str]


def begin_afresh(request: Request, workers: Workers) -> tuple[Plan, Solver]:
    plan = make_plan(request.observation, request.planes, request.config, workers)
    return plan, _solver(plan, workers)


def begin_at_checkpoint(path: Path, request: Request, workers: Workers) -> tuple[Plan, Solver]:
    checkpoint = load_checkpoint(path, request.identity)
    state, config = checkpoint.state, _with_new_budget(checkpoint.config, request.config)
    _check_budget(path, int(state["iteration"]), config)
    problem = rebuild_problem(request.observation, request.planes, config)
    plan = Plan(config, problem, Sky(state["best_cube"], state["best_shares"]), checkpoint.area)
    solver = _solver(plan, workers)
    solver.restore(state)
    logger.info("Resuming from %s at iteration %d.", path, solver.iteration)
    return plan, solver


def begin_at_cube(path: Path, finished: Solution, request: Request, workers: Workers) -> tuple[Plan, Solver]:
    """A cube holds the image but not the multipliers, so this is a warm start and not the unbroken run."""
    config = _with_new_budget(parse_config(finished.config), request.config)
    _check_budget(path, finished.iterations, config)
    problem = rebuild_problem(request.observation, request.planes, config)
    star, background = (
        finished.fractions.get(f"{name}_FRACTION", np.zeros(len(finished.cube))) for name in ("POINT", "BACKGROUND")
    )
    cube = finished.cube if finished.surroundings is None else finished.surroundings
    start = Sky(
        cube * (1 - background)[:, np.newaxis, np.newaxis], np.column_stack([star * (1 - background), background])
    )
    plan = Plan(config, problem, start, source_area(problem, start))
    solver = _solver(plan, workers)
    solver.carry_on(np.column_stack([finished.history[name] for name in COLUMNS]))
    logger.info("Continuing from %s at iteration %d.", path, solver.iteration)
    return plan, solver


def _solver(plan: Plan, workers: Workers) -> Solver:
    return Solver(Admm(plan.problem, plan.weights, plan.start, plan.area, workers), plan.schedule)


def _with_new_budget(stored: Config, asked: Config) -> Config:
    return replace(stored, solver=asked.solver, uncertainty=asked.uncertainty, output=asked.output)


def _check_budget(path: Path, done: int, config: Config) -> None:
    if done > config.solver.iterations:
        raise ConfigError(
            f"{path}: has run {done} iterations, more than solver.iterations = {config.solver.iterations}"
        )
