"""From an observation and a config to a plan: every automatic choice made, and logged."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from painter_cli.config.schema import Config, ImageConfig
from painter_cli.grid import Grid
from painter_cli.inputs.image_file import read_image
from painter_cli.inputs.resample import SkyImage
from painter_cli.model.binning import plane_count
from painter_cli.model.field import default_grid, frequency_range, grid_for
from painter_cli.model.problems import make_problem, source_area, whole
from painter_cli.oifits.measurements import Block, Observation
from painter_cli.pipeline.memory import check_memory
from painter_cli.planes import Planes
from painter_cli.runtime.workers import Workers
from painter_cli.solver.loop import Schedule
from painter_cli.solver.problem import Problem, Sky
from painter_cli.solver.weights import Weights
from painter_cli.tuning.start.framing import field_of, frame_source, make_start, make_support, moved_into, refined
from painter_cli.tuning.start.short_solves import Trial, search_start
from painter_cli.tuning.weights.choice import choose_weights, resolved, with_given
from painter_cli.tuning.weights.validation import CrossValidation

logger = logging.getLogger(__name__)

_DIRAC_AREA = 1 / 400  # of the field; with stiffer penalties the start's spike outlives the run


@dataclass(frozen=True)
class Plan:
    config: Config  # with every automatic choice filled in
    problem: Problem
    start: Sky
    area: float  # of the source, in pixels
    solved: bool = False  # the start is a finished cube, of which no more iterations are asked

    @property
    def weights(self) -> Weights:
        return with_given(Weights(), self.config.regularization)

    @property
    def schedule(self) -> Schedule:
        return Schedule(300, 500, first_weight=0.1) if self.config.image.start == "dirac" else Schedule(100, 400)


def plan_run(observation: Observation, planes: Planes, config: Config, workers: Workers) -> Plan:
    blocks, image = observation.blocks, config.image
    mask, first = _read(image.support), _read(image.start)
    grid, background = _given_grid(blocks, image, [given for given in (first, mask) if given is not None]), 0.0
    check_memory(blocks, planes, grid, config, workers.count)
    support = make_support(image, mask, grid, planes)  # before the search, so that a bad mask is refused at once
    if image.start == "auto":
        trial = search_start(blocks, config, workers)
        grid, first = _framed(trial, frequency_range(blocks)[1], image, None if mask is None else grid)
        support, background = make_support(image, mask, grid, planes), trial.background
        if support is not None and not image.point_source:
            first = moved_into(first, support, grid)
    needed = check_memory(blocks, planes, grid, config, workers.count)
    problem = make_problem(blocks, planes, grid, config, support)
    logger.info(
        "Grid: %d x %d pixels of %.4g mas, a field of %.4g mas; lambda / (2 Bmax) is %.3g mas. Memory: about %.0f MB.",
        *(grid.size, grid.size, grid.pixel_mas, grid.field_mas, problem.resolution * grid.pixel_mas, needed / 1e6),
    )
    start = make_start(first, background, problem, planes, image)
    placed = None if first is None else SkyImage(whole(problem, start, image), grid.east, grid.north, planes.wave)
    validation = CrossValidation(blocks, len(planes), grid.field_mas, placed, background, config, workers)
    config = replace(
        config,
        data=replace(config.data, planes=plane_count(blocks, config.data.planes)),
        image=replace(image, size=grid.size, pixel_mas=grid.pixel_mas),
        regularization=resolved(config.regularization, choose_weights(config.regularization, validation)),
    )
    return Plan(config, problem, start, _DIRAC_AREA * grid.size**2 if first is None else source_area(problem, start))


def _given_grid(blocks: Sequence[Block], config: ImageConfig, images: list[SkyImage]) -> Grid:
    """The grid before any search: it covers the user's start or mask, if those have a pixel scale."""
    fields = [field_of(image) for image in images]
    if fields and fields[0] and None not in fields:
        return grid_for(fields[0], frequency_range(blocks)[1], config)
    return default_grid(blocks, config)


def _framed(trial: Trial, highest: float, config: ImageConfig, fixed: Grid | None) -> tuple[Grid, SkyImage]:
    """The grid that suits the source or its support, unless a mask has `fixed` it, and the trial's image on it."""
    centre, field = frame_source(trial, 0.5 / highest, config.point_source)
    radius = config.support_radius_mas
    grid = fixed or grid_for(field if config.support == "none" or radius == "auto" else 2.3 * radius, highest, config)
    if grid.field_mas < 0.75 * field and config.support == "none":
        logger.warning(
            "image.size: the field of %.3g mas is short of the %.3g mas that the source needs", grid.field_mas, field
        )
        centre, _ = frame_source(trial, 0.5 / highest, config.point_source, compromise=False)
    return grid, refined(trial, centre, grid)


def rebuild_problem(observation: Observation, planes: Planes, config: Config, threads: int) -> Problem:
    """The problem of a config whose choices are all filled in."""
    image = config.image
    assert image.size != "auto" and image.pixel_mas != "auto"
    grid = Grid(image.size, image.pixel_mas)
    check_memory(observation.blocks, planes, grid, config, threads)
    return make_problem(
        observation.blocks, planes, grid, config, make_support(image, _read(image.support), grid, planes)
    )


def _read(setting: str | Path) -> SkyImage | None:
    return read_image(setting) if isinstance(setting, Path) else None
