"""A Gaussian blur of images. SciPy's takes longer to import than a run spends on blurring."""

import numpy as np

from painter_cli.arrays import Floats

_REACH = 4.0  # standard deviations, beyond which the Gaussian is cut off


def gaussian_blur(images: Floats, sigma: float, mirrored: bool = True) -> Floats:
    """(..., y, x) blurred by `sigma` pixels. Beyond its edges an image is mirrored, or else dark."""
    rows, columns = (_matrix(size, sigma, mirrored).astype(images.dtype) for size in images.shape[-2:])
    return rows @ images @ columns.T


def _matrix(size: int, sigma: float, mirrored: bool) -> Floats:
    """(to, from): the blur along one axis."""
    reach = int(_REACH * sigma + 0.5)
    offsets, target = np.arange(-reach, reach + 1), np.arange(size)[:, np.newaxis]
    bell = np.exp(-0.5 * (offsets / sigma) ** 2) if reach else np.ones(1)
    source = target + offsets
    weights = bell / bell.sum() * (mirrored | ((source >= 0) & (source < size)))
    source = np.minimum(source % (2 * size), (-1 - source) % (2 * size))
    return np.bincount((target * size + source).ravel(), weights.ravel(), size**2).astype(float).reshape(size, size)
