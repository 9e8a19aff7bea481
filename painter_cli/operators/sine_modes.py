"""The Fourier transforms of an image times each of many sine modes, at scattered samples.

A sine on a window of width W is two waves, which move the image's transform by multiples of 1 / (2 W). So the transform
is taken once, on a grid of that spacing, and one sample's weights of interpolation serve for all the modes. The weights
are those of FINUFFT (Barnett et al. 2019), and the results are good to about 0.2 %, which is ample for derivatives.
"""

import functools

import numpy as np

from painter_cli.arrays import Complexes, Floats, Integers
from painter_cli.runtime.jit import kernel
from painter_cli.runtime.jit_arrays import empty
from painter_cli.runtime.jit_vectors import LANES, load, splat, store

_TAPS = 4  # grid points along each axis that a sample draws on; the kernel below is written out for four


class SineModes:
    """The mode (j, k) is sin(pi j (y / W + 1/2)) sin(pi k (x / W + 1/2)), with y and x counted from the window's middle.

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
    """With F the transform and s = (-1)^j, a sine of order j gives i^(j - 1) (F(f - j) - s F(f + j)) / 2."""
    stride, count, start = grid.shape[1], len(orders), out.shape[1] - len(orders)
    length = (4 * most + 2 * _TAPS + LANES - 1) // LANES * LANES
    lines, moved = empty((most + 1) * length + LANES, np.float32), empty((most + 1) * length, np.float32)
    factors, flux = empty(4, np.complex64), empty(count, np.float32)
    for m in range(len(first)):
        a, b, c, d = splat(weights[m, 0, 0]), splat(weights[m, 0, 1]), splat(weights[m, 0, 2]), splat(weights[m, 0, 3])
        for j in range(1, most + 1):
            sign = splat(2 * (j & 1) - 1)
            for i in range(0, length, LANES):
                low = (first[m, 0] - j) * stride + 2 * (first[m, 1] - most) + i
                high = low + 2 * j * stride
                below = a * load(grid, low) + b * load(grid, low + stride)
                below += c * load(grid, low + 2 * stride) + d * load(grid, low + 3 * stride)
                above = a * load(grid, high) + b * load(grid, high + stride)
                above += c * load(grid, high + 2 * stride) + d * load(grid, high + 3 * stride)
                store(lines, j * length + i, below + sign * above)
        a, b, c, d = splat(weights[m, 1, 0]), splat(weights[m, 1, 1]), splat(weights[m, 1, 2]), splat(weights[m, 1, 3])
        for i in range(length, len(moved), LANES):
            store(
                moved, i, a * load(lines, i) + b * load(lines, i + 2) + c * load(lines, i + 4) + d * load(lines, i + 6)
            )
        factor, taken = -0.25 * scale[m], np.complex64(less[m])
        for turn in range(4):
            factors[turn] = factor
            factor *= 1j
        for n in range(count):
            j, k = orders[n, 0], orders[n, 1]
            left, right, other = (
                np.uint64(j * length + 2 * (most - k)),
                np.uint64(j * length + 2 * (most + k)),
                np.float32(2 * (k & 1) - 1),
            )
            one = np.uint64(1)
            real, imag = moved[left] + other * moved[right], moved[left + one] + other * moved[right + one]
            own = factors[np.uint64((j + k) & 3)]
            real, imag = own.real * real - own.imag * imag, own.real * imag + own.imag * real
            if m == 0:
                flux[n] = real / scale[0].real
            out[m, np.uint64(start + n)] = complex(real - flux[n] * taken.real, imag - flux[n] * taken.imag)
