"""The main solve as a user sees it: progress, checkpoints, and a clean stop on a signal."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from painter_cli.config.schema import SolverConfig
from painter_cli.pipeline.narrate import tell_progress
from painter_cli.solver.loop import Solver

logger = logging.getLogger(__name__)


def run_main_solve(solver: Solver, config: SolverConfig, save: Callable[[], None] | None, show_bar: bool) -> None:
    """Advance to the budget. `save` writes a checkpoint; without it, signals are left to the caller."""
    every = max(50, config.iterations // 1000 * 50)
    with _held_signals(save is not None) as signals, _bar(solver.iteration, config.iterations, show_bar) as tick:
        saved = time.monotonic()
        while solver.iteration < config.iterations and not signals:
            row = solver.advance(config.iterations)
            tick()
            if row and (solver.iteration % every == 0 or solver.iteration == config.iterations):
                tell_progress(row)
            if save and time.monotonic() - saved > config.checkpoint_seconds:
                save()
                saved = time.monotonic()
        if save and (signals or config.keep_checkpoint):
            save()
        if signals:
            logger.warning("stopped at iteration %d; --resume carries on from the checkpoint", solver.iteration)


@contextmanager
def _held_signals(hold: bool) -> Iterator[list[int]]:
    """Collect SIGINT and SIGTERM, so that no iteration is cut in half, and deliver the first on the way out."""
    caught: list[int] = []
    held = (signal.SIGINT, signal.SIGTERM) if hold and threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in held}
    try:
        yield caught
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if caught:
        signal.raise_signal(caught[0])


@contextmanager
def _bar(done: int, budget: int, show: bool) -> Iterator[Callable[[], object]]:
    if not (show and sys.stderr.isatty()):
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(total=budget, initial=done, leave=False, unit="it", file=sys.stderr) as bar:
        yield bar.update
