"""Alignment of the planes along the directions that the data leave free, which the ADMM alone is slow to find."""

import numpy as np
from scipy import fft

from painter_cli.arrays import Floats
from painter_cli.operators.blur import gaussian_blur

_LARGEST_STEP = 1.5  # pixels; the shifts are measured to first order


def aligning_shifts(cube: Floats, free: Floats) -> Floats:
    """Shifts (plane, 2), as (y, x) in pixels and within the span of `free` (plane, n), that best align the planes.

    Each pair of planes counts by how alike the two are once aligned. So a drift is read from the continuum, and the
    photocentre shifts across a line are not mistaken for one.
    """
    planes = cube.reshape(len(cube), -1)
    mean = cube.mean(axis=0)
    slopes = np.reshape(np.gradient(mean), (2, -1))
    change = planes - mean.ravel()
    shifts = np.linalg.lstsq(slopes @ slopes.T, slopes @ change.T, rcond=1e-6)[0].T
    change -= shifts @ slopes
    products = (change @ change.T).astype(float)
    unlike = np.maximum(np.add.outer(products.diagonal(), products.diagonal()) - 2 * products, 0)
    weight = (unlike / (unlike.mean() + 1e-300) + 0.01) ** -2.0
    laplacian = np.diag(weight.sum(axis=1)) - weight
    allowed = free @ np.linalg.lstsq(free.T @ laplacian @ free, free.T @ laplacian @ shifts, rcond=1e-10)[0]
    allowed -= allowed.mean(axis=0)
    return allowed * min(1.0, _LARGEST_STEP / (np.abs(allowed).max() + 1e-30))


def shifted(cube: Floats, shifts: Floats) -> Floats:
    """Each plane moved by its (y, x) in pixels, by Fourier interpolation."""
    size, result = cube.shape[1], np.empty_like(cube)
    for plane, (y, x), out in zip(cube, shifts, result, strict=True):
        ramp = np.outer(
            *(
                np.exp(-2j * np.pi * turns).astype(np.complex64)
                for turns in (y * fft.fftfreq(size), x * fft.rfftfreq(size))
            )
        )
        out[:] = fft.irfft2(fft.rfft2(plane) * ramp, plane.shape)
    return result


def register_on(cube: Floats, reference: Floats, free: Floats) -> Floats:
    """The cube with its planes moved, within the span of `free` (plane, n), onto those of `reference`."""
    target, soft = (gaussian_blur(planes, 1.0) for planes in (reference, cube))  # no spikes
    slopes = np.stack([np.gradient(target, axis=axis) for axis in (1, 2)], axis=1).reshape(len(cube), 2, -1)
    inverse, total = np.linalg.pinv(slopes @ slopes.transpose(0, 2, 1)), np.zeros((len(cube), 2))
    for _ in range(4):
        shifts = (inverse @ (slopes @ (shifted(soft, total) - target).reshape(len(cube), -1, 1)))[..., 0]
        total += free @ np.linalg.lstsq(free, shifts)[0]
    return shifted(cube, total)
