"""Step V: positivity and support, with the costs that are linear in a positive image."""

import numpy as np

from painter_cli.arrays import Booleans, Floats
from painter_cli.operators.jit import kernel
from painter_cli.solver.priors.base import FAINT, RELAXATION, Guide, Prior, plane_runs, zeros

_OUTSIDE = 1e30


class Positivity(Prior):
    """sum (compactness r^2 + sparsity / brightness) x over x >= 0 within the support, r being in half-fields.

    The sparsity term is l1 reweighted by the image itself; plain l1 is constant at unit flux. prox = max(a - slope, 0).
    """

    def __init__(
        self, shape: tuple[int, ...], rho: float, compactness: float, sparsity: float, support: Booleans | None
    ) -> None:
        parts = plane_runs(shape)
        super().__init__(rho, [zeros(part, *shape[1:]) for part in parts], parts)
        offset = (np.arange(shape[1]) - shape[1] // 2) / (shape[1] / 2)
        self._fixed, self._sparsity = compactness * np.add.outer(offset**2, offset**2), sparsity
        self._barrier = np.zeros((1, 1, 1)) if support is None else np.where(support, 0, _OUTSIDE)
        self._set_slope(self._fixed)

    def adapt(self, guide: Guide) -> None:
        self._set_slope(self._fixed + self._sparsity / (guide.brightness + FAINT))

    def _set_slope(self, slope: Floats) -> None:
        self._slope, self._threshold = slope, (slope / self.rho + self._barrier).astype(np.float32)

    def set_penalty(self, rho: float) -> None:
        """Change rho, keeping the copy and the unscaled multiplier."""
        for index, state in enumerate(self.states):
            state += np.float32(self.rho / rho - 1) * np.minimum(state, self._threshold_of(index))
        self.rho = rho
        self._set_slope(self._slope)

    def _threshold_of(self, part: int) -> Floats:
        return self._threshold if len(self._threshold) == 1 else self._threshold[self.parts[part]]

    def absorb(self, cube: Floats) -> None:
        for state, part in zip(self.states, self.parts, strict=True):
            state += cube[part]

    def step(self, part: int, cube: Floats, share: float, pull: Floats) -> None:
        planes = self.parts[part]
        _step(cube[planes], self.states[part], self._threshold_of(part), share, pull[planes])

    def cost(self, cube: Floats) -> float:
        return float(np.vdot(self._slope, cube.sum(axis=0)))

    def projected(self) -> Floats:
        """The paper's P: the cube that obeys the constraints."""
        cube = np.empty((self.parts[-1].stop, *self._slope.shape), np.float32)
        for index, (state, part) in enumerate(zip(self.states, self.parts, strict=True)):
            np.maximum(state - self._threshold_of(index), 0, out=cube[part])
        return cube


@kernel
def _step(cube: Floats, state: Floats, threshold: Floats, share: float, pull: Floats) -> None:
    zero, relaxation, weight = np.float32(0), np.float32(RELAXATION), np.float32(share)
    for k in range(len(cube)):
        limit = threshold[k % len(threshold)]
        for j in range(cube.shape[1]):
            for i in range(cube.shape[2]):
                a = state[k, j, i]
                a += relaxation * (cube[k, j, i] - max(a - limit[j, i], zero))
                copy = max(a - limit[j, i], zero)
                state[k, j, i] = a
                pull[k, j, i] += weight * (copy + copy - a)
