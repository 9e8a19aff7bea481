"""The Fourier transforms of an image times each of many sine modes, at scattered samples.

A sine on a window of width W is two waves, which move the image's transform by multiples of 1 / (2 W). So the transform
is taken once, on a grid of that spacing, and one sample's weights of interpolation serve for all the modes. The weights
are those of FINUFFT (Barnett et al. 2019), and the results are good to about 0.2 %, which is ample for derivatives.
"""

import functools

import numpy as np

from painter_cli.arrays import Complexes, Floats, Integers
from painter_cli.runtime.jit import kernel
from painter_cli.runtime.jit_arrays import empty, zeros
from painter_cli.runtime.jit_vectors import LANES, load, splat, store

_TAPS = 4  # grid points along each axis that a sample draws on


class SineModes:
    """The mode (j, k) is sin(pi j (y / W + 1/2)) sin(pi k (x / W + 1/2)), with y and x from the window's middle.

    `orders` (mode, 2) holds each j and k, and `frequency` (sample, 2) is along y and x, in cycles across the window.
    """

    def __init__(self, orders: Integers, frequency: Floats, pixels: int) -> None:
        self._orders, self._most, place = orders, int(orders.max()), 2 * frequency
        first = np.floor(place).astype(int) - 1
        self._weights = _bell(place[..., np.newaxis] - (first[..., np.newaxis] + np.arange(_TAPS))).astype(np.float32)
        reach = int(np.abs(first).max()) + self._most + _TAPS
        self._first, self._waves = first + reach, _waves(reach, pixels)

    def write(self, image: Floats, scale: Complexes, less: Complexes, out: Complexes) -> None:
        """Write to the last columns of `out` (sample, n) each transform times `scale`, less its flux times `less`.

        The first sample must be that of zero frequency, which measures that flux.
        """
        waves = self._waves
        grid = (waves.T[:-LANES] @ (image @ waves.view(np.float32)).view(np.complex64)).view(np.float32)
        _interpolate(grid, self._first, self._weights, self._orders, self._most, scale, less, out)


def _bell(offset: Floats) -> Floats:
    return np.exp(2.3 * _TAPS * (np.sqrt(np.maximum(1 - (2 * offset / _TAPS) ** 2, 0)) - 1))


@functools.lru_cache(maxsize=64)
def _waves(reach: int, pixels: int) -> Complexes:
    """(pixel, grid point), divided by what the interpolation multiplies each pixel by. The last points are padding."""
    place, offset = (np.arange(pixels) + 0.5) / pixels - 0.5, (np.arange(16 * _TAPS) + 0.5) / 16 - _TAPS / 2
    taper = np.cos(np.pi * np.outer(place, offset)) @ _bell(offset) / 16
    waves = np.exp(-1j * np.pi * np.outer(place, np.arange(-reach, reach + LANES)))
    return (waves / taper[:, np.newaxis]).astype(np.complex64)


@kernel
def _interpolate(
    grid: Floats,
    first: Integers,
    weights: Floats,
    orders: Integers,
    most: int,
    scale: Complexes,
    less: Complexes,
    out: Complexes,
) -> None:
    """With F the transform and s = (-1)^j, a sine of order j gives i^(j - 1) (F(f - j) - s F(f + j)) / 2.

    `grid` holds F as real and imaginary parts in turn, and `first` each sample's first point of it along y and x.
    """
    stride, count, start = grid.shape[1], len(orders), out.shape[1] - len(orders)
    length = (4 * most + 2 * _TAPS + LANES - 1) // LANES * LANES
    lines, moved = zeros((most + 1) * length + LANES, np.float32), empty((most + 1) * length, np.float32)
    factors, flux = empty(4, np.complex64), empty(count, np.float32)
    for m in range(len(first)):
        for j in range(1, most + 1):  # First along y, for every place along x that a mode needs.
            sign, low = splat(2 * (j & 1) - 1), (first[m, 0] - j) * stride + 2 * (first[m, 1] - most)
            for i in range(0, length, LANES):
                total = splat(0)
                for tap in range(_TAPS):
                    below = low + tap * stride + i
                    total += splat(weights[m, 0, tap]) * (load(grid, below) + sign * load(grid, below + 2 * j * stride))
                store(lines, j * length + i, total)
        for i in range(length, len(moved), LANES):
            total = splat(0)
            for tap in range(_TAPS):
                total += splat(weights[m, 1, tap]) * load(lines, i + 2 * tap)
            store(moved, i, total)
        factor, taken = -0.25 * scale[m], np.complex64(less[m])
        for turn in range(4):
            factors[turn] = factor
            factor *= 1j
        for n in range(count):
            j, k = orders[n, 0], orders[n, 1]
            left, right, other = j * length + 2 * (most - k), j * length + 2 * (most + k), np.float32(2 * (k & 1) - 1)
            real = moved[np.uint64(left)] + other * moved[np.uint64(right)]  # An unsigned index is never wrapped round.
            imag = moved[np.uint64(left + 1)] + other * moved[np.uint64(right + 1)]
            own = factors[np.uint64((j + k) & 3)]
            real, imag = own.real * real - own.imag * imag, own.real * imag + own.imag * real
            if m == 0:
                flux[n] = real / scale[0].real
            out[m, np.uint64(start + n)] = complex(real - flux[n] * taken.real, imag - flux[n] * taken.imag)
