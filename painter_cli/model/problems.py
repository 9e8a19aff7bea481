"""Blocks, planes and a grid to the solver's problem, and short solves of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from painter_cli.arrays import Booleans, Floats
from painter_cli.config.schema import Config, ImageConfig
from painter_cli.grid import Grid
from painter_cli.model.averaging import average_channels
from painter_cli.model.binning import choose_planes
from painter_cli.model.samples import build_samples
from painter_cli.model.shapes import Shape, Sketch
from painter_cli.model.star import star_image
from painter_cli.oifits.measurements import Block, count_usable
from painter_cli.oifits.observables import KINDS
from painter_cli.planes import Planes
from painter_cli.runtime.workers import Workers
from painter_cli.solver.admm import Admm
from painter_cli.solver.loop import Schedule, Solver
from painter_cli.solver.problem import Component, Problem, Samples, Sky
from painter_cli.solver.weights import Weights

_PLENTY = 100  # V2 in a plane


def make_problem(
    blocks: Sequence[Block], planes: Planes, grid: Grid, config: Config, support: Booleans | None = None
) -> Problem:
    if config.data.average:
        blocks = average_channels(blocks, planes, grid.field_mas / 2)
    samples, image = build_samples(blocks, planes), config.image
    return Problem(
        samples,
        grid,
        planes.wave,
        free_shifts(blocks, planes),
        support,
        components=_components(samples, image),
        alpha=config.data.v2_weight,
        beta=config.data.phase_weight,
        robust=config.data.robust,
        transform=config.solver.transform,
    )


def _components(samples: Samples, image: ImageConfig) -> tuple[Component, ...]:
    star = Sketch((Shape("disc", 1.0, (image.point_diameter_mas,)),)).visibility(samples.frequency)
    background = np.zeros(len(samples), complex)
    background[samples.bounds[:-1]] = 1
    parts = [Component(star, anchors=True, spectral_index=image.point_spectral_index)] * image.point_source
    return (*parts, *[Component(background, seen=False)] * image.background)


def background_share(problem: Problem, sky: Sky) -> Floats:
    return sky.shares @ np.array([not component.seen for component in problem.components], float)


def whole(problem: Problem, sky: Sky, image: ImageConfig) -> Floats:
    """The image with its star: all that the baselines see, (plane, y, x)."""
    if not image.point_source:
        return sky.cube
    star = star_image(problem.grid, image.point_diameter_mas, 0.5 / problem.resolution / problem.grid.pixel_mas)
    return sky.cube + np.multiply.outer(sky.shares[:, 0].astype(np.float32), star)


def free_shifts(blocks: Sequence[Block], planes: Planes) -> Floats:
    """(plane, n): V2 and closure phases see no shift of any plane; differential phases tie runs of planes together.

    Within such a run they still miss a common shift and, unless they are absolute, one in proportion to wavelength.
    """
    tied, absolute, pinned = np.zeros((3, len(planes)), bool)
    for block in blocks:
        if block.kind == "visphi":
            covered = planes.nearest(block.wave[block.usable.any(axis=0)])
            tied[covered.min() + 1 : covered.max() + 1] = True
            absolute[covered] |= block.phase_model == "absolute"
            pinned[covered] |= block.unmeasured_terms < 2
    run = np.cumsum(~tied)
    common = np.isin(run, run[pinned])  # without a free delay, runs share the one phase centre
    columns = [common * 1.0] if common.any() else []
    for members in run == np.unique(run)[:, np.newaxis]:
        together = common if common[members].any() else members
        if together is members:
            columns.append(members * 1.0)
        if members.sum() > 1 and not absolute[members].any():
            wave = planes.wave[members]
            columns.append((members * planes.wave - together * wave.mean()) / np.ptp(wave))
    return np.column_stack(columns)


def source_area(problem: Problem, start: Sky) -> float:
    """The pixels that the start's flux covers, in effect; more for a small source in a wide field, which would ring."""
    image, middle = start.cube.mean(axis=0, dtype=float), problem.grid.size // 2
    image[middle, middle] += start.shares.mean(axis=0) @ [component.anchors for component in problem.components]
    image = ndimage.gaussian_filter(image, 0.3 * problem.resolution)
    return float((image.sum() ** 2 / np.sum(image**2)) ** 0.7 * (image.size / 16) ** 0.3)


def solve_briefly(problem: Problem, weights: Weights, start: Sky, iterations: int) -> tuple[Sky, Solver]:
    """A whole schedule within `iterations`, on the calling thread."""
    admm = Admm(problem, weights, start, source_area(problem, start), Workers())
    solver = Solver(admm, Schedule(warm_up=iterations // 3, adapt_until=iterations - 60))
    return solver.run(iterations), solver


def masked(blocks: Sequence[Block], masks: Sequence[Booleans]) -> list[Block]:
    """The blocks with only the data that `masks`, each (row, channel or 1), keep."""
    kept = [replace(block, usable=block.usable & mask) for block, mask in zip(blocks, masks, strict=True)]
    return [block for block in kept if block.usable.any()]


def few_planes(blocks: Sequence[Block], count: int) -> tuple[list[Block], Planes]:
    """At most `count` planes across the band, for a quick solve, and the data in them.

    Where the data are plenty the planes are narrow and the rest is left out: within a broad plane, a change of colour
    passes for structure along each baseline.
    """
    measured = count_usable(blocks, "v2")
    fine = choose_planes(blocks, int(np.clip(measured // _PLENTY, count, 3 * count)))
    kept = np.unique(((np.arange(count) + 0.5) * len(fine) / count).astype(int))
    data = masked(blocks, [np.isin(fine.nearest(block.wave), kept) for block in blocks])
    if not any(block.kind == "v2" for block in data):
        return list(blocks), choose_planes(blocks, count)
    return data, Planes(fine.wave[kept], fine.wave_min[kept], fine.wave_max[kept])


def thinned(blocks: Sequence[Block], most: int, generator: np.random.Generator) -> list[Block]:
    """About `most` data of each observable: a random choice, of whole rows for VISPHI."""
    counts = {kind: count_usable(blocks, kind) for kind in KINDS}
    draws = [generator.random((len(b.uv), 1 if b.kind == "visphi" else len(b.wave))) * counts[b.kind] for b in blocks]
    return masked(blocks, [draw < most for draw in draws])
