"""From an observation and a config to a plan: every automatic choice made, and logged."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from painter_cli.config.schema import Config
from painter_cli.grid import Grid
from painter_cli.inputs.image_file import read_image
from painter_cli.inputs.resample import SkyImage, regrid
from painter_cli.model.averaging import average_channels
from painter_cli.model.field import resolution_of
from painter_cli.model.instrument import ErrorSizes, Instrument, error_key
from painter_cli.model.layout import Layout
from painter_cli.model.problems import make_problem, source_area
from painter_cli.model.sky import SolvedSky
from painter_cli.model.spectral_plan import SpectralPlan
from painter_cli.oifits.measurements import Block
from painter_cli.pipeline.choices import Choices, Explored
from painter_cli.pipeline.explore import explore
from painter_cli.pipeline.memory import check_memory
from painter_cli.pipeline.schedule import is_complete, schedule_of
from painter_cli.runtime.progress import Progress
from painter_cli.runtime.workers import Workers
from painter_cli.solver.loop import Schedule, Solver
from painter_cli.solver.problem import Problem, Sky
from painter_cli.solver.weights import Weights
from painter_cli.tuning.framing import frame, make_support, moved_into, supported, within
from painter_cli.tuning.given import given_grid, given_start
from painter_cli.tuning.lines import first_sky
from painter_cli.tuning.noise import given_sizes
from painter_cli.tuning.weights import choose_weights, resolved, with_given

logger = logging.getLogger(__name__)

_DIRAC_AREA = 1 / 400  # of the field; with larger penalties the start's spike outlives the run


@dataclass(frozen=True)
class Plan:
    config: Config  # with every automatic choice filled in
    choices: Choices
    blocks: list[Block]  # as they are solved: averaged, and without what was dropped
    problem: Problem
    start: Sky
    area: float  # of the source, in pixels
    schedule: Schedule

    @property
    def weights(self) -> Weights:
        return with_given(Weights(), self.config.regularization)

    def is_solved(self, solver: Solver) -> bool:
        return is_complete(self.config, self.schedule, solver.iteration, solver.columns)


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
    if automatic or config.calibration.learn or config.output.sources:
        explored = progress.stage("search", lambda: explore(blocks, spectral, config, workers, progress))
    if explored and automatic:
        grid, layout = _framed(explored.coarse, resolution, config, mask, grid)
        start = _first_sky(blocks, explored, layout)
    else:
        layout, start = given_start(first, grid, spectral.solved, ideal, image, resolution)
        instrument = explored.coarse.layout.instrument if explored else ideal
        instrument = replace(instrument, smearing=instrument.smearing * (first is not None))
        grid, layout = layout.grid, replace(layout, instrument=instrument)
    choices = Choices(grid, layout, grid.field_mas / 2)
    if explored:
        sources = explored.sources if config.output.sources else None
        choices = Choices(grid, layout, explored.radius_mas, explored.dropped_visphi, sources, explored.warnings)
        choices = replace(
            choices,
            fits=explored.fits,
            assumed=explored.assumed,
            variable=explored.variable if config.sources.motion else None,
        )
    support = make_support(image, mask, layout.grid, layout.planes)
    weights = choose_weights(
        config.regularization,
        bool(explored and automatic and explored.explained),
        bool(spectral.lines),
        bool(spectral.in_line.any()),
    )
    config = replace(
        config,
        data=replace(config.data, planes=len(spectral.written) if spectral.even else config.data.planes),
        image=replace(image, size=grid.size, pixel_mas=grid.pixel_mas),
        regularization=resolved(config.regularization, weights),
    )
    plan = rebuild_plan(blocks, spectral, config, choices, supported(start, support), workers.count)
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
    area, schedule = source_area(problem, start), schedule_of(config, spectral)
    return Plan(config, choices, solved, problem, start, area, schedule)


def _framed(
    coarse: SolvedSky, resolution: float, config: Config, mask: SkyImage | None, given: Grid
) -> tuple[Grid, Layout]:
    """The written grid, and the coarse sky's layout on the part of it that is solved."""
    grid, solved = frame(coarse, resolution, config.image, None if mask is None else given)
    support = make_support(config.image, mask, grid, coarse.layout.planes)
    if support is not None and not config.image.point_source:
        grid = solved = moved_into(coarse, support, grid)
    return grid, within(replace(coarse.layout, grid=solved), grid)


def _first_sky(blocks: Sequence[Block], explored: Explored, layout: Layout) -> Sky:
    """The fitted sky if it explains the data, and otherwise whatever the coarse grid has made of it."""
    if explored.explained:
        sky = first_sky(average_channels(blocks, layout.planes, explored.radius_mas), layout, explored.line_light)
        return Sky(sky.cube + np.float32(1e-12), sky.shares)
    sky, grid = explored.coarse.sky, explored.coarse.layout.grid
    cube = regrid(SkyImage(sky.cube, grid.east, grid.north), layout.grid) + 1e-12
    cube *= (np.maximum(1 - sky.shares.sum(axis=1), 1e-4) / cube.sum(axis=(1, 2)))[:, np.newaxis, np.newaxis]
    return Sky(cube.astype(np.float32), sky.shares)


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
