"""The exact non-uniform DFT, as matrix products on the even and odd parts of the image.

About the middle of the grid, cosines see only the even part of a row and sines only the odd part. Folding the image
both ways therefore leaves size^2 real multiply-adds a sample, half of what the plain separable form takes.
The samples also fill only a band of low frequencies, whose waves are spanned, to float32 rounding, by a few prolate
sequences. So the folded image is first reduced to those, and a sample costs their number squared.
"""

import functools
import math
from typing import Any

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.runtime.jit import kernel, subroutine
from painter_cli.runtime.jit_arrays import empty, zeros
from painter_cli.runtime.jit_blas import multiply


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


def band_of(frequency: Floats) -> float:
    """The highest frequency along either axis in cycles a pixel, rounded up so that planes share their basis."""
    return math.ceil(64 * np.abs(frequency - np.round(frequency)).max(initial=1e-9)) / 64


def band_rank(size: int, band: float) -> int:
    """How many sequences of each parity span the band."""
    return min(math.ceil(size * band + 1.5 * math.log(8 * size * band + 2)) + 2, (size + 1) // 2)


@functools.lru_cache(maxsize=16)
def _band_basis(size: int, band: float) -> Floats:
    """(cos or sin, pixel from the middle, sequence), with orthonormal columns."""
    rank = band_rank(size, band)
    nodes = band * np.cos(np.pi * (np.arange(2 * rank) + 0.5) / (4 * rank))
    return np.linalg.svd(half_waves(nodes[:, np.newaxis], size)[0], full_matrices=False)[0][..., :rank]


class ExactPlan:
    """A FourierPlan whose only error is float32 rounding."""

    name = "dft"

    def __init__(self, frequency: Floats, size: int) -> None:
        self._size = size
        self._phase = middle_phase(frequency, size)
        basis = _band_basis(size, band_of(frequency))
        self.waves = np.ascontiguousarray(basis.mT @ half_waves(frequency, size), np.float32)
        self.basis = np.array(basis, np.float32, order="C")
        if size % 2:
            self.basis[:, 0] /= 2  # Folding counts the middle row and column twice.

    def forward(self, image: Floats) -> Complexes:
        return self.forward_each(np.asarray(image)[np.newaxis])[0]

    def forward_each(self, images: Floats) -> Complexes:
        """(image, y, x) to (image, sample)."""
        if images.shape[1:] != (self._size, self._size):
            raise ValueError(f"image of shape {images.shape[1:]} for a plan of size {self._size}")
        values = np.empty((len(images), len(self._phase)), complex)
        _forward_each(np.ascontiguousarray(images, np.float32), self.basis, self.waves, self._phase, values)
        return values

    def adjoint(self, values: Complexes) -> Floats:
        if values.shape != self._phase.shape:
            raise ValueError(f"values of shape {values.shape} for a plan of {len(self._phase)} samples")
        image = np.empty((self._size, self._size), np.float32)
        _adjoint_alone(np.ascontiguousarray(values, np.complex128), self.basis, self.waves, self._phase, image)
        return image


@subroutine
def exact_forward(image: Floats, basis: Floats, waves: Floats, phase: Complexes, values: Complexes) -> None:
    size, half, rank, count = len(image), basis.shape[1], basis.shape[2], len(phase)
    parts = empty((2, 2 * half, half), np.float32)  # (parity in x, parity in y and row, column)
    for j in range(half):
        upper, lower = image[size - half + j], image[half - 1 - j]
        for i in range(half):
            right, left = np.uint64(size - half + i), np.uint64(half - 1 - i)
            a, b, c, d = upper[right], upper[left], lower[right], lower[left]
            parts[0, j, i], parts[0, half + j, i] = (a + b) + (c + d), (a + b) - (c + d)
            parts[1, j, i], parts[1, half + j, i] = (a - b) + (c - d), (a - b) - (c - d)
    narrow, reduced = empty((2 * half, rank), np.float32), empty((2 * rank, rank), np.float32)
    rows = empty((2, 2 * rank, count), np.float32)
    for x in range(2):
        multiply(parts[x], basis[x], narrow)
        for y in range(2):
            multiply(basis[y].T, narrow[y * half : (y + 1) * half], reduced[y * rank : (y + 1) * rank])
        multiply(reduced, waves[1, x], rows[x])
    even, odd = rows[0], rows[1]
    real, imag = zeros(count, np.float32), zeros(count, np.float32)
    for j in range(rank):
        for m in range(count):
            cos, sin = waves[0, 0, j, m], waves[0, 1, j, m]
            real[m] += cos * even[j, m] - sin * odd[rank + j, m]
            imag[m] -= sin * even[rank + j, m] + cos * odd[j, m]
    for m in range(count):
        values[m] = complex(real[m], imag[m]) * phase[m]


@subroutine
def exact_adjoint(values: Complexes, basis: Floats, waves: Floats, phase: Complexes, image: Floats) -> None:
    size, half, rank, count = len(image), basis.shape[1], basis.shape[2], len(phase)
    real, imag = zeros(count, np.float32), zeros(count, np.float32)
    for m in range(count):
        value = values[m] * phase[m].conjugate()
        real[m], imag[m] = value.real, value.imag
    rows = empty((2, 2 * rank, count), np.float32)
    for j in range(rank):
        for m in range(count):
            cos, sin = waves[0, 0, j, m], waves[0, 1, j, m]
            rows[0, j, m], rows[0, rank + j, m] = cos * real[m], -sin * imag[m]
            rows[1, j, m], rows[1, rank + j, m] = -cos * imag[m], -sin * real[m]
    narrow, parts = empty((2 * half, rank), np.float32), empty((2, 2 * half, half), np.float32)
    reduced = empty((2 * rank, rank), np.float32)
    for x in range(2):
        multiply(rows[x], waves[1, x].T, reduced)
        for y in range(2):
            multiply(basis[y], reduced[y * rank : (y + 1) * rank], narrow[y * half : (y + 1) * half])
        multiply(narrow, basis[x].T, parts[x])
    even, odd = parts[0], parts[1]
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


@kernel
def _forward_each(images: Floats, basis: Floats, waves: Floats, phase: Complexes, values: Complexes) -> None:
    for index in range(len(images)):
        exact_forward(images[index], basis, waves, phase, values[index])


@kernel
def _adjoint_alone(*arguments: Any) -> None:
    """`exact_adjoint` for Python to call."""
    exact_adjoint(*arguments)
