"""The exact non-uniform DFT, as matrix products on the even and odd parts of the image.

About the middle of the grid, cosines see only the even part of a row and sines only the odd part. Folding the image
both ways therefore leaves size^2 real multiply-adds a sample, half of what the plain separable form takes.
"""

import numpy as np
import scipy.linalg  # noqa: F401 (loads the BLAS that the kernels call, before a caller limits its threads)

from painter_cli.arrays import Complexes, Floats
from painter_cli.operators.jit import kernel


def half_waves(frequency: Floats, size: int) -> Floats:
    """Cosines and sines from the middle of the grid outwards: float64 (axis y or x, cos or sin, pixel, sample)."""
    half = (size + 1) // 2
    first = np.exp(1j * np.pi * (1 - size % 2) * frequency.T)
    waves = np.repeat(np.exp(2j * np.pi * frequency.T)[:, None], half, axis=1)
    waves[:, 0] = first
    np.cumprod(waves, axis=1, out=waves)
    return np.stack([waves.real, waves.imag], axis=1)


def middle_phase(frequency: Floats, size: int) -> Complexes:
    """The factor (sample,) that takes a transform about the middle of the grid to one about pixel size // 2."""
    return np.exp(1j * np.pi * (1 - size % 2) * frequency.sum(axis=1))


class ExactPlan:
    """A FourierPlan whose only error is float32 rounding."""

    name = "dft"

    def __init__(self, frequency: Floats, size: int) -> None:
        self._size = size
        self._phase = middle_phase(frequency, size)
        self._waves = np.ascontiguousarray(half_waves(frequency, size), np.float32)
        if size % 2:
            self._waves[:, :, 0] /= 2  # Folding counts the middle row and column twice.

    def forward(self, image: Floats) -> Complexes:
        if image.shape != (self._size, self._size):
            raise ValueError(f"image of shape {image.shape} for a plan of size {self._size}")
        values = np.empty_like(self._phase)
        _forward(np.ascontiguousarray(image, np.float32), self._waves, self._phase, values)
        return values

    def adjoint(self, values: Complexes) -> Floats:
        if values.shape != self._phase.shape:
            raise ValueError(f"values of shape {values.shape} for a plan of {len(self._phase)} samples")
        image = np.empty((self._size, self._size), np.float32)
        _adjoint(np.ascontiguousarray(values, np.complex128), self._waves, self._phase, image)
        return image


@kernel
def _forward(image: Floats, waves: Floats, phase: Complexes, values: Complexes) -> None:
    size, half, count = len(image), waves.shape[2], len(phase)
    parts = np.empty((2, 2 * half, half), np.float32)  # (parity in x, parity in y and row, column)
    for j in range(half):
        upper, lower = image[size - half + j], image[half - 1 - j]
        for i in range(half):
            right, left = np.uint64(size - half + i), np.uint64(half - 1 - i)
            a, b, c, d = upper[right], upper[left], lower[right], lower[left]
            parts[0, j, i], parts[0, half + j, i] = (a + b) + (c + d), (a + b) - (c + d)
            parts[1, j, i], parts[1, half + j, i] = (a - b) + (c - d), (a - b) - (c - d)
    even, odd = np.dot(parts[0], waves[1, 0]), np.dot(parts[1], waves[1, 1])
    real, imag = np.zeros(count, np.float32), np.zeros(count, np.float32)
    for j in range(half):
        for m in range(count):
            cos, sin = waves[0, 0, j, m], waves[0, 1, j, m]
            real[m] += cos * even[j, m] - sin * odd[half + j, m]
            imag[m] -= sin * even[half + j, m] + cos * odd[j, m]
    for m in range(count):
        values[m] = complex(real[m], imag[m]) * phase[m]


@kernel
def _adjoint(values: Complexes, waves: Floats, phase: Complexes, image: Floats) -> None:
    size, half, count = len(image), waves.shape[2], len(phase)
    real, imag = np.zeros(count, np.float32), np.zeros(count, np.float32)
    for m in range(count):
        value = values[m] * phase[m].conjugate()
        real[m], imag[m] = value.real, value.imag
    rows = np.empty((2, 2 * half, count), np.float32)
    for j in range(half):
        for m in range(count):
            cos, sin = waves[0, 0, j, m], waves[0, 1, j, m]
            rows[0, j, m], rows[0, half + j, m] = cos * real[m], -sin * imag[m]
            rows[1, j, m], rows[1, half + j, m] = -cos * imag[m], -sin * real[m]
    even, odd = np.dot(rows[0], waves[1, 0].T), np.dot(rows[1], waves[1, 1].T)
    for j in range(half):
        upper, lower = image[size - half + j], image[half - 1 - j]
        for i in range(half):
            right, left = np.uint64(size - half + i), np.uint64(half - 1 - i)
            a, b, c, d = even[j, i], even[half + j, i], odd[j, i], odd[half + j, i]
            upper[right], upper[left] = (a + b) + (c + d), (a + b) - (c + d)
            lower[right], lower[left] = (a - b) + (c - d), (a - b) - (c - d)
    if size % 2:
        for i in range(size):
            image[half - 1, i] *= 2
            image[i, half - 1] *= 2
