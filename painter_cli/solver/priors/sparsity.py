"""Steps VI to VIII: the paper's sparsity in a union of wavelet bases, and in the DCT along wavelength."""

from collections.abc import Sequence

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.operators.dct import SpectralDct
from painter_cli.runtime.jit import kernel
from painter_cli.solver.priors.base import RELAXATION, Prior, plane_runs, row_bands, zeros


class WaveletSparsity(Prior):
    """weight |W x|_1, averaged over the bases, the coarsest band left out. prox = soft threshold at weight / rho."""

    def __init__(self, shape: tuple[int, ...], rho: float, weight: float, names: Sequence[str]) -> None:
        from painter_cli.operators.wavelets import WaveletBases  # only these weights need PyWavelets

        self._bases, self._weight, parts = WaveletBases(names, shape[1]), weight, plane_runs(shape)
        super().__init__(rho, [zeros(part, *self._bases.shape) for part in parts], parts)

    def absorb(self, cube: Floats) -> None:
        for states, part in zip(self.states, self.parts, strict=True):
            for state, image in zip(states, cube[part], strict=True):
                state += self._bases.analyse(image)

    def step(self, part: int, cube: Floats, share: float, pull: Floats) -> None:
        for state, k in zip(self.states[part], range(len(cube))[self.parts[part]], strict=True):
            self._bases.step(cube[k], state, self._weight / self.rho, RELAXATION, share, pull[k])

    def cost(self, cube: Floats) -> float:
        return self._weight * sum(self._bases.norm(image) for image in cube)


class SpectralSparsity(Prior):
    """weight |DCT x|_1 along each pixel's spectrum, the constant term left out. prox = soft threshold at weight / rho.

    The DCT is orthogonal, so the paper's copy S (step VII) folds into step IV.
    """

    axis = 1

    def __init__(self, shape: tuple[int, ...], rho: float, weight: float) -> None:
        self._dct, self._weight, parts = SpectralDct(shape[0]), weight, row_bands(shape)
        states = [np.zeros((shape[0], (part.stop - part.start) * shape[2]), np.float32) for part in parts]
        super().__init__(rho, states, parts)

    def _coefficients(self, cube: Floats, rows: slice) -> Floats:
        return self._dct.forward(cube[:, rows].reshape(len(cube), -1))

    def absorb(self, cube: Floats) -> None:
        for state, rows in zip(self.states, self.parts, strict=True):
            state += self._coefficients(cube, rows)

    def step(self, part: int, cube: Floats, share: float, pull: Floats) -> None:
        rows = self.parts[part]
        coefficients = self._coefficients(cube, rows)
        _shrink(coefficients, self.states[part], self._weight / self.rho, share)
        pull[:, rows] += self._dct.adjoint(coefficients).reshape(len(cube), -1, cube.shape[2])

    def cost(self, cube: Floats) -> float:
        return self._weight * sum(float(np.abs(self._coefficients(cube, rows)[1:]).sum()) for rows in self.parts)


@kernel
def _shrink(coefficients: Floats, state: Floats, threshold: float, share: float) -> None:
    """Update `state`, and replace the coefficients by their pull."""
    relaxation, weight = np.float32(RELAXATION), np.float32(share)
    for k in range(len(state)):
        limit = np.float32(threshold if k else 0)
        for i in range(state.shape[1]):
            a = state[k, i]
            a += relaxation * (coefficients[k, i] - a + min(max(a, -limit), limit))
            state[k, i] = a
            coefficients[k, i] = weight * (a - np.float32(2) * min(max(a, -limit), limit))
