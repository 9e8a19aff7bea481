"""Data and a layout to the solver's problem, and short solves of it."""

from collections.abc import Sequence

import numpy as np

from painter_cli.arrays import Booleans, Floats
from painter_cli.config.schema import Config
from painter_cli.model.layout import Layout
from painter_cli.model.samples import build_samples
from painter_cli.model.sky import SolvedSky
from painter_cli.oifits.measurements import Block
from painter_cli.operators.blur import gaussian_blur
from painter_cli.planes import Planes
from painter_cli.runtime.workers import Workers
from painter_cli.solver.admm import Admm
from painter_cli.solver.data_terms.free_terms import FreeTermFit
from painter_cli.solver.loop import Schedule, Solver
from painter_cli.solver.problem import Blend, Component, Problem, Sky, Smearing
from painter_cli.solver.weights import Weights

_FROZEN_ITERATIONS = 40  # at the end of a short solve, in which the image settles under fixed weights
_AVERAGED_ITERATIONS = 20  # Near a null of the visibility the ADMM circles its solution, so a short solve gives a mean.
_ANCHOR = 6  # resolution elements: any component narrower than this holds the planes in place


def make_problem(blocks: Sequence[Block], layout: Layout, config: Config, support: Booleans | None = None) -> Problem:
    """The solver has the middle of the grid as its origin. Channels are used as they come, so average them first."""
    grid, planes, instrument = layout.grid, layout.planes, layout.instrument
    samples = build_samples(blocks, planes, instrument, layout.moves)
    columns = layout.component_visibilities(samples.frequency, samples.wave, samples.width, samples.mjd)
    columns *= np.exp(2j * np.pi * samples.frequency @ grid.centre_mas)
    resolution = 0.5 / float(np.hypot(*samples.frequency.T).max())
    components = tuple(
        Component(
            column,
            part.shape.profile == "star" or 0 < part.shape.diameter < _ANCHOR * resolution,
            part.shape.profile != "background",
            part.spectral_index,
        )
        for part, column in zip(layout.components, columns, strict=True)
    )
    _, neighbour, weight = planes.blend(samples.wave)
    return Problem(
        samples,
        grid,
        planes.wave,
        free_shifts(blocks, planes),
        support,
        components,
        prior=_prior_image(layout, support),
        continuum=layout.continuum,
        blend=Blend(neighbour, weight) if np.abs(weight).max() > 1e-3 else None,
        smearing=Smearing(instrument.smearing, (-grid.centre_mas[0], -grid.centre_mas[1]))
        if instrument.smearing
        else None,
        alpha=config.data.v2_weight,
        beta=config.data.phase_weight,
        robust=config.data.robust,
        transform=config.solver.transform,
    )


def _prior_image(layout: Layout, support: Booleans | None) -> Floats | None:
    if layout.wave is None and not layout.envelope:
        return None
    cube = layout.fitted_sky().cube
    return cube if support is None else cube * support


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
    """The pixels that the start's image covers, in effect; more for a small source in a wide field, which would ring.

    The penalties that this sets go as the inverse of a pixel's flux, so they also rise as the image's share falls.
    """
    image = gaussian_blur(start.cube.mean(axis=0, dtype=float) + 1e-12, 0.3 * problem.resolution)
    return float((image.sum() ** 2 / np.sum(image**2)) ** 0.7 * (image.size / 16) ** 0.3 / max(image.sum(), 0.3))


def solve_briefly(
    problem: Problem,
    weights: Weights,
    start: Sky,
    iterations: int,
    first_weight: float = 1.0,
    penalty: float = 2.0,
    workers: Workers | None = None,
) -> Sky:
    """A whole `Schedule` within `iterations`."""
    admm = Admm(problem, weights, start, source_area(problem, start), workers or Workers())
    adapt_until = max(iterations - _FROZEN_ITERATIONS, iterations // 2)
    solver = Solver(admm, Schedule(iterations // 3, adapt_until, first_weight, penalty))
    return solver.mean_of_run(iterations, _AVERAGED_ITERATIONS)


def phase_centre(blocks: Sequence[Block], solved: SolvedSky) -> tuple[float, float]:
    """Where the layout's origin lies from the phase centre, East and North in mas; 0 unless VISPHI shows it."""
    if all(block.kind != "visphi" or block.unmeasured_terms > 1 for block in blocks):
        return 0.0, 0.0
    samples = build_samples(blocks, solved.layout.planes, solved.layout.instrument, solved.layout.moves)
    return FreeTermFit(samples).phase_centre(solved.at(samples))
