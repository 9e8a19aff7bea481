"""From an observation and a config to a plan: every automatic choice made, and logged."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from painter_cli.assessment.image_faults import coverage_faults
from painter_cli.assessment.stability import stability_faults
from painter_cli.config.schema import Config
from painter_cli.grid import Grid
from painter_cli.inputs.image_file import read_image
from painter_cli.inputs.resample import SkyImage, regrid
from painter_cli.model.averaging import average_channels
from painter_cli.model.field import resolution_of
from painter_cli.model.instrument import ErrorSizes, Instrument, error_key
from painter_cli.model.layout import Layout
from painter_cli.model.problems import make_problem, source_area
from painter_cli.model.spectral_plan import SpectralPlan
from painter_cli.oifits.measurements import Block
from painter_cli.pipeline.choices import Choices, Explored
from painter_cli.pipeline.explore import explore
from painter_cli.pipeline.memory import check_memory
from painter_cli.runtime.progress import Progress
from painter_cli.runtime.workers import Workers
from painter_cli.solver.loop import Schedule
from painter_cli.solver.problem import Problem, Sky
from painter_cli.solver.weights import Weights
from painter_cli.tuning.error_sizes import given_sizes
from painter_cli.tuning.start.framing import frame, make_support, moved_into, refined, supported, within
from painter_cli.tuning.start.given import given_grid, given_start
from painter_cli.tuning.start.trial_data import trials_of
from painter_cli.tuning.start.trials import Trial
from painter_cli.tuning.weights.choice import choose_weights, is_tuned, offered_kinds, resolved, with_given
from painter_cli.tuning.weights.validation import FOLDS, CrossValidation

logger = logging.getLogger(__name__)

_DIRAC_AREA = 1 / 400  # of the field; with larger penalties the start's spike outlives the run
_CLEARLY_TOO_FEW = 1.6  # A trial fills more elements than the final image, so it must lack baselines by this factor.
_LEAST_IMAGE = 0.03  # An image with less of the flux than this has no prior worth choosing.


@dataclass(frozen=True)
class Plan:
    config: Config  # with every automatic choice filled in
    choices: Choices
    blocks: list[Block]  # as they are solved: averaged, and without what was dropped
    problem: Problem
    start: Sky
    area: float  # of the source, in pixels

    @property
    def weights(self) -> Weights:
        return with_given(Weights(), self.config.regularization)

    @property
    def schedule(self) -> Schedule:
        return Schedule(300, 500, first_weight=0.1) if self.config.image.start == "dirac" else Schedule(100, 400)


def plan_run(
    blocks: Sequence[Block],
    spectral: SpectralPlan,
    config: Config,
    workers: Workers,
    progress: Progress | None = None,
    first: SkyImage | None = None,
) -> Plan:
    """`first` is a start that takes the place of the config's."""
    image, progress, resolution = config.image, progress or Progress(), resolution_of(blocks)
    mask, first = _read(image.support), first or _read(image.start)
    grid, automatic = (
        given_grid(blocks, image, [given for given in (first, mask) if given is not None]),
        first is None and image.start == "auto",
    )
    check_memory(blocks, spectral, grid, None if automatic else grid, config, workers.count)
    make_support(image, mask, grid, spectral.solved)  # so that a bad mask is refused before the search
    ideal = _given_instrument(blocks, config)
    if not automatic:
        given_start(first, grid, spectral.solved, ideal, image, resolution)  # and likewise a bad start
    explored: Explored | None = None
    if automatic or config.calibration.learn or config.output.sources or is_tuned(config.regularization):
        explored = progress.stage("search", lambda: explore(blocks, spectral, config, workers, progress))
    if explored and explored.finer and spectral.finer:
        spectral = spectral.finer
    if trial := explored.trial if explored and automatic else None:
        grid, layout = _framed(trial, spectral, resolution, config, mask, grid)
        start = refined(trial, layout)
    else:
        layout, start = given_start(first, grid, spectral.solved, ideal, image, resolution)
        instrument = explored.trial.layout.instrument if explored else ideal
        instrument = replace(instrument, smearing=instrument.smearing * (first is not None))
        grid, layout = layout.grid, replace(layout, instrument=instrument)
    choices = Choices(grid, layout, grid.field_mas / 2)
    if explored:
        sources = explored.sources if config.output.sources else None
        choices = Choices(grid, layout, explored.radius_mas, explored.dropped_visphi, sources, explored.warnings)
    support = make_support(image, mask, layout.grid, layout.planes)
    allowed = None
    if support is not None and automatic:  # any other start lies in another frame than the trial
        allowed = SkyImage(support.max(axis=0, keepdims=True).astype(float), layout.grid.east, layout.grid.north)
    weights, faults = progress.stage(
        "weights",
        lambda: _tuned(
            spectral, trial, _validation(blocks, spectral, explored, allowed, config, workers, progress), config
        ),
    )
    config = replace(
        config,
        data=replace(config.data, planes=len(spectral.written) if spectral.even else config.data.planes),
        image=replace(image, size=grid.size, pixel_mas=grid.pixel_mas),
        regularization=resolved(config.regularization, weights),
    )
    plan = rebuild_plan(
        blocks, spectral, config, replace(choices, faults=tuple(faults)), supported(start, support), workers.count
    )
    return replace(plan, area=_DIRAC_AREA * grid.size**2) if first is None and not automatic else plan


