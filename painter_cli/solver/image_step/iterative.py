"""Step IV for many samples: a few preconditioned conjugate-gradient steps, at a cost linear in the samples.

x - prior is a sum of sampled waves, so it lies in the band of the samples, which is about a third of the pixels' along
each axis. The steps therefore work on its coordinates in that band's prolate sequences. There Re(F^H R F) is applied
as what it is, a convolution with the dirty beam, by small matrix products that do not touch the samples. The
preconditioner inverts the same convolution with the beam tapered by a triangle (as T. Chan's circulant does).

Coordinates are (4, k, k): the parts even-even, even-odd, odd-even and odd-odd in (y, x) about the middle of the grid.
"""

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.operators.fourier import FourierPlan
from painter_cli.operators.fourier_gridded import radians
from painter_cli.runtime.jit import kernel, subroutine
from painter_cli.runtime.jit_arrays import empty, zeros
from painter_cli.runtime.jit_blas import multiply

Convolution = tuple[Floats, Floats, Floats]

STEPS = 6  # With these, ADMM follows the path of an exact solve after a few tens of iterations.


class IterativeStep:
    """An ImageStep with no dense inverse."""

    def __init__(self, plan: FourierPlan, frequency: Floats, rho: Floats, size: int) -> None:
        self.plan = plan
        # The flux row outweighs the rest beyond what float32 can hold, so it is kept apart, as a term of rank one.
        self._flux_rows = np.flatnonzero(~frequency.any(axis=1))
        self._flux_rho, self._rho = rho[self._flux_rows].astype(np.float64), rho.astype(np.float64)
        self._rho[self._flux_rows] = 0
        basis = _prolates(np.abs(frequency - np.round(frequency)).max(), size)
        self._basis = basis.astype(np.float32)
        self._flux = np.zeros((4, basis.shape[1], basis.shape[1]))
        self._flux[0] = np.outer(basis[0].sum(axis=1), basis[0].sum(axis=1))
        beam = _beam(frequency, self._rho, size)
        taper = 1 - np.abs(np.arange(1 - size, size)) / size
        self._exact = _convolution(beam, basis, size)
        self._tapered = _convolution(beam * np.outer(taper, taper), basis, (2 * size + 2) // 3)
        self._last: tuple[Floats, Complexes] | None = None

    def solve(self, prior: Floats, target: Complexes, eta: float, image: Floats, steps: int = STEPS) -> Complexes:
        misfit = target - self._transform(image)
        shift = self._project(image - prior)
        residual = self._project(self.plan.adjoint(self._rho / eta * misfit)) - shift
        residual += self._flux_rho / eta @ (target[self._flux_rows].real - image.sum(dtype=np.float64)) * self._flux
        scale = np.float32(1 / eta)
        exact = *self._exact[:2], scale * self._exact[2]
        inverse = *self._tapered[:2], 1 / (1 + scale * np.maximum(self._tapered[2], 0))
        _descend(shift, residual, exact, inverse, self._flux, self._flux_rho.sum() / eta, steps)
        np.add(prior, self._expand(shift), out=image)
        return self._transform(image).copy()

    def _transform(self, image: Floats) -> Complexes:
        """F x, kept for the next call, which usually starts from the image that this one ends with."""
        if self._last is None or not np.array_equal(image, self._last[0]):
            self._last = image.copy(), self.plan.forward(image)
        return self._last[1]

    def _project(self, image: Floats) -> Floats:
        parts = self._basis[:, None] @ image @ self._basis.mT
        return parts.reshape(self._flux.shape).astype(np.float64)

    def _expand(self, coordinates: Floats) -> Floats:
        parts = coordinates.astype(np.float32).reshape(2, 2, *coordinates.shape[1:])
        return np.concatenate(self._basis).T @ np.concatenate((parts @ self._basis).sum(axis=1))


def _prolates(band: float, size: int) -> Floats:
    """Rows, orthonormal or zero, that span the waves of up to `band` cycles a pixel: (even or odd, k, pixel)."""
    pixel = np.arange(size)
    overlap = np.sinc(2 * band * (pixel[:, None] - pixel))
    mirror = np.eye(size)[::-1]
    parities = np.stack([np.eye(size) + mirror, np.eye(size) - mirror]) / 2
    energy, vectors = np.linalg.eigh(parities @ overlap)
    kept = energy > 1e-11
    return ((vectors * kept[:, None]).mT @ parities)[:, -kept.sum(axis=1).max() :]


def _beam(frequency: Floats, rho: Floats, size: int) -> Floats:
    """sum rho cos(2 pi f d) for every offset d between two pixels: (2 size - 1, 2 size - 1)."""
    import finufft

    (y, x), modes = radians(frequency), (2 * size - 1,) * 2
    return finufft.nufft2d1(y, x, rho.astype(complex), modes, eps=1e-9, nthreads=1, upsampfac=2.0).real


def _convolution(beam: Floats, basis: Floats, count: int) -> Convolution:
    """What `_convolve` needs, on the frequencies +-(j + 1/2) / (2 count). It is exact if `count` is the image's size.

    These are the basis's spectra (parity, count, k), their transposes, and the beam's at (fy, fx) and at (fy, -fx).
    """
    size = basis.shape[2]
    angle = np.pi * (np.arange(count)[:, None] + 0.5) / count
    pixel, offset = angle * (np.arange(size) - (size - 1) / 2), angle * np.arange(1 - size, size)
    waves = np.stack([np.cos(pixel), np.sin(pixel)]) @ basis.mT / np.sqrt(count)
    even, odd = (wave @ beam @ wave.T for wave in (np.cos(offset), np.sin(offset)))
    spectrum = np.stack([even - odd, even + odd])
    return waves.astype(np.float32), waves.mT.astype(np.float32, order="C"), spectrum.astype(np.float32)


@subroutine
def _convolve(coordinates: Floats, convolution: Convolution, result: Floats) -> None:
    """Transform, multiply by the spectrum and transform back, in float32. `result` may be `coordinates`."""
    waves, transposed, spectrum = convolution
    _, count, rank = waves.shape
    small, half = empty((rank, rank), np.float32), empty((count, rank), np.float32)
    parts = empty((4, count, count), np.float32)
    for part in range(4):
        for j in range(rank):
            for i in range(rank):
                small[j, i] = coordinates[part, j, i]
        multiply(waves[part // 2], small, half)
        multiply(half, transposed[part % 2], parts[part])
    for j in range(count):
        for i in range(count):
            ee, eo, oe, oo = parts[0, j, i], parts[1, j, i], parts[2, j, i], parts[3, j, i]
            a, b = spectrum[0, j, i] * (ee - oo), spectrum[1, j, i] * (ee + oo)
            c, d = spectrum[0, j, i] * (oe + eo), spectrum[1, j, i] * (oe - eo)
            parts[0, j, i], parts[1, j, i], parts[2, j, i], parts[3, j, i] = b + a, c - d, c + d, b - a
    for part in range(4):
        multiply(parts[part], waves[part % 2], half)
        multiply(transposed[part // 2], half, small)
        for j in range(rank):
            for i in range(rank):
                result[part, j, i] = 0.5 * small[j, i]


@subroutine
def _inner(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(a.size):
        total += float(a.flat[i] * b.flat[i])
    return total


@subroutine
def _combine(result: Floats, a: Floats, factor: float, b: Floats) -> None:
    """result = a + factor b."""
    for i in range(a.size):
        result.flat[i] = a.flat[i] + factor * b.flat[i]


@kernel
def _descend(
    shift: Floats, residual: Floats, exact: Convolution, inverse: Convolution, flux: Floats, flux_rho: float, steps: int
) -> None:
    """Improve `shift` in (I + exact + flux_rho flux flux^T) shift = right side, given its `residual`."""
    shape = shift.shape
    spread, guess, direction, curved = zeros(shape), zeros(shape), zeros(shape), zeros(shape)
    _convolve(flux, inverse, spread)
    last = 1.0
    for _ in range(steps):
        along = _inner(flux, residual) / _inner(flux, flux)
        _combine(guess, residual, -along, flux)
        _convolve(guess, inverse, guess)
        gain = (along - flux_rho * _inner(flux, guess)) / (1 + flux_rho * _inner(flux, spread))  # Sherman-Morrison
        _combine(guess, guess, gain, spread)
        product = _inner(guess, residual)
        _combine(direction, guess, product / last, direction)
        _convolve(direction, exact, curved)
        _combine(curved, curved, 1.0, direction)
        _combine(curved, curved, flux_rho * _inner(flux, direction), flux)
        curvature, last = _inner(direction, curved), product
        if product <= 0 or curvature <= 0:  # Solved to rounding. NaN goes on, and shows in the image.
            break
        _combine(shift, shift, product / curvature, direction)
        _combine(residual, residual, -product / curvature, curved)
