"""From an observation and a config to a plan: every automatic choice made, and logged."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

from painter_cli.config.schema import Config
from painter_cli.grid import Grid
from painter_cli.oifits.model import Observation
from painter_cli.pipeline.memory import check_memory, estimate_bytes
from painter_cli.planning.field import default_grid, frequency_range, grid_for
from painter_cli.planning.planes import Planes, plane_count
from painter_cli.planning.problems import make_problem, source_area
from painter_cli.planning.resample import SkyImage
from painter_cli.planning.start import field_of, frame_source, make_start, make_support, moved_into, refined
from painter_cli.planning.trials import search_start
from painter_cli.planning.validation import CrossValidation
from painter_cli.planning.weights import choose_weights, resolved, with_given
from painter_cli.products.image_file import read_image
from painter_cli.solver.loop import Schedule
from painter_cli.solver.problem import Problem, Sky
from painter_cli.solver.weights import Weights
from painter_cli.solver.workers import Workers

logger = logging.getLogger(__name__)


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


def make_plan(observation: Observation, planes: Planes, config: Config, workers: Workers) -> Plan:
    blocks, image = observation.blocks, config.image
    highest = frequency_range(blocks)[1]
    mask, first = _read(image.support), _read(image.start)
    fields = [field_of(given) for given in (first, mask) if given is not None]
    grid = (
        grid_for(fields[0], highest, image)
        if fields and fields[0] and None not in fields
        else default_grid(blocks, image)
    )
    check_memory(estimate_bytes(blocks, planes, grid, config, workers.count), planes, grid)
    support, background = make_support(image, mask, grid, planes), 0.0
    if image.start == "auto":
        logger.info("Starts tried on a coarse problem (the lowest score wins, or the first of near equals):")
        trial = search_start(blocks, config, workers)
        centre, field = frame_source(trial, 0.5 / highest, image.point_source)
        background = trial.background
        if mask is None:
            radius = image.support_radius_mas
            grid = grid_for(field if image.support == "none" or radius == "auto" else 2.3 * radius, highest, image)
            support = make_support(image, mask, grid, planes)
        if grid.field_mas < 0.75 * field and image.support == "none":
            logger.warning(
                "image.size: the field of %.3g mas is short of the %.3g mas that the source needs",
                grid.field_mas,
                field,
            )
            centre, _ = frame_source(trial, 0.5 / highest, image.point_source, compromise=False)
        first = refined(trial, centre, grid)
        if support is not None and not image.point_source:
            first = moved_into(first, support, grid)
    needed = estimate_bytes(blocks, planes, grid, config, workers.count)
    check_memory(needed, planes, grid)
    logger.info(
        "Grid: %d x %d pixels of %.4g mas, a field of %.4g mas; lambda / (2 Bmax) is %.3g mas. Memory: about %.0f MB.",
        *(grid.size, grid.size, grid.pixel_mas, grid.field_mas, 0.5 / highest, needed / 1e6),
    )
    problem = make_problem(blocks, planes, grid, config, support)
    start = make_start(first, background, problem, planes)
    placed = SkyImage(problem.whole(start), grid.east, grid.north, planes.wave) if first is not None else None
    weights = choose_weights(
        config.regularization, CrossValidation(blocks, len(planes), grid.field_mas, placed, background, config, workers)
    )
    config = replace(
        config,
        data=replace(config.data, planes=plane_count(blocks, config.data.planes)),
        image=replace(image, size=grid.size, pixel_mas=grid.pixel_mas),
        regularization=resolved(config.regularization, weights),
    )
    return Plan(config, problem, start, grid.size**2 / 400 if first is None else source_area(problem, start))


def rebuild_problem(observation: Observation, planes: Planes, config: Config, threads: int) -> Problem:
    """The problem of a config whose choices are all filled in."""
    image = config.image
    assert image.size != "auto" and image.pixel_mas != "auto"
    grid = Grid(image.size, image.pixel_mas)
    check_memory(estimate_bytes(observation.blocks, planes, grid, config, threads), planes, grid)
    return make_problem(
        observation.blocks, planes, grid, config, make_support(image, _read(image.support), grid, planes)
    )


def _read(setting: str | Path) -> SkyImage | None:
    return read_image(setting) if isinstance(setting, Path) else None
