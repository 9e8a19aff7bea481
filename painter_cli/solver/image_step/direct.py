"""Step IV solved exactly, by the matrix inversion lemma.

With S = diag(sqrt(rho / eta)) and G = F F^T on stacked real and imaginary parts,
w = (I + S G S)^-1 S (target - F prior),  x = prior + F^T S w,  F x = target - w / S.

About the middle of the grid the real parts see only the even part of the image, and the imaginary parts only the odd.
So G is two symmetric M x M blocks, whose inverses share one array.
"""

from typing import Any

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.errors import DivergedError
from painter_cli.operators.cholesky import invert_lower
from painter_cli.operators.fourier import FourierPlan
from painter_cli.operators.fourier_exact import ExactPlan, exact_adjoint, exact_forward, half_waves, middle_phase
from painter_cli.runtime.jit import kernel, subroutine
from painter_cli.runtime.jit_arrays import empty, zeros

Tables = tuple[Floats, Floats, Floats, Floats, Complexes]


class DirectStep:
    """An ImageStep that holds 8 M^2 bytes for M samples."""

    def __init__(self, plan: FourierPlan, frequency: Floats, rho: Floats, size: int) -> None:
        self.plan = plan
        self._frequency, self._rho, self._size = np.array(frequency, np.float64), np.array(rho, np.float64), size
        self._phase = middle_phase(self._frequency, size)
        self._eta = np.nan

    def solve(self, prior: Floats, target: Complexes, eta: float, image: Floats, steps: int = 0) -> Complexes:
        """Exact, so it needs neither `steps` nor what `image` held."""
        if target.shape != self._phase.shape:
            raise ValueError(f"target of shape {target.shape} for {len(self._phase)} samples")
        target = np.ascontiguousarray(target, np.complex128)
        if eta != self._eta:
            self._factor(eta)
        values, dual = self.plan.forward(prior), np.empty_like(self._phase)
        _correct_alone(self._inverses, self._scale, self._phase, target, values, dual)
        np.add(prior, self.plan.adjoint(dual), out=image)
        return values

    def tables(self, eta: float) -> Tables:
        """What `solve_exactly` needs, for a step whose plan is the exact one."""
        assert isinstance(self.plan, ExactPlan)
        if eta != self._eta:
            self._factor(eta)
        return self.plan.basis, self.plan.waves, self._inverses, self._scale, self._phase

    def _factor(self, eta: float) -> None:
        # The upper limit is as good as a constraint, and keeps I above the rounding of S G S where samples coincide.
        self._scale = np.sqrt(np.clip(self._rho / eta, 1e-60, 1e10 / self._size**2))
        blocks = _systems(half_waves(self._frequency, self._size), self._size % 2 == 1, self._scale)
        try:
            for block in blocks:
                invert_lower(block)
        except np.linalg.LinAlgError as error:
            raise DivergedError("the penalties of the image step are not finite") from error
        self._inverses = _packed(*blocks)
        self._eta = eta


def _systems(waves: Floats, odd: bool, scale: Floats) -> tuple[Floats, Floats]:
    """The lower triangles of I + S G S for the real and the imaginary parts, each (sample, sample).

    G is made of products of one sum along y and one along x. An `odd` size has one middle pixel, and not a pair.
    """
    if odd:
        waves[:, :, 0] /= np.sqrt(2)
    (cos_y, sin_y), (cos_x, sin_x) = ([wave.T @ wave for wave in axis] for axis in waves)
    _combine(cos_y, sin_y, cos_x, sin_x, scale)
    return cos_y, sin_y


@kernel
def _combine(cos_y: Floats, sin_y: Floats, cos_x: Floats, sin_x: Floats, scale: Floats) -> None:
    """The results take the places of the first two. Each sum covers half of its axis, hence the 4."""
    for m in range(len(scale)):
        a, b, c, d, own = cos_y[m], sin_y[m], cos_x[m], sin_x[m], 4 * scale[m]
        for k in range(m + 1):
            a[k], b[k] = (a[k] * c[k] + b[k] * d[k]) * own * scale[k], (a[k] * d[k] + b[k] * c[k]) * own * scale[k]
        a[m] += 1
        b[m] += 1


@kernel
def _packed(real: Floats, imag: Floats) -> Floats:
    """Two lower triangles in one array, as `_correct` reads them."""
    packed = empty((len(real), len(real) + 1))
    for m in range(len(real)):
        for k in range(m + 1):
            packed[m, k], packed[k, m + 1] = real[m, k], imag[m, k]
    return packed


@subroutine
def _correct(
    inverses: Floats, scale: Floats, phase: Complexes, target: Complexes, values: Complexes, dual: Complexes
) -> None:
    """Turn `values` from F prior into F x, and write S w into `dual`.

    Row m of `inverses` is the real block's row up to the diagonal, then the imaginary block's from the diagonal on.
    """
    count = len(scale)
    misfit, solution = zeros((2, count)), zeros((2, count))
    for m in range(count):
        value = scale[m] * (target[m] - values[m]) * phase[m].conjugate()
        misfit[0, m], misfit[1, m] = value.real, value.imag
    for m in range(count):
        for part in range(2):
            start, stop = (0, m) if part == 0 else (m + 1, count)
            row = inverses[m, start + part : stop + part]
            given, found, own = misfit[part, start:stop], solution[part, start:stop], misfit[part, m]
            total = inverses[m, m + part] * own
            for k in range(len(row)):
                total += row[k] * given[k]
                found[k] += row[k] * own
            solution[part, m] += total
    for m in range(count):
        value = complex(solution[0, m], solution[1, m]) * phase[m]
        dual[m], values[m] = value * scale[m], target[m] - value * (1 / scale[m])


@kernel
def _correct_alone(*arguments: Any) -> None:
    """`_correct` for Python to call."""
    _correct(*arguments)


@subroutine
def solve_exactly(tables: Tables, prior: Floats, target: Complexes, image: Floats, values: Complexes) -> None:
    """`DirectStep.solve` for other kernels to call. F x goes to `values`."""
    basis, waves, inverses, scale, phase = tables
    dual = empty(len(phase), np.complex128)
    exact_forward(prior, basis, waves, phase, values)
    _correct(inverses, scale, phase, target, values, dual)
    exact_adjoint(dual, basis, waves, phase, image)
    for j in range(len(image)):
        for i in range(len(image)):
            image[j, i] += prior[j, i]
