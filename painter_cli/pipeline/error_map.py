"""The bootstrap as a user sees it: progress, and a checkpoint that keeps the samples made so far."""

import logging
import time
from dataclasses import replace

from painter_cli.arrays import Floats
from painter_cli.assessment.bootstrap import Bootstrap, Tally
from painter_cli.assessment.image_faults import parameters_of
from painter_cli.model.field import resolution_of
from painter_cli.model.sky import SolvedSky
from painter_cli.pipeline.main_solve import Save, checkpoint_of, progress_bar
from painter_cli.pipeline.request import Request
from painter_cli.pipeline.resume import Beginning
from painter_cli.products.result import Solution
from painter_cli.runtime.progress import saving_on_signal
from painter_cli.runtime.workers import Workers
from painter_cli.solver.problem import Sky

logger = logging.getLogger(__name__)

_LOG_SECONDS = 5.0
_MOST_ABSORBED = 0.5  # share of the rows' errors that the image is taken to have fitted, at most


def error_map(
    request: Request,
    beginning: Beginning,
    solved: SolvedSky,
    solution: Solution,
    workers: Workers,
    save: Save | None,
    show_bar: bool,
) -> Floats:
    """The standard deviation of each pixel of the written cube."""
    plan, tally, resolution = beginning.plan, beginning.tally, resolution_of(request.observation.blocks)
    count, solved = plan.config.uncertainty.samples, solved.on_planes(plan.choices.layout.planes)

    def written(sky: Sky) -> Floats:
        return replace(solved, sky=sky).on_planes(request.spectral.written).drawn(plan.choices.grid)

    def keep() -> None:
        if save and tally and beginning.finished is None:
            checkpoint = checkpoint_of(plan, beginning.solver)
            sums = {f"tally_{name}": value for name, value in vars(tally).items()}
            save(replace(checkpoint, state=checkpoint.state | sums))

    fits = [chi2 for kind, chi2 in solution.calibrated_chi2.items() if kind != "visphi"]
    rows = sum(int(block.usable.any(axis=1).sum()) for block in plan.blocks if block.kind != "visphi")
    absorbed = max(1 - sum(fits) / len(fits), 0.0), min(parameters_of(solved, resolution) / rows, _MOST_ABSORBED)
    bootstrap = Bootstrap(plan.problem, plan.weights, solved.sky, written, absorbed, plan.config.solver.seed)
    done = tally.count if tally else 0
    logger.info("Bootstrap: %d samples%s.", count, f", of which {done} were made earlier" if done else "")
    told = saved = time.monotonic()
    with saving_on_signal(keep if save else None), progress_bar(done, count, show_bar) as tick:
        for later in bootstrap.run(count, workers, tally):
            tick(later.count - (tally.count if tally else 0))
            tally = later
            if time.monotonic() - told > _LOG_SECONDS:
                logger.info("  %d of %d", tally.count, count)
                told = time.monotonic()
            if time.monotonic() - saved > plan.config.solver.checkpoint_seconds:
                keep()
                saved = time.monotonic()
    assert isinstance(tally, Tally)
    return tally.sigma
