"""The resolution of an observation, as a Gaussian."""

import math

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.products.result import Beam

_FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_MOST_ELONGATED = 20  # baselines along one line would make the beam endless


def fit_beam(frequency: Floats) -> Beam:
    """The Gaussian with the curvature of the dirty beam's peak, for (n, 2) samples of (u, v) in cycles/mas."""
    moments, axes = np.linalg.eigh(frequency.T @ frequency / len(frequency))
    major, minor = _FWHM_PER_SIGMA / (2 * math.pi * np.sqrt(np.maximum(moments, moments[1] / _MOST_ELONGATED**2)))
    east, north = axes[:, 0]
    return Beam(float(major), float(minor), math.degrees(math.atan2(east, north)) % 180)
