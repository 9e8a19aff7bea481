"""Step IV for the whole cube, with the shares of a central star and of an over-resolved background solved beside it."""

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.runtime.jit import kernel
from painter_cli.runtime.workers import Workers
from painter_cli.solver.image_step.plane import make_image_step
from painter_cli.solver.problem import Problem, Sky

_RESPONSE_STEPS = 60
_SHARE_DAMPING = 0.05  # of a share's own curvature: a proximal term that keeps it determined


class Imager:
    """x, f = argmin sum rho |F x + S f - target|^2 / 2 + eta |x - prior|^2 / 2 over f >= 0, plane by plane.

    S holds the visibilities of the star and the background. The step is linear in its target, so x = x0 - sum f x_S,
    where x0 solves it without them and x_S, found once, is its response to each column.
    """

    def __init__(self, problem: Problem, rho: Floats, runs: list[slice], workers: Workers) -> None:
        samples, self._problem, self._rho, self._runs, self._workers = problem.samples, problem, rho, runs, workers
        frequency = problem.grid.per_pixel(samples.frequency)
        self._slices = [samples.of_plane(k) for k in range(samples.planes)]
        self._steps = workers.map(
            lambda own: make_image_step(frequency[own], rho[own], problem.grid.size, problem.transform), self._slices
        )
        self._solved = [i for i, on in enumerate((problem.star is not None, problem.background)) if on]
        self._columns = np.zeros((2 if self._solved else 0, len(rho)), complex)
        if problem.star is not None:
            self._columns[0] = np.concatenate([step.plan.forward(problem.star) for step in self._steps])
        if problem.background:
            self._columns[1, samples.bounds[:-1]] = 1
        self._eta = np.nan

    @property
    def transforms(self) -> list[str]:
        return sorted({step.plan.name for step in self._steps})

    def visibility(self, sky: Sky) -> Complexes:
        """F x + S f, (sample,)."""
        parts = self._workers.map(lambda k: self._steps[k].plan.forward(sky.cube[k]), range(len(self._steps)))
        return np.concatenate(parts) + (self._spread(sky.shares, self._columns) if self._solved else 0)

    def solve(self, pulls: Floats, target: Complexes, eta: float, sky: Sky, visibility: Complexes) -> None:
        """Update `sky` and `visibility` in place. The priors' mean is the sum of the cubes `pulls`, left at zero."""
        if self._solved:
            self._respond(eta)
            self._move(sky, 1)

        def solve_run(run: slice) -> None:
            priors = _drain(pulls, run.start, run.stop)
            for prior, k in zip(priors, range(run.start, run.stop), strict=True):
                own = self._slices[k]
                visibility[own] = self._steps[k].solve(prior, target[own], eta, sky.cube[k])

        self._workers.map(solve_run, self._runs)
        if self._solved:
            self._solve_shares(target - visibility, sky.shares)
            self._move(sky, -1)
            visibility += self._spread(sky.shares, self._unexplained)

    def _spread(self, shares: Floats, columns: Complexes) -> Complexes:
        return (shares[self._problem.samples.plane].T * columns).sum(axis=0)

    def _move(self, sky: Sky, sign: int) -> None:
        for i, response in zip(self._solved, self._responses, strict=True):
            sky.cube[:] += (sign * sky.shares[:, i]).astype(np.float32)[:, np.newaxis, np.newaxis] * response

    def _per_plane(self, values: Complexes) -> Floats:
        """Re(S^H R values) in each plane, (plane, 2)."""
        return np.add.reduceat(
            (self._columns.conj() * self._rho * values).real, self._problem.samples.bounds[:-1], axis=1
        ).T

    def _respond(self, eta: float) -> None:
        if eta == self._eta:
            return
        self._responses = np.zeros((len(self._solved), *self._problem.shape), np.float32)
        self._unexplained, empty = self._columns.copy(), np.zeros(self._problem.shape[1:], np.float32)
        for i, responses in zip(self._solved, self._responses, strict=True):
            for step, own, response in zip(self._steps, self._slices, responses, strict=True):
                self._unexplained[i, own] -= step.solve(empty, self._columns[i, own], eta, response, _RESPONSE_STEPS)
        self._curvature, self._eta = np.stack([self._per_plane(column) for column in self._unexplained], axis=2), eta

    def _solve_shares(self, miss: Complexes, shares: Floats) -> None:
        drive, before, index = self._per_plane(miss), shares.copy(), self._problem.star_index
        for i in self._solved * 3:
            own = np.maximum(self._curvature[:, i, i], 1e-30)
            best = (drive[:, i] - self._curvature[:, i, 1 - i] * shares[:, 1 - i]) / own
            shares[:, i] = np.clip((best + _SHARE_DAMPING * before[:, i]) / (1 + _SHARE_DAMPING), 0, 1 - 1e-4)
            if i == 0 and index is not None:
                seen = 1 - shares[:, 1]
                shares[:, 0] = seen * _power_law(
                    shares[:, 0] / seen, own, (self._problem.wave / self._problem.wave.mean()) ** index
                )


@kernel
def _drain(pulls: Floats, start: int, stop: int) -> Floats:
    """The sum of those planes of the cubes, which are set to zero."""
    total = np.zeros((stop - start, pulls.shape[2], pulls.shape[3]), np.float32)
    for kind in range(len(pulls)):
        part, out = pulls[kind, start:stop].ravel(), total.ravel()
        for i in range(len(out)):
            out[i] += part[i]
            part[i] = 0
    return total


def _power_law(fractions: Floats, weight: Floats, law: Floats) -> Floats:
    """The fractions r law / (1 + r law) nearest to those given, by Gauss-Newton on log r."""
    mean = float(np.clip(np.average(fractions, weights=weight), 1e-6, 1 - 1e-6))
    ratio = mean / (1 - mean)
    for _ in range(4):
        fitted = ratio * law / (1 + ratio * law)
        slope = fitted * (1 - fitted)
        ratio *= np.exp(np.clip(weight * slope @ (fractions - fitted) / (weight @ slope**2), -1, 1))
    return ratio * law / (1 + ratio * law)
