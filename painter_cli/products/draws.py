"""What a cube's draws say of its mean image: which features are significant, and the error of a region's flux.

A draw is another image that the data allow. It means nothing on scales finer than the resolution, so both the draws
and the image are blurred to the resolution before they are compared.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from painter_cli.arrays import Booleans, Floats
from painter_cli.assessment.beam import Beam, convolve
from painter_cli.errors import ConfigError
from painter_cli.grid import Grid
from painter_cli.products.stored import StoredCube
from painter_cli.products.view import View

SIGNIFICANT = 3
"""The contour that marks what is significant, in standard deviations of the draws."""
LEAST_SCATTER = 1e-4
"""Share of the peak. Sky that is empty in every draw has no scatter, and must not count as a detection."""


@dataclass(frozen=True)
class Blurred:
    """The mean of the planes and its draws, at the resolution. Each had unit flux before the blur."""

    image: Floats  # (y, x)
    draws: Floats | None  # (draw, y, x)

    def significance(self) -> Floats | None:
        """(y, x): the image over the scatter of the draws."""
        if self.draws is None:
            return None
        return self.image / np.maximum(self.draws.std(axis=0, ddof=1), LEAST_SCATTER * self.image.max())

    def flux(self, region: Booleans) -> tuple[float, float | None]:
        """The share of the flux in the region (y, x), and its scatter from draw to draw.

        Each draw is summed first, since neighbouring pixels have far from independent errors.
        """
        error = None if self.draws is None else float(self.draws[:, region].sum(axis=1, dtype=float).std(ddof=1))
        return float(self.image[region].sum(dtype=float)), error


def blurred(stored: StoredCube) -> Blurred:
    solution = stored.solution
    draws = None if solution.draws is None else blur(stored, solution.draws)
    return Blurred(blur(stored, solution.cube.mean(axis=0)), draws)


def blur(stored: StoredCube, images: Floats) -> Floats:
    """Blur (..., y, x) by a round Gaussian whose FWHM is the resolution."""
    stack = images.reshape(-1, *images.shape[-2:])
    return convolve(stack, resolution_beam(stored), stored.solution.grid).reshape(images.shape)


def blurred_top(stored: StoredCube, image: Floats, view: View) -> float | None:
    """The top of the scale for draws of `image` that keeps a glaring star saturated; None if there is no such star."""
    glares = view.star or view.top < image.max()
    return float(blur(stored, np.minimum(image, view.top)).max()) if glares else None


def resolution_beam(stored: StoredCube) -> Beam:
    return Beam(stored.resolution_mas, stored.resolution_mas, 0.0)


def region_mask(region: ArrayLike, grid: Grid) -> Booleans:
    """(y, x), from a user's circle (east, north, radius) in mas, or mask."""
    try:
        mask = np.asarray(region)
        if mask.dtype != bool:
            east, north, radius = mask.astype(float).reshape(3)
            mask = disc(grid, east, north, radius)
    except (TypeError, ValueError):
        mask = np.empty(0)
    if mask.shape != (grid.size, grid.size):
        raise ConfigError(f"region: must be (east, north, radius) in mas, or {grid.size} x {grid.size} booleans")
    if not mask.any():
        raise ConfigError(
            f"region: holds no pixel of the field, which is {grid.size} pixels of {grid.pixel_mas:.3g} mas"
        )
    return mask


def disc(grid: Grid, east: float, north: float, radius: float) -> Booleans:
    """(y, x): the pixels whose centres lie within the circle. All are in mas."""
    return np.hypot(grid.east - east, grid.north[:, np.newaxis] - north) <= radius
