"""The resolution of an observation, as a Gaussian."""

import math
from dataclasses import dataclass

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.grid import Grid

_FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_MOST_ELONGATED = 20  # baselines along one line would make the beam endless


@dataclass(frozen=True)
class Beam:
    """An elliptical Gaussian."""

    major_mas: float  # FWHM
    minor_mas: float
    angle_deg: float  # of the major axis, from North through East


def fit_beam(frequency: Floats) -> Beam:
    """The Gaussian with the curvature of the dirty beam's peak, for (n, 2) samples of (u, v) in cycles/mas."""
    moments, axes = np.linalg.eigh(frequency.T @ frequency / len(frequency))
    major, minor = _FWHM_PER_SIGMA / (2 * math.pi * np.sqrt(np.maximum(moments, moments[1] / _MOST_ELONGATED**2)))
    east, north = axes[:, 0]
    return Beam(float(major), float(minor), math.degrees(math.atan2(east, north)) % 180)


def convolve(cube: Floats, beam: Beam, grid: Grid, scale: float = 1.0) -> Floats:
    """Blur (plane, y, x) by the beam times `scale`. Flux is kept, but for what spills over the edge of the field."""
    from scipy import fft

    major, minor = (scale * width / _FWHM_PER_SIGMA for width in (beam.major_mas, beam.minor_mas))
    reach = math.ceil(5 * major / grid.pixel_mas)
    north = np.arange(-reach, reach + 1)[:, np.newaxis] * grid.pixel_mas
    east, sin, cos = -north.T, math.sin(math.radians(beam.angle_deg)), math.cos(math.radians(beam.angle_deg))
    kernel = np.exp(-(((east * sin + north * cos) / major) ** 2 + ((east * cos - north * sin) / minor) ** 2) / 2)
    shape = (fft.next_fast_len(grid.size + 2 * reach, real=True),) * 2
    transfer, field = fft.rfft2(kernel / kernel.sum(), shape), slice(reach, reach + grid.size)
    blurred = np.empty_like(cube)
    for index, plane in enumerate(cube):
        blurred[index] = fft.irfft2(fft.rfft2(plane, shape) * transfer, shape)[field, field]
    return blurred
