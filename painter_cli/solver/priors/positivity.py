"""Step V: positivity, support and unit flux, with the costs that are linear in a positive image."""

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.runtime.jit import kernel, subroutine
from painter_cli.solver.priors.base import RELAXATION, Guide, Prior, plane_runs, zeros
from painter_cli.solver.problem import Problem

_OUTSIDE = 1e30
_OUTSKIRTS = 15.0  # the darkness beyond the envelope
_DARKEST_SOURCE = 5.0  # An image that is darker than this on average holds only noise, and does pay for its flux.


class Positivity(Prior):
    """sum (compactness r^2 + sparsity darkness) x over x >= 0 within the support, r being in half-fields.

    The sparsity term is l1 reweighted by the image itself; plain l1 is constant at unit flux.
    prox = max(a - slope / rho - level, 0), with each plane's `level` such that its flux is 1. F's flux row asks the
    same, but much more slowly round a point. Where components take a share, the level stays 0.
    """

    def __init__(
        self, problem: Problem, rho: float, compactness: float, sparsity: float, outskirts_only: bool = False
    ) -> None:
        self._outskirts_only = outskirts_only
        shape, parts = problem.shape, plane_runs(problem.shape)
        super().__init__(rho, [zeros(part, *shape[1:]) for part in parts], parts)
        offset = (np.arange(shape[1]) - shape[1] // 2) / (shape[1] / 2)
        self._fixed, self._sparsity = compactness * np.add.outer(offset**2, offset**2), sparsity
        self._barrier = np.zeros((1, 1, 1)) if problem.support is None else np.where(problem.support, 0, _OUTSIDE)
        self._unit_flux = not problem.components
        self.adaptive = sparsity > 0
        self.levels = np.zeros(shape[0], np.float32)

    def adapt(self, guide: Guide) -> None:
        darkness = _OUTSKIRTS * guide.outskirts if self._outskirts_only else guide.darkness
        self._slope = self._fixed + self._sparsity * darkness
        if not self._unit_flux:  # the cost is to gather the image's flux, and must not drive it into the components
            usual = 0 if self._outskirts_only else min(np.average(darkness, weights=guide.brightness), _DARKEST_SOURCE)
            self._slope = self._slope - np.average(self._fixed, weights=guide.brightness) - self._sparsity * usual
        self._set_threshold()

    def set_penalty(self, rho: float) -> None:
        """Change rho, keeping the copy and the unscaled multiplier."""
        factor, copy = np.float32(self.rho / rho), self.projected()
        for state, part in zip(self.states, self.parts, strict=True):
            state[:] = copy[part] + factor * (state - copy[part])
        self.levels *= factor
        self.rho = rho
        self._set_threshold()

    def _set_threshold(self) -> None:
        self._threshold = (self._slope / self.rho + self._barrier).astype(np.float32)

    def _threshold_of(self, planes: slice) -> Floats:
        return self._threshold if len(self._threshold) == 1 else self._threshold[planes]

    def absorb(self, cube: Floats) -> None:
        for state, part in zip(self.states, self.parts, strict=True):
            state += cube[part]

    def step(self, part: int, cube: Floats, share: float, pull: Floats) -> None:
        own = self.parts[part]
        _step(
            cube[own], self.states[part], self._threshold_of(own), self.levels[own], self._unit_flux, share, pull[own]
        )

    def cost(self, cube: Floats) -> float:
        return float(np.vdot(self._slope, cube.sum(axis=0)))

    def projected(self) -> Floats:
        """The paper's P: the cube that obeys the constraints."""
        cube = np.empty((len(self.levels), *self._slope.shape), np.float32)
        for state, own in zip(self.states, self.parts, strict=True):
            np.maximum(state - self._threshold_of(own) - self.levels[own, np.newaxis, np.newaxis], 0, out=cube[own])
        return cube


@kernel
def _step(
    cube: Floats, state: Floats, threshold: Floats, levels: Floats, unit_flux: bool, share: float, pull: Floats
) -> None:
    zero, relaxation, weight = np.float32(0), np.float32(RELAXATION), np.float32(share)
    for k in range(len(cube)):
        x, a, limit, out = cube[k].ravel(), state[k].ravel(), threshold[k % len(threshold)].ravel(), pull[k].ravel()
        level = _level(a, limit, levels[k]) if unit_flux else zero  # the state may have been moved or reweighted
        for i in range(len(x)):
            a[i] += relaxation * (x[i] - max(a[i] - limit[i] - level, zero))
        levels[k] = level = _level(a, limit, level) if unit_flux else zero
        for i in range(len(x)):
            copy = max(a[i] - limit[i] - level, zero)
            out[i] += weight * (copy + copy - a[i])


@subroutine
def _level(values: Floats, limit: Floats, level: np.float32) -> np.float32:
    """The root of sum max(values - limit - level, 0) = 1, by Newton's method on that convex, piecewise linear sum."""
    zero, one = np.float32(0), np.float32(1)
    for _ in range(40):
        flux = count = zero
        for i in range(len(values)):
            excess = values[i] - limit[i] - level
            flux += max(excess, zero)
            count += one if excess > zero else zero
        if not abs(flux - one) > 3e-6:
            break
        if count > 0:
            level += (flux - one) / count
        else:
            level = -np.float32(np.inf)
            for i in range(len(values)):
                level = max(level, values[i] - limit[i] - one)
        if abs(flux - one) < 1e-4:  # so near that the last step was exact
            break
    return level
