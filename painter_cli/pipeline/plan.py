"""From an observation and a config to a plan: every automatic choice made, and logged."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from painter_cli.arrays import Booleans
from painter_cli.assessment.image_faults import coverage_faults
from painter_cli.assessment.stability import stability_faults
from painter_cli.config.schema import Config
from painter_cli.grid import Grid
from painter_cli.inputs.image_file import read_image
from painter_cli.inputs.resample import SkyImage, regrid
from painter_cli.model.averaging import average_channels
from painter_cli.model.field import frequency_range
from painter_cli.model.instrument import ErrorSizes, Instrument, error_key
from painter_cli.model.layout import Layout
from painter_cli.model.problems import make_problem, source_area
from painter_cli.model.spectral_plan import SpectralPlan
from painter_cli.oifits.measurements import Block
from painter_cli.pipeline.choices import Choices, Explored
from painter_cli.pipeline.explore import explore, trials_of
from painter_cli.pipeline.memory import check_memory
from painter_cli.pipeline.progress import Progress
from painter_cli.runtime.workers import Workers
from painter_cli.solver.loop import Schedule
from painter_cli.solver.problem import Problem, Sky
from painter_cli.solver.weights import Weights
from painter_cli.tuning.error_sizes import given_sizes
from painter_cli.tuning.start.framing import frame, make_support, moved_into, refined, supported, within
from painter_cli.tuning.start.given import given_grid, given_start
from painter_cli.tuning.start.trials import FITS, Trial
from painter_cli.tuning.weights.choice import choose_weights, resolved, with_given
from painter_cli.tuning.weights.validation import CrossValidation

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
    image, progress, resolution = config.image, progress or Progress(), 0.5 / frequency_range(blocks)[1]
    mask, first = _read(image.support), first or _read(image.start)
    grid, automatic = (
        given_grid(blocks, image, [given for given in (first, mask) if given is not None]),
        first is None and image.start == "auto",
    )
    check_memory(blocks, spectral, grid, None if automatic else grid, config, workers.count)
    make_support(image, mask, grid, spectral.solved)  # so that a bad mask is refused before the search
    ideal = _given_instrument(blocks, config)
    layout, start = (None, None) if automatic else given_start(first, grid, spectral.solved, ideal, image, resolution)
    explored: Explored | None = None
    if automatic or config.calibration.learn or config.output.sources or _is_tuned(config):
        explored = progress.stage("search", lambda: explore(blocks, spectral, config, workers))
    if explored and explored.finer and spectral.finer:
        spectral = spectral.finer
        layout, start = (
            (None, None) if automatic else given_start(first, grid, spectral.solved, ideal, image, resolution)
        )
    if layout is None or start is None:
        assert explored is not None
        grid, layout = _framed(explored.trial, spectral, resolution, config, mask, grid)
        start = refined(explored.trial, layout)
    else:
        instrument = explored.trial.layout.instrument if explored else ideal
        grid, layout = (
            layout.grid,
            replace(layout, instrument=replace(instrument, smearing=instrument.smearing * (first is not None))),
        )
    choices = Choices(grid, layout, grid.field_mas / 2)
    if explored:
        sources = explored.sources if config.output.sources else None
        choices = Choices(grid, layout, explored.radius_mas, explored.dropped_visphi, sources, explored.warnings)
    support = make_support(image, mask, layout.grid, layout.planes)
    weights, faults = progress.stage(
        "weights", lambda: _tuned(blocks, spectral, explored, layout, support, automatic, config, workers)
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
    blocks: Sequence[Block],
    spectral: SpectralPlan,
    explored: Explored | None,
    layout: Layout,
    support: Booleans | None,
    automatic: bool,
    config: Config,
    workers: Workers,
) -> tuple[Weights, list[str]]:
    """The weights, and what the cross-validation behind them says against the image."""
    made: list[CrossValidation] = []

    def validation() -> CrossValidation | None:
        if explored is None or explored.trial.image.sum() < _LEAST_IMAGE:
            return None
        if coverage_faults(explored.trial.solved, blocks, leniency=_CLEARLY_TOO_FEW):  # there are no baselines to spare
            return None
        trial, own = explored.trial, None
        if support is not None and automatic:
            allowed = SkyImage(support.max(axis=0, keepdims=True).astype(float), layout.grid.east, layout.grid.north)
            own = regrid(allowed, trial.layout.grid) > 0
        made.append(CrossValidation(trials_of(blocks, spectral, explored.radius_mas, config)[0], trial, own, workers))
        return made[0] if len(made[0].folds) > 2 else None

    guided = automatic and explored is not None and explored.trial.guided
    offered = (
        ["surroundings" if layout.components else "envelope", "compact", "sharp"]
        if guided
        else ["compact", "sharp", "smooth"]
    )
    if guided and explored and explored.trial.model_misfit > 2 * FITS and len(layout.envelope) > 1:
        offered[:2] = offered[1::-1]  # several shapes that miss the data must prove their worth
    weights = choose_weights(config.regularization, offered, validation, len(layout.planes), bool(spectral.lines))
    folds = made[0].skies(weights) if made else []
    return weights, stability_faults(folds, 0.5 / frequency_range(blocks)[1])


def _is_tuned(config: Config) -> bool:
    """Whether the choice of the weights would call for a cross-validation."""
    asked: list[bool] = []
    choose_weights(config.regularization, ["compact"], lambda: asked.append(True), 1)
    return bool(asked)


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
        errors, scales, 0.0 if calibration.smearing == "auto" else calibration.smearing, calibration.correlations
    )


def _read(setting: str | Path) -> SkyImage | None:
    return read_image(setting) if isinstance(setting, Path) else None
