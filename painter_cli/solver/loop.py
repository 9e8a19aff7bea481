"""The schedule round the ADMM step. It does not depend on the budget, so a longer run passes through a shorter one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.errors import DivergedError
from painter_cli.solver.admm import Admm
from painter_cli.solver.priors.base import Guide, make_guide
from painter_cli.solver.problem import Sky

CHECK_EVERY = 25
COLUMNS = (
    "iteration",
    "chi2_v2",
    "chi2_t3phi",
    "chi2_visphi",
    "objective",
    "primal",
    "dual",
    "data_penalty",
    "image_penalty",
)
_BANDWIDTH_EVERY = 5  # iterations between corrections for the width of planes and channels
_MOST_DATA_PENALTY, _MOST_IMAGE_PENALTY = 64, 8  # factors by which the penalties of F x and of positivity may be raised
# The positive cube lags behind x if its misfit is larger by this factor and this term.
_LAG, _LAG_PER_DATUM = 1.1, 0.05


@dataclass(frozen=True)
class Schedule:
    warm_up: int  # iterations before outliers and spectral modes are told apart
    adapt_until: int  # the weights and the registration follow the cube this long; then the best iterate is kept
    first_weight: float = 1.0  # of the data; it rises to 1 over the warm-up, which helps a poor start to find its way
    first_penalty: float = 1.0  # the factor on the data's penalty, which rises from there if the iterates oscillate
    tolerance: float = 0.0  # A run may stop once its objective falls by less than this share between two checks.


class Solver:
    """Call `advance` until `iteration` reaches the budget, then `finish`."""

    def __init__(self, admm: Admm, schedule: Schedule) -> None:
        self.admm, self._schedule, self.iteration = admm, schedule, 0
        self.history: Floats = np.empty((0, len(COLUMNS)))
        self._best, self._least = admm.result(), math.inf
        if admm.enveloped and admm.problem.robust:  # The start is a fit, so its outliers are known already.
            admm.likelihood.distrust_outliers(admm.visibility)
        admm.likelihood.raise_penalty(schedule.first_penalty)
        self._image_penalty = 1.0  # the factor by which the penalty of positivity has been raised

    def advance(self, budget: int, record: bool = True) -> dict[str, float] | None:
        """One iteration; returns its row of the history if it has one. With `record` off, only the last one has."""
        self.iteration += 1
        check = self.iteration % CHECK_EVERY == 0
        settled = self.iteration > self._schedule.adapt_until
        measure = self.iteration == budget or (record and check)
        weight = self._schedule.first_weight ** max(0.0, 1 - self.iteration / self._schedule.warm_up)
        row = misfit = None
        with np.errstate(all="ignore"):
            residuals = self.admm.step(weight, measure)
            if (check or measure) and not np.isfinite(self.admm.visibility).all():
                raise DivergedError(
                    f"the solver diverged by iteration {self.iteration}; look for extreme weights or errors"
                )
            if measure:
                row, misfit = self._record(*residuals, keep=check and settled)
            if check:
                self._adapt(misfit)
            if self.iteration % _BANDWIDTH_EVERY == 0:
                self.admm.follow_bandwidth()
        return row

    @property
    def columns(self) -> dict[str, Floats]:
        """The history by name."""
        return dict(zip(COLUMNS, self.history.T, strict=True))

    def mean_of_run(self, budget: int, last: int) -> Sky:
        """Run to the budget, and average every other one of the `last` iterates."""
        total, counted = (
            Sky(np.zeros_like(self._best.cube), np.zeros_like(self._best.shares)),
            range(budget, budget - last, -2),
        )
        while self.iteration < budget:
            self.advance(budget, record=False)
            if self.iteration in counted:
                sky = self.admm.result()
                total = Sky(total.cube + sky.cube / len(counted), total.shares + sky.shares / len(counted))
        return self._checked(total)

    def finish(self) -> Sky:
        """The iterate of least objective since the weights were fixed; before that, the last."""
        better = self._least < self.history[-1, COLUMNS.index("objective")]
        return self._checked(self._best if better else self.admm.result())

    def _checked(self, sky: Sky) -> Sky:
        flux = sky.cube.sum(axis=(1, 2)) + sky.shares @ [part.seen for part in self.admm.problem.components]
        if not (flux > 0).all():
            raise DivergedError(
                "the solver diverged: a plane has lost all its flux; look for extreme weights or errors"
            )
        return sky

    def _record(self, primal: float, dual: float, keep: bool) -> tuple[dict[str, float], float]:
        """Add a row to the history. Returns it, and the misfit of the cube that obeys the constraints."""
        admm, samples, sky = self.admm, self.admm.problem.samples, self.admm.result()
        v2, phase = admm.likelihood.residuals(admm.imager.visibility(sky))
        misfit = admm.likelihood.cost(v2, phase)
        objective = misfit + admm.prior_cost(sky.cube)
        kinds = v2, phase[samples.phases.closure], phase[~samples.phases.closure]
        chi2 = [float(np.mean(kind**2)) if len(kind) else math.nan for kind in kinds]
        row = [
            self.iteration,
            *chi2,
            objective,
            primal,
            dual,
            float(admm.likelihood.penalty_factor),
            self._image_penalty,
        ]
        self.history = np.vstack([self.history, row])
        if keep and objective < self._least:
            self._best, self._least = sky, objective
        return dict(zip(COLUMNS, row, strict=True)), misfit

    def _adapt(self, misfit: float | None) -> None:
        admm, problem, settled = self.admm, self.admm.problem, self.iteration >= self._schedule.warm_up
        if admm.likelihood.oscillates() and settled and admm.likelihood.penalty_factor < _MOST_DATA_PENALTY:
            admm.likelihood.raise_penalty(2.0)
        if self.iteration > self._schedule.adapt_until:
            if self._image_penalty < _MOST_IMAGE_PENALTY and self._lags(misfit):
                self._image_penalty *= 2
                admm.positivity.set_penalty(2 * admm.positivity.rho)
            return
        if (
            len(problem.wave) > 1
            and not (problem.anchored or admm.enveloped)
            and self.iteration % (2 * CHECK_EVERY) == 0
        ):
            admm.register()
        self._reweight(settled)

    def _lags(self, misfit: float | None) -> bool:
        """Whether the cube that obeys the constraints fits clearly worse than x, as round an unresolved star."""
        admm, likelihood = self.admm, self.admm.likelihood
        if misfit is None:
            misfit = likelihood.cost(*likelihood.residuals(admm.imager.visibility(admm.result())))
        unconstrained = likelihood.cost(*likelihood.residuals(admm.visibility))
        return misfit > _LAG * unconstrained + _LAG_PER_DATUM * len(admm.problem.samples.v2.value)

    def _reweight(self, settled: bool) -> None:
        admm, problem = self.admm, self.admm.problem
        if settled and problem.robust:
            admm.likelihood.distrust_outliers(admm.visibility)
        if admm.adaptive:
            admm.adapt(make_guide(admm.sky.cube, problem, settled, admm.enveloped))

    def carry_on(self, iteration: int, history: Mapping[str, Floats]) -> None:
        """Take the start as where an earlier run got to. Columns that its history lacks are left as NaN."""
        absent = np.full(len(history["iteration"]), np.nan)
        self.iteration, self.history = iteration, np.column_stack([history.get(name, absent) for name in COLUMNS])
        if self.iteration >= self._schedule.warm_up:
            self._reweight(settled=True)

    def state(self) -> dict[str, np.ndarray]:
        """Named arrays from which `restore` carries on exactly."""
        guide = {f"guide_{field.name}": getattr(self.admm.guide, field.name) for field in fields(Guide)}
        arrays = dict(zip(self._names, self.admm.arrays, strict=True))
        best = {"best_cube": self._best.cube, "best_shares": self._best.shares, "least": np.array(self._least)}
        return {
            "iteration": np.array(self.iteration),
            "image_penalty": np.array(self._image_penalty),
            "history": self.history,
            **best,
            **guide,
            **arrays,
        }

    def restore(self, state: Mapping[str, Floats]) -> None:
        self.iteration, self.history, self._least = int(state["iteration"]), state["history"], float(state["least"])
        self._best = Sky(state["best_cube"], state["best_shares"])
        self._image_penalty = float(state["image_penalty"])
        self.admm.positivity.set_penalty(self._image_penalty * self.admm.positivity.rho)
        self.admm.adapt(Guide(*(state[f"guide_{field.name}"] for field in fields(Guide))))
        for name, array in zip(self._names, self.admm.arrays, strict=True):
            array[...] = state[name]

    @property
    def _names(self) -> list[str]:
        """The sky's arrays have names of their own, by which any later version can start from them."""
        return ["cube", "shares", *(f"array_{index}" for index in range(2, len(self.admm.arrays)))]
