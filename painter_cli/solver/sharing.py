"""Hands the first block of the ADMM out to threads. Its steps are independent, so any order gives the same result."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.runtime.workers import Workers
from painter_cli.solver.priors.base import RELAXATION, Prior


class SharedSteps:
    """Runs the data step and every part of every prior's step.

    Each prior adds to `pulls` the image that it would have step IV move toward. Priors that cut the cube along
    the same axis share one such cube, so no two threads add to the same pixels.
    """

    def __init__(self, priors: list[Prior], shape: tuple[int, ...], workers: Workers) -> None:
        # The bands, with their many short calls, come first: the data step keeps another thread out of their way.
        teams = [[prior for prior in priors if prior.axis == axis] for axis in (2, 1, 0)]
        self._teams, self._workers = [team for team in teams if team], workers
        self.pulls = np.zeros((len(self._teams), *shape), np.float32)

    def run(self, data_step: Callable[[], None], cube: Floats, eta: float, measure: bool) -> float:
        """If `measure`, return sum rho |A x - t|^2 over the priors."""
        tasks: list[Callable[[], Any]] = [data_step]
        for team, pull in zip(self._teams, self.pulls, strict=True):
            tasks += [partial(_step, team, part, cube, eta, pull, measure) for part in range(len(team[0].parts))]
        return sum(self._workers.map(lambda task: task(), tasks)[1:])


def _step(priors: list[Prior], part: int, cube: Floats, eta: float, pull: Floats, measure: bool) -> float:
    """A prior's state moves by the gap A x - t times the relaxation, which is how the gap is measured."""
    gap = 0.0
    for prior in priors:
        before = prior.states[part].copy() if measure else None
        prior.step(part, cube, prior.rho / eta, pull)
        if before is not None:
            change = prior.states[part] - before
            gap += prior.rho / prior.operator_norm * float(np.vdot(change, change)) / RELAXATION**2
    return gap
