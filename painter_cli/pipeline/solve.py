"""From a request to a solution: plan, main solve, verdict and bootstrap."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from painter_cli.errors import DivergedError
from painter_cli.model.sky import SolvedSky
from painter_cli.pipeline.assess import assess
from painter_cli.pipeline.checkpoint import Checkpoint
from painter_cli.pipeline.error_map import error_map
from painter_cli.pipeline.main_solve import Save, run_main_solve
from painter_cli.pipeline.narrate import tell_outcome, tell_plan
from painter_cli.pipeline.request import Request
from painter_cli.pipeline.resume import Begin
from painter_cli.products.result import Solution
from painter_cli.runtime.progress import Progress
from painter_cli.runtime.workers import start_workers

logger = logging.getLogger(__name__)


def solve(
    request: Request,
    begin: Begin,
    threads: int | None,
    save: Save | None = None,
    show_bar: bool = False,
) -> Solution:
    observation, lap = request.observation, _Laps()
    keep = None if save is None else lambda stages: save(Checkpoint(request.config, stages))
    with start_workers(threads) as workers, _overflow_as_divergence():
        progress = Progress(save=keep, seconds=request.config.solver.checkpoint_seconds)
        with progress.kept_on_signal():
            beginning = begin(request, workers, progress)
        plan, solver = beginning.plan, beginning.solver
        tell_plan(plan, solver.admm.imager.transforms)
        lap("to plan")
        solved = beginning.finished or SolvedSky(plan.choices.layout, run_main_solve(plan, solver, save, show_bar))
        lap("to solve")
        logger.info("Judging the cube and estimating its errors.")
        solution = assess(observation, request.spectral, plan, solved, solver.iteration, solver.columns, workers)
        solution = replace(solution, settings_hash=request.settings_hash)
        tell_outcome(solution, observation, solver.admm.likelihood.outliers)
        lap("to assess")
        if plan.config.uncertainty.samples:
            solution = replace(solution, sigma=error_map(request, beginning, solved, solution, workers, save, show_bar))
            lap("to bootstrap")
    logger.info("Time: %s; threads: %d.", ", ".join(lap.times), workers.count)
    return solution


class _Laps:
    def __init__(self) -> None:
        self.times: list[str] = []
        self._last = time.perf_counter()

    def __call__(self, stage: str) -> None:
        before, self._last = self._last, time.perf_counter()
        self.times.append(f"{self._last - before:.2f} s {stage}")


@contextmanager
def _overflow_as_divergence() -> Iterator[None]:
    """Numbers out of range end in one message, whether they turn up as NaN or make a step fail."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise DivergedError(f"the solver diverged ({error}); look for extreme weights or errors") from error
