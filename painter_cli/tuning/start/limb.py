"""A spotted star's disc, measured on a trial image. In the visibilities, the spots mimic a smaller and flatter disc."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from painter_cli.arrays import Floats
from painter_cli.grid import Grid
from painter_cli.model.drawing import draw
from painter_cli.model.shapes import Shape

_BLUR = 0.3  # resolution elements, the standard deviation below which a trial image has only its prior's detail
_SPOT = 0.02  # of the peak; larger departures from the disc count only linearly
_STEPS = 4  # of reweighted Gauss-Newton, from a start so near that importing SciPy's optimisers would take longer


def fitted_limb(star: Shape, image: Floats, grid: Grid, resolution: float) -> Shape:
    """The star with the diameter, darkening and stretch that suit `image` (y, x)."""
    sigma = _BLUR * resolution / grid.pixel_mas
    target = ndimage.gaussian_filter(image / image.sum(), sigma)
    names = ("diameter", "darkening", "stretch_1", "stretch_2", "east", "north")

    def shaped(values: Floats) -> Shape:
        changes: dict[str, Any] = dict(zip(names, values.tolist(), strict=True))
        return replace(star, **changes)

    def residuals(values: Floats) -> Floats:
        return (ndimage.gaussian_filter(draw(shaped(values), grid), sigma) - target).ravel() / target.max()

    values, size = np.array([getattr(star, name) for name in names]), star.diameter
    low = np.array([0.7 * size, 0, -0.6, -0.6, -np.inf, -np.inf])
    high = np.array([1.4 * size, 1, 0.6, 0.6, np.inf, np.inf])
    steps = 0.01 * np.array([size, 1, 1, 1, size, size])
    for _ in range(_STEPS):
        base = residuals(values)
        slopes = np.column_stack([residuals(values + step) - base for step in np.diag(steps)])
        weight = (1 + (base / _SPOT) ** 2) ** -0.25
        change = np.linalg.lstsq(slopes * weight[:, np.newaxis], base * weight, rcond=1e-6)[0]
        values = np.clip(values - change * steps, low, high)
    return replace(shaped(values), east=star.east, north=star.north)
