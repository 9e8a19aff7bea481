"""Total variation: the prior for sharp edges."""

import math

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.runtime.jit import kernel
from painter_cli.solver.priors.base import RELAXATION, Guide, Prior, plane_runs, zeros


class TotalVariation(Prior):
    """sum weight darkness^reweighting |D x|, with D the forward differences along y and x. prox shrinks each pair.

    D is not orthogonal, so its term is linearised: adding |x - x_old|^2 in the metric 8 - D^T D keeps step IV as it is.
    """

    operator_norm = 8.0

    def __init__(self, shape: tuple[int, ...], rho: float, weight: float, reweighting: float) -> None:
        parts = plane_runs(shape)
        super().__init__(rho, [zeros(part, 2, *shape[1:]) for part in parts], parts)
        self._weight, self._reweighting = weight, reweighting
        self.adaptive = reweighting > 0

    def adapt(self, guide: Guide) -> None:
        self._weights = (self._weight * guide.darkness**self._reweighting).astype(np.float32)
        self._threshold = self._weights * np.float32(self.operator_norm / self.rho)

    def absorb(self, cube: Floats) -> None:
        for state, part in zip(self.states, self.parts, strict=True):
            state += _differences(cube[part])

    def step(self, part: int, cube: Floats, share: float, pull: Floats) -> None:
        planes = self.parts[part]
        _step(cube[planes], self.states[part], self._threshold, share, pull[planes])

    def cost(self, cube: Floats) -> float:
        lengths = (np.sqrt(np.square(_differences(cube[part])).sum(axis=1)).sum(axis=0) for part in self.parts)
        return sum(float(np.vdot(self._weights, length)) for length in lengths)


def _differences(cube: Floats) -> Floats:
    """D: (plane, y, x) -> (plane, 2, y, x), zero across the last row and column."""
    result = np.zeros((len(cube), 2, *cube.shape[1:]), np.float32)
    result[:, 0, :-1], result[:, 1, :, :-1] = np.diff(cube, axis=1), np.diff(cube, axis=2)
    return result


@kernel
def _step(cube: Floats, state: Floats, threshold: Floats, share: float, pull: Floats) -> None:
    size = cube.shape[1]
    zero, one, tiny = np.float32(0), np.float32(1), np.float32(1e-36)
    relaxation, weight, eighth = np.float32(RELAXATION), np.float32(share), np.float32(0.125)
    work = np.empty((4, size + 1), np.float32)
    along, across = work[2], work[3]
    along[size - 1] = across[0] = zero
    for k in range(len(cube)):
        for i in range(size):
            work[1, i] = zero
        for j in range(size):
            row, above, limit, out = cube[k, j], cube[k, min(j + 1, size - 1)], threshold[j], pull[k, j]
            state_y, state_x, miss, miss_below = state[k, 0, j], state[k, 1, j], work[j % 2], work[1 - j % 2]
            for i in range(size - 1):
                along[i] = row[i + 1] - row[i]
            for i in range(size):
                p, q, dy = state_y[i], state_x[i], above[i] - row[i]
                kept = max(one - limit[i] / math.sqrt(p * p + q * q + tiny), zero)
                p, q = p + relaxation * (dy - kept * p), q + relaxation * (along[i] - kept * q)
                kept = max(one - limit[i] / math.sqrt(p * p + q * q + tiny), zero)
                state_y[i], state_x[i] = p, q
                miss[i], across[i + 1] = dy - (kept + kept - one) * p, along[i] - (kept + kept - one) * q
            for i in range(size):
                out[i] += weight * (row[i] - eighth * (miss_below[i] - miss[i] + across[i] - across[i + 1]))
