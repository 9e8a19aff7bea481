"""Rules for choosing the prior and its weight, scored against the truth on the tuning half of the scenes.

    python -m benchmarks.weight_rules

Every scene is solved with each kind of prior at three strengths, and with the paper's wavelets. The discrepancy
principle and the L-curve only choose a strength, so each is given the kind of prior that suits it best.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.running import table
from benchmarks.scenes import Case, write_cases
from painter_cli.config.schema import PAPER_WAVELETS, Config
from painter_cli.inputs.image_file import read_image
from painter_cli.model.binning import choose_planes
from painter_cli.pipeline.plan import make_plan
from painter_cli.runtime.machine import available_cpus
from painter_cli.runtime.workers import start_workers
from painter_cli.selection.observation import load_observation
from painter_cli.simulation.compare import Picture, compare
from painter_cli.solver.admm import Admm
from painter_cli.solver.loop import Solver
from painter_cli.tuning.weights.choice import PRIORS, WAVELETS, scaled

FACTORS = np.array([1 / 3, 1, 3])
PRIORS = {
    **PRIORS,
    "wavelets": WAVELETS,
    "compact, not reweighted": replace(PRIORS["compact"], reweighting=0, sparsity=0),
}


def solve_all(case: Case) -> tuple[float, np.ndarray]:
    """The error with the weights that cross-validation picks, and (prior, strength, 3): error, misfit, prior's norm."""
    observation, truth = load_observation([case.oifits], Config().data), read_image(case.truth)
    planes = choose_planes(observation.blocks, "auto")
    with start_workers(1) as workers:
        plan = make_plan(observation, planes, Config(), workers)
        grid, count = (
            plan.problem.grid,
            np.count_nonzero(plan.problem.samples.v2_weight) + len(plan.problem.samples.phase),
        )

        def solve(weights) -> np.ndarray:
            admm = Admm(plan.problem, replace(weights, wavelets=PAPER_WAVELETS), plan.start, plan.area, workers)
            sky = Solver(admm, plan.schedule).run(plan.config.solver.iterations)
            pictures = (
                Picture(sky.cube, grid.east, grid.north, planes.wave),
                Picture(truth.data, truth.east, truth.north, truth.wave),
            )
            misfit = 2 * admm.likelihood.cost(*admm.likelihood.residuals(admm.imager.visibility(sky))) / count
            return np.array([compare(*pictures, case.beam_mas).error, misfit, admm.prior_cost(sky.cube)])

        ladder = [[solve(scaled(prior, factor)) / (1, 1, factor) for factor in FACTORS] for prior in PRIORS.values()]
        return solve(plan.weights)[0], np.array(ladder)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(available_cpus()) as pool:
        cases = [case for case in write_cases(Path(folder), splits=["tune"]) if case.well_covered]
        validated, ladders = map(np.array, zip(*pool.map(solve_all, cases), strict=True))
    error, misfit, norm = np.moveaxis(ladders, -1, 0)

    def picked(strength: np.ndarray) -> np.ndarray:
        errors = np.take_along_axis(error, strength[..., np.newaxis], axis=2)[..., 0]
        return errors[:, np.log(errors).sum(axis=0).argmin()]

    rules = {
        "cross-validation on whole baselines": validated,
        "discrepancy: chi-square nearest 1": picked(np.abs(np.log(misfit)).argmin(axis=2)),
        "L-curve: least product of misfit and norm": picked((misfit * norm).argmin(axis=2)),
        **{
            f"always {name}, at its best fixed weight": error[:, k, np.log(error[:, k]).sum(axis=0).argmin()]
            for k, name in enumerate(PRIORS)
        },
        "the best for each scene, knowing the truth": error.min(axis=(1, 2)),
    }
    rows = [[name, f"{np.exp(np.log(found).mean()):.4f}", f"{found.max():.3f}"] for name, found in rules.items()]
    print(table(["rule", "error, geometric mean", "worst"], rows))


if __name__ == "__main__":
    main()