def rebuild_plan(
    blocks: Sequence[Block], spectral: SpectralPlan, config: Config, choices: Choices, start: Sky, threads: int
) -> Plan:
    """The plan for choices that are all made."""
    layout, grid = choices.layout, choices.grid
    blocks = choices.used(blocks)
    solved = average_channels(blocks, layout.planes, choices.radius_mas) if config.data.average else blocks
    needed = check_memory(blocks, spectral, grid, layout.grid, config, threads, solved)
    problem = make_problem(
        solved, layout, config, make_support(config.image, _read(config.image.support), layout.grid, layout.planes)
    )
    logger.info(
        "Grid: %d x %d pixels of %.4g mas, a field of %.4g mas, with the image solved on %d x %d of them; "
        "the resolution, lambda / (2 Bmax), is %.3g mas. Memory: about %.0f MB.",
        *(grid.size, grid.size, grid.pixel_mas, grid.field_mas, layout.grid.size, layout.grid.size),
        *(problem.resolution * grid.pixel_mas, needed / 1e6),
    )
    return Plan(config, choices, solved, problem, start, source_area(problem, start))


def _framed(
    trial: Trial, spectral: SpectralPlan, resolution: float, config: Config, mask: SkyImage | None, given: Grid
) -> tuple[Grid, Layout]:
    """The written grid, and the trial's layout on the part of it that is solved."""
    grid, solved = frame(trial, resolution, config.image, None if mask is None else given)
    support = make_support(config.image, mask, grid, spectral.solved)
    if support is not None and not config.image.point_source:
        grid = solved = moved_into(trial, support, grid)
    return grid, within(replace(trial.layout, grid=solved, planes=spectral.solved), grid)


def _tuned(
    spectral: SpectralPlan, start: Trial | None, validation: CrossValidation | None, config: Config
) -> tuple[Weights, list[str]]:
    """The weights, and what the folds say against an image made with them, be they chosen or given."""
    offered, lines = offered_kinds(start), bool(spectral.lines)
    weights = choose_weights(config.regularization, offered, validation, len(spectral.solved), lines)
    return weights, stability_faults(validation.skies(weights), validation.resolution) if validation else []


def _validation(
    blocks: Sequence[Block],
    spectral: SpectralPlan,
    explored: Explored | None,
    support: SkyImage | None,
    config: Config,
    workers: Workers,
    progress: Progress,
) -> CrossValidation | None:
    """None if there is no image to speak of, or no baselines to spare."""
    if explored is None or (trial := explored.trial).image.sum() < _LEAST_IMAGE:
        return None
    if coverage_faults(trial.solved, blocks, leniency=_CLEARLY_TOO_FEW):
        return None
    allowed = None if support is None else regrid(support, trial.layout.grid) > 0
    trials = replace(trials_of(blocks, spectral, explored.radius_mas, config), strong_lines=explored.strong_lines)
    validation = CrossValidation(trials, trial, allowed, workers, progress)
    return validation if len(validation.folds) == FOLDS else None


def _given_instrument(blocks: Sequence[Block], config: Config) -> Instrument:
    """With nothing learned."""
    calibration = config.calibration
    errors = dict.fromkeys(map(error_key, blocks), ErrorSizes(**given_sizes(replace(calibration, learn=False))))
    scales = (
        {}
        if calibration.scale == "auto"
        else dict.fromkeys(np.unique([b.file for b in blocks]).tolist(), calibration.scale)
    )
    return Instrument(
        errors, scales, 0.0 if calibration.smearing == "auto" else calibration.smearing, calibration.use_oi_corr
    )


def _read(setting: str | Path) -> SkyImage | None:
    return read_image(setting) if isinstance(setting, Path) else None
