"""One reconstruction, from files to a result or to the files that the command leaves."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from painter_cli.config.load import parse_config
from painter_cli.config.render import to_toml
from painter_cli.config.schema import Config
from painter_cli.errors import ConfigError, PainterError
from painter_cli.pipeline.assess import assess
from painter_cli.pipeline.checkpoint import Checkpoint, identity, save_checkpoint
from painter_cli.pipeline.main_solve import run_main_solve
from painter_cli.pipeline.narrate import tell_inputs, tell_outcome, tell_plan
from painter_cli.pipeline.outputs import Outputs
from painter_cli.pipeline.plan import Plan
from painter_cli.pipeline.resume import Request, begin_afresh, begin_at_checkpoint, begin_at_cube
from painter_cli.planning.bootstrap import bootstrap_sigma
from painter_cli.planning.planes import choose_planes
from painter_cli.planning.selection import load_observation
from painter_cli.products.cube import read_cube, write_cube
from painter_cli.products.extras import Extras, plan_extras
from painter_cli.products.log import RunLog, collect_log, write_log
from painter_cli.products.result import Solution
from painter_cli.solver.loop import Solver
from painter_cli.threads import Workers, start_workers

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Options:
    """How a run is made, as opposed to what it computes."""

    threads: int | None = None
    overwrite: bool = False
    resume: bool = False
    show_bar: bool = False


def read_request(files: Sequence[Path], config: Config) -> tuple[Request, Extras]:
    """Read and check every input, before anything is solved."""
    observation = load_observation(files, config.data)
    planes = choose_planes(observation.blocks, config.data.planes)
    tell_inputs(observation, planes)
    if isinstance(config.data.planes, int) and len(planes) < config.data.planes:
        logger.warning("data.planes: the channels in use fill only %d planes, not %d", len(planes), config.data.planes)
    return Request(observation, planes, config, identity(observation, config)), plan_extras(
        config.output, observation, planes
    )


def solve(
    request: Request,
    begin: Callable[[Request, Workers], tuple[Plan, Solver]],
    options: Options,
    on_checkpoint: Callable[[Checkpoint], None] | None = None,
) -> Solution:
    observation, planes, started = request.observation, request.planes, time.perf_counter()
    with start_workers(options.threads) as workers:
        plan, solver = begin(request, workers)
        tell_plan(plan, solver.admm.imager.transforms)
        planned = time.perf_counter()

        def save() -> None:
            if on_checkpoint:
                on_checkpoint(Checkpoint(plan.config, plan.area, solver.state()))

        run_main_solve(solver, plan.config.solver, save if on_checkpoint else None, options.show_bar)
        sky, solved = solver.finish(), time.perf_counter()
        solution = replace(assess(observation, planes, plan, solver, sky), settings_hash=request.identity["settings"])
        tell_outcome(solution, observation, solver.admm.likelihood.outliers)
        if samples := plan.config.uncertainty.samples:
            logger.info("Bootstrap: %d samples.", samples)
            sigma = bootstrap_sigma(observation.blocks, planes, plan.problem, plan.weights, sky, plan.config, workers)
            solution = replace(solution, sigma=sigma)
    logger.info(
        "Time: %.2f s to plan, %.2f s to solve, %.2f s to assess; threads: %d.",
        *(planned - started, solved - planned, time.perf_counter() - solved, workers.count),
    )
    return solution


def run_to_files(files: Sequence[Path], config: Config, outputs: Outputs, options: Options) -> Solution:
    """`painter reconstruct`."""
    outputs.check(files, options.overwrite or options.resume)
    with collect_log() as log:
        request, extras = read_request(files, config)
        finished = _finished_cube(outputs, request, options)
        if finished and _asks_nothing_new(finished, config):
            logger.info("%s is finished already.", outputs.cube)
            _write_companions(outputs, request, finished)
            return finished
        earlier = outputs.log.read_text(errors="replace") if options.resume and outputs.log.is_file() else ""

        def begin(request: Request, workers: Workers) -> tuple[Plan, Solver]:
            if options.resume and outputs.checkpoint.exists():
                return begin_at_checkpoint(outputs.checkpoint, request, workers)
            return (
                begin_at_cube(outputs.cube, finished, request, workers) if finished else begin_afresh(request, workers)
            )

        def on_checkpoint(checkpoint: Checkpoint) -> None:
            save_checkpoint(outputs.checkpoint, checkpoint, request.identity)
            _log_unfinished(outputs, earlier, log, "Checkpoint written.")

        try:
            solution = solve(request, begin, options, on_checkpoint)
        except PainterError as error:
            if not isinstance(error, ConfigError):
                _log_unfinished(outputs, earlier, log, f"error: {error}")
            raise
        write_cube(outputs.cube, solution, extras)
        logger.info("Wrote %s.", outputs.cube)
        write_log(outputs.log, earlier + log.text)
        _write_companions(outputs, request, solution)
        if not config.solver.keep_checkpoint:
            outputs.checkpoint.unlink(missing_ok=True)
    return solution


def _finished_cube(outputs: Outputs, request: Request, options: Options) -> Solution | None:
    """The cube that --resume finds from the same data and settings. Any other is replaced only with --overwrite."""
    if not (options.resume and outputs.cube.exists()):
        return None
    with suppress(PainterError):
        finished = read_cube(outputs.cube)
        data = " ".join(file.sha256 for file in finished.files)
        if request.identity == {"data": data, "settings": finished.settings_hash}:
            return finished
    if not options.overwrite:
        raise ConfigError(
            f"{outputs.cube}: exists already, from other data or settings; pass --overwrite to replace it"
        )
    return None


def _asks_nothing_new(finished: Solution, config: Config) -> bool:
    stored, asked = parse_config(finished.config), parse_config(to_toml(config))
    return (finished.iterations, stored.uncertainty, stored.output) == (
        asked.solver.iterations,
        asked.uncertainty,
        asked.output,
    )


def _log_unfinished(outputs: Outputs, earlier: str, log: RunLog, last_line: str) -> None:
    """Leave the log of a run that may not end, unless that would replace the log of an earlier cube."""
    if not outputs.cube.exists():
        with suppress(PainterError):
            write_log(outputs.log, f"{earlier}{log.text}{last_line}\n")


def _write_companions(outputs: Outputs, request: Request, solution: Solution) -> None:
    if outputs.with_model:
        from painter_cli.products.model_oifits import write_model

        write_model(outputs.model, request.observation, solution)
        logger.info("Wrote %s.", outputs.model)
    if outputs.with_report:
        from painter_cli.products.report import write_report

        write_report(outputs.report, outputs.cube)
        logger.info("Wrote %s.", outputs.report)
