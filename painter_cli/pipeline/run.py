"""`painter reconstruct`: one reconstruction, and the files that it leaves."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from painter_cli.config.load import parse_config
from painter_cli.config.render import to_toml
from painter_cli.config.schema import Config, UncertaintyConfig
from painter_cli.errors import ConfigError, InputError, PainterError
from painter_cli.pipeline.checkpoint import Checkpoint, save_checkpoint
from painter_cli.pipeline.outputs import Outputs
from painter_cli.pipeline.request import Request, read_request
from painter_cli.pipeline.resume import asks_nothing_new, begin_afresh, find_finished, resumption, stored_sky
from painter_cli.pipeline.solve import solve
from painter_cli.products.log import RunLog, collect_log, write_log
from painter_cli.products.result import Solution
from painter_cli.runtime.signals import held_signals

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunOptions:
    """How a run is made, as opposed to what it computes."""

    threads: int | None
    overwrite: bool
    resume: bool
    show_bar: bool


def run_to_files(files: Sequence[Path], config: Config, outputs: Outputs, options: RunOptions) -> Solution:
    outputs.check(files, options.overwrite, options.resume)
    with collect_log() as log:
        request = read_request(files, config)
        finished = find_finished(outputs.cube, request, options.overwrite) if options.resume else None
        if finished and asks_nothing_new(finished, request):
            logger.info("%s is finished already; its quality is %s.", outputs.cube, finished.quality)
            with held_signals():
                _write_companions(outputs, request, finished)
            return finished
        if finished and _asks_only_other_outputs(finished, request):
            solution = _with_other_outputs(request, finished, outputs, options, log)
        else:
            solution = _solve(request, finished, outputs, options, log)
        with held_signals():
            for stale in outputs.not_rewritten:
                logger.warning("%s is left from an earlier run, and does not describe the new cube", stale)
            outputs.write(solution, request.extras, log.text)
            logger.info("Wrote %s.", outputs.cube)
            if not config.solver.keep_checkpoint:
                outputs.checkpoint.unlink(missing_ok=True)
            _write_companions(outputs, request, solution)
    return solution


def _asks_only_other_outputs(finished: Solution, request: Request) -> bool:
    config = replace(request.config, output=parse_config(finished.config).output)
    return asks_nothing_new(finished, replace(request, config=config))


def _with_other_outputs(
    request: Request, finished: Solution, outputs: Outputs, options: RunOptions, log: RunLog
) -> Solution:
    """The finished cube keeps its images, errors and verdict, so no bootstrap is run again.

    Its file holds only some of the fitted data, and warnings about its old outputs, so those two are made anew.
    """
    plain = replace(request, config=replace(request.config, uncertainty=UncertaintyConfig()))
    assessed = _solve(plain, finished, outputs, options, log)
    config = replace(parse_config(assessed.config), uncertainty=request.config.uncertainty)
    return replace(finished, fit=assessed.fit, warnings=assessed.warnings, config=to_toml(config))


def _solve(request: Request, finished: Solution | None, outputs: Outputs, options: RunOptions, log: RunLog) -> Solution:
    begin = resumption(outputs, finished) if options.resume else None
    if begin:
        log.follow(outputs.log)
    save = partial(_save, outputs, request, log)
    try:
        return solve(request, begin or begin_afresh, options.threads, save, options.show_bar)
    except (ConfigError, InputError):
        raise
    except PainterError as error:
        _log_unfinished(outputs, log, f"error: {error}")
        raise


def _save(outputs: Outputs, request: Request, log: RunLog, checkpoint: Checkpoint) -> bool:
    """A disk with no room for a checkpoint may still have room for the cube, so the run goes on."""
    try:
        save_checkpoint(outputs.checkpoint, checkpoint, request)
    except PainterError as error:
        logger.warning("%s", error)
        return False
    _log_unfinished(
        outputs,
        log,
        f"Checkpoint written {f'at iteration {checkpoint.iteration}' if checkpoint.state else 'in the search'}.",
    )
    return True


def _log_unfinished(outputs: Outputs, log: RunLog, last_line: str) -> None:
    """Leave the log of a run that may not end, unless that would replace the log of an earlier cube."""
    if not outputs.cube.exists():
        with suppress(PainterError):
            write_log(outputs.log, f"{log.text}{last_line}\n")


def _write_companions(outputs: Outputs, request: Request, solution: Solution) -> None:
    if outputs.with_model:
        from painter_cli.products.model_oifits import write_model

        choices, sky = stored_sky(solution, request)
        write_model(
            outputs.model,
            replace(request.observation, blocks=tuple(choices.used(request.observation.blocks))),
            sky.visibility,
        )
        logger.info("Wrote %s.", outputs.model)
    if outputs.with_report:
        from painter_cli.products.report import write_report

        write_report(outputs.report, outputs.cube)
        logger.info("Wrote %s.", outputs.report)
