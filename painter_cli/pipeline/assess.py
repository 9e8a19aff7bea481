"""The solver's result as a solution: scored against the data as given, with its verdict."""

from dataclasses import replace

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.assessment.beam import fit_beam
from painter_cli.assessment.bootstrap import unit_flux
from painter_cli.assessment.verdict import find_cautions, find_faults
from painter_cli.config.render import to_toml
from painter_cli.grid import Grid
from painter_cli.model.prediction import predict
from painter_cli.model.problems import background_share, whole
from painter_cli.oifits.measurements import Observation
from painter_cli.oifits.observables import OBSERVABLES, Kind
from painter_cli.pipeline.plan import Plan
from painter_cli.planes import Planes
from painter_cli.products.fit_points import fit_points
from painter_cli.products.observed import observed
from painter_cli.products.result import FitPoints, Solution
from painter_cli.solver.loop import COLUMNS, Solver
from painter_cli.solver.problem import Sky


def assess(observation: Observation, planes: Planes, plan: Plan, solver: Solver, sky: Sky) -> Solution:
    problem, blocks, seen = plan.problem, observation.blocks, 1 - background_share(plan.problem, sky)
    cube = unit_flux(whole(problem, sky, plan.config.image))
    east, north = solver.admm.likelihood.free_terms.phase_centre(solver.admm.imager.visibility(sky))
    grid = Grid(problem.grid.size, problem.grid.pixel_mas, (east, north))
    fractions: dict[str, Floats] = {"POINT_FRACTION": sky.shares[:, 0] / seen} if problem.anchored else {}
    fractions |= {"BACKGROUND_FRACTION": 1 - seen} if plan.config.image.background else {}
    predictions = predict(blocks, cube, grid, planes, fractions.get("BACKGROUND_FRACTION"))
    fit = fit_points([replace(block, error=block.file_error) for block in blocks], predictions)
    floored = {kind: _misses(kind, points) for kind, points in fit_points(blocks, predictions).items()}
    return Solution(
        cube=cube,
        grid=grid,
        planes=planes,
        target=observation.target,
        files=observation.files,
        config=to_toml(plan.config),
        iterations=solver.iteration,
        history=dict(zip(COLUMNS, solver.history.T, strict=True)),
        chi2={kind: float(np.mean(_misses(kind, points) ** 2)) for kind, points in fit.items()},
        fit=fit,
        beam=fit_beam(fit["v2"].frequency),
        faults=(*observation.faults, *find_faults(cube, grid, blocks, floored)),
        warnings=(*observation.warnings, *find_cautions(cube, grid, blocks, floored)),
        surroundings=None if not problem.anchored else (sky.cube / seen[:, np.newaxis, np.newaxis]).astype(np.float32),
        fractions=fractions,
        observed=observed(observation),
    )


def _misses(kind: Kind, points: FitPoints) -> Floats:
    return OBSERVABLES[kind].residual(points.model, points.value) / points.error
