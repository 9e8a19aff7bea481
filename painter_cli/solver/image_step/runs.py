"""Step IV for a run of planes, which is one thread's task."""

from collections.abc import Sequence

import numpy as np

from painter_cli.arrays import Complexes, Floats, Integers
from painter_cli.operators.fourier_exact import ExactPlan
from painter_cli.runtime.jit import kernel, subroutine
from painter_cli.runtime.jit_arrays import zeros
from painter_cli.solver.image_step.direct import DirectStep, Tables, solve_exactly
from painter_cli.solver.image_step.plane import ImageStep

# A small plane takes less time than a thread takes to get the GIL back, so exact steps are made several in a call.
# Their number is fixed because a kernel is compiled anew for each length of tuple.
_PLANES_A_CALL = 4


class PlaneRun:
    """The planes `run` of a cube, whose plane k has `steps[k]` and the samples `bounds[k]:bounds[k + 1]`."""

    def __init__(self, steps: Sequence[ImageStep], bounds: Integers, run: slice) -> None:
        self._steps, self._bounds, self._planes = steps, bounds, range(run.start, run.stop)
        self._exact = [step for step in steps[run] if isinstance(step, DirectStep) and isinstance(step.plan, ExactPlan)]
        self._calls: list[tuple[tuple[Tables, ...], int, int]] = []
        self._eta = np.nan

    def solve(self, pulls: Floats, target: Complexes, eta: float, cube: Floats, visibility: Complexes) -> None:
        """Write x into `cube` and F x into `visibility`. The priors' mean is the sum of `pulls`, left at zero."""
        if len(self._exact) < len(self._planes):
            for k in self._planes:
                own = slice(*self._bounds[k : k + 2])
                visibility[own] = self._steps[k].solve(pulls[:, k].sum(axis=0), target[own], eta, cube[k])
                pulls[:, k] = 0
            return
        if eta != self._eta:
            self._calls.clear()  # so that the old factors are freed as the new are made
            for start in range(0, len(self._exact), _PLANES_A_CALL):
                tables = [step.tables(eta) for step in self._exact[start : start + _PLANES_A_CALL]]
                self._calls.append((tuple(tables * _PLANES_A_CALL)[:_PLANES_A_CALL], self._planes[start], len(tables)))
            self._eta = eta
        for call in self._calls:
            _solve_planes(*call, self._bounds, pulls, target, cube, visibility)


@kernel
def _solve_planes(
    tables: tuple[Tables, ...],
    first: int,
    count: int,
    bounds: Integers,
    pulls: Floats,
    target: Complexes,
    cube: Floats,
    visibility: Complexes,
) -> None:
    for k in range(first, first + count):
        start, stop = bounds[k], bounds[k + 1]
        solve_exactly(tables[k - first], _drained(pulls, k), target[start:stop], cube[k], visibility[start:stop])


@subroutine
def _drained(pulls: Floats, plane: int) -> Floats:
    """The sum of that plane of the cubes, which is set to zero in each."""
    total = zeros(pulls.shape[2:], np.float32)
    for kind in range(len(pulls)):
        part, out = pulls[kind, plane].ravel(), total.ravel()
        for i in range(len(out)):
            out[i] += part[i]
            part[i] = 0
    return total
