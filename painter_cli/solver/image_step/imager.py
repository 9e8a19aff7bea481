"""Step IV for the whole cube, with the shares of the components solved beside it."""

import numpy as np

from painter_cli.arrays import Complexes, Floats, Integers
from painter_cli.runtime.jit import kernel
from painter_cli.runtime.jit_arrays import empty
from painter_cli.runtime.workers import Workers
from painter_cli.solver.image_step.bandwidth import BandwidthCorrection
from painter_cli.solver.image_step.iterative import IterativeStep
from painter_cli.solver.image_step.plane import make_image_step
from painter_cli.solver.image_step.runs import PlaneRun
from painter_cli.solver.priors.base import plane_runs
from painter_cli.solver.problem import Problem, Sky

_RESPONSE_STEPS = 60  # of conjugate gradients, for a response that is found once and used in every iteration
_SHARE_DAMPING = 0.05  # of a share's own curvature: a proximal term that keeps it determined
_SAMPLE_PIXELS = 40  # A sample takes about as long here as this many pixels take in a prior.
_SWEEPS = 3  # over the components, whose shares are found one at a time
_LARGEST_SHARE = 1 - 1e-4


class Imager:
    """x, f = argmin sum rho |F x + S f - target|^2 / 2 + eta |x - prior|^2 / 2 over f >= 0, plane by plane.

    The columns of S are the components' visibilities. The step is linear in its target, so x = x0 - sum f x_S,
    where x0 solves it without them and x_S, found once, is its response to each column.
    """

    def __init__(self, problem: Problem, rho: Floats, workers: Workers) -> None:
        samples, self._problem, self._rho, self._workers = problem.samples, problem, rho, workers
        frequency = problem.grid.per_pixel(samples.frequency)
        self._slices = [samples.of_plane(k) for k in range(samples.planes)]
        self._steps = workers.map(
            lambda own: make_image_step(frequency[own], rho[own], problem.grid.size, problem.transform),
            self._slices,
        )
        runs = plane_runs(problem.shape, _SAMPLE_PIXELS * len(samples) // samples.planes)
        self._runs = [PlaneRun(self._steps, samples.bounds, run) for run in runs]
        # Outside `solve`, small planes take mostly Python's time, and threads would only fight for the GIL.
        self._by_plane = workers if len(runs) == samples.planes else Workers()
        self._warm = any(isinstance(step, IterativeStep) for step in self._steps)
        self._columns = np.array([component.visibility for component in problem.components], complex)
        self._bandwidth = BandwidthCorrection(problem, [step.plan for step in self._steps])
        self._eta = np.nan

    @property
    def transforms(self) -> list[str]:
        return sorted({step.plan.name for step in self._steps})

    @property
    def needs_correction(self) -> bool:
        return self._bandwidth.needed

    def visibility(self, sky: Sky) -> Complexes:
        """F x + S f with the correction for bandwidth, (sample,)."""
        parts = self._by_plane.map(lambda k: self._steps[k].plan.forward(sky.cube[k]), range(len(self._steps)))
        values = np.concatenate(parts) + self.correction(sky)
        return (
            values + (sky.shares[self._problem.samples.plane].T * self._columns).sum(axis=0)
            if len(self._columns)
            else values
        )

    def correction(self, sky: Sky) -> Complexes:
        """What the planes' and the channels' widths add to F x + S f, (sample,)."""
        if not self._bandwidth.needed:
            return np.zeros(len(self._rho), complex)
        return np.concatenate(self._by_plane.map(lambda k: self._bandwidth(sky, k), range(len(self._steps))))

    def solve(self, pulls: Floats, target: Complexes, eta: float, sky: Sky, visibility: Complexes) -> None:
        """Update `sky`, and write F x + S f to `visibility`. The priors' mean is the sum of `pulls`, left at zero."""
        if len(self._columns):
            self._respond(eta)
            if self._warm:  # those steps start from x0 of the last iteration
                _add_responses(self._responses, sky.shares, 1.0, sky.cube)
        self._workers.map(lambda run: run.solve(pulls, target, eta, sky.cube, visibility), self._runs)
        if len(self._columns):
            bounds = self._problem.samples.bounds
            _solve_shares(self._columns, self._rho, bounds, self._curvature, target, visibility, sky.shares)
            self._hold_spectra(sky.shares)
            _add_components(self._responses, self._unexplained, bounds, sky.shares, sky.cube, visibility)

    def _respond(self, eta: float) -> None:
        """Find the image that step IV makes of each column, and the part of the column that it leaves unexplained."""
        if eta == self._eta:
            return
        self._responses = np.zeros((len(self._columns), *self._problem.shape), np.float32)
        self._unexplained, empty = self._columns.copy(), np.zeros(self._problem.shape[1:], np.float32)

        def respond(k: int) -> None:
            own = self._slices[k]
            for column, left, response in zip(self._columns, self._unexplained, self._responses, strict=True):
                left[own] -= self._steps[k].solve(empty, column[own], eta, response[k], _RESPONSE_STEPS)

        self._workers.map(respond, range(len(self._steps)))
        products = (self._columns.conj()[:, np.newaxis] * self._rho * self._unexplained).real
        curvature = np.add.reduceat(products, self._problem.samples.bounds[:-1], axis=2)
        self._curvature, self._eta = np.ascontiguousarray(curvature.transpose(2, 0, 1)), eta

    def _hold_spectra(self, shares: Floats) -> None:
        components, wave = self._problem.components, self._problem.wave
        for i, component in enumerate(components):
            if component.spectral_index is not None:
                seen = 1 - shares @ [not other.seen for other in components]
                weight, law = (
                    np.maximum(self._curvature[:, i, i], 1e-30),
                    (wave / wave.mean()) ** component.spectral_index,
                )
                shares[:, i] = seen * _power_law(shares[:, i] / seen, weight, law)


@kernel
def _solve_shares(
    columns: Complexes,
    rho: Floats,
    bounds: Integers,
    curvature: Floats,
    target: Complexes,
    visibility: Complexes,
    shares: Floats,
) -> None:
    """Non-negative least squares in each plane, by coordinate descent from the last iteration's shares."""
    count = len(columns)
    drive, before = empty(count), empty(count)
    for k in range(len(shares)):
        for i in range(count):
            drive[i], before[i] = 0.0, shares[k, i]
            for m in range(bounds[k], bounds[k + 1]):
                drive[i] += rho[m] * (columns[i, m].conjugate() * (target[m] - visibility[m])).real
        for _ in range(_SWEEPS):
            for i in range(count):
                best = drive[i]
                for j in range(count):
                    best -= curvature[k, i, j] * shares[k, j] * (i != j)
                best = (best / max(curvature[k, i, i], 1e-30) + _SHARE_DAMPING * before[i]) / (1 + _SHARE_DAMPING)
                shares[k, i] = min(max(best, 0.0), _LARGEST_SHARE)


@kernel
def _add_responses(responses: Floats, shares: Floats, sign: float, cube: Floats) -> None:
    for i in range(len(responses)):
        for k in range(len(cube)):
            factor, response, plane = np.float32(sign * shares[k, i]), responses[i, k].ravel(), cube[k].ravel()
            for pixel in range(len(plane)):
                plane[pixel] += factor * response[pixel]


@kernel
def _add_components(
    responses: Floats, columns: Complexes, bounds: Integers, shares: Floats, cube: Floats, visibility: Complexes
) -> None:
    """Turn x0 into x, and F x0 into F x + S f. `columns` is the part of S that the responses leave unexplained."""
    _add_responses(responses, shares, -1.0, cube)
    for i in range(len(columns)):
        for k in range(len(shares)):
            for m in range(bounds[k], bounds[k + 1]):
                visibility[m] += shares[k, i] * columns[i, m]


def _power_law(fractions: Floats, weight: Floats, law: Floats) -> Floats:
    """The fractions r law / (1 + r law) nearest to those given, by Gauss-Newton on log r."""
    mean = float(np.clip(np.average(fractions, weights=weight), 1e-6, 1 - 1e-6))
    ratio = mean / (1 - mean)
    for _ in range(4):
        fitted = ratio * law / (1 + ratio * law)
        slope = fitted * (1 - fitted)
        ratio *= np.exp(np.clip(weight * slope @ (fractions - fitted) / (weight @ slope**2), -1, 1))
    return ratio * law / (1 + ratio * law)
