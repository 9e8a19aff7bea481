"""The main solve as a user sees it: progress, checkpoints, and a clean stop on a signal."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from painter_cli.pipeline.checkpoint import Checkpoint
from painter_cli.pipeline.narrate import tell_progress
from painter_cli.pipeline.plan import Plan
from painter_cli.runtime.signals import held_signals
from painter_cli.solver.loop import Solver
from painter_cli.solver.problem import Sky

logger = logging.getLogger(__name__)


Save = Callable[[Checkpoint], bool]
"""Tries to keep a checkpoint, and says whether it could."""


def run_main_solve(plan: Plan, solver: Solver, save: Save | None, show_bar: bool) -> Sky:
    """Advance to the end. Without `save`, signals are left to the caller."""
    config = plan.config

    def checkpoint() -> bool:
        return save is not None and save(checkpoint_of(plan, solver))

    budget, interval = config.solver.budget, config.solver.checkpoint_seconds
    every = max(50, budget // 1000 * 50)
    with (
        held_signals() if save else nullcontext(()) as signals,
        progress_bar(solver.iteration, budget, show_bar) as tick,
    ):
        last_saved = time.monotonic()
        while not (signals or plan.is_solved(solver)):
            row = solver.advance(budget)
            tick(1)
            if row and (solver.iteration % every == 0 or plan.is_solved(solver)):
                tell_progress(row)
            if time.monotonic() - last_saved > interval:
                checkpoint()
                last_saved = time.monotonic()
        needed = signals or config.solver.keep_checkpoint or config.uncertainty.samples  # a bootstrap takes long
        if needed and checkpoint() and signals:
            logger.warning("stopped at iteration %d; --resume carries on from the checkpoint", solver.iteration)
    return solver.finish()


def checkpoint_of(plan: Plan, solver: Solver) -> Checkpoint:
    return Checkpoint(plan.config, choices=plan.choices, area=plan.area, state=solver.state())


@contextmanager
def progress_bar(done: int, budget: int, show: bool) -> Iterator[Callable[[int], object]]:
    if not show:
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(total=budget, initial=done, leave=False, unit="it", file=sys.stderr) as bar:
        yield bar.update
