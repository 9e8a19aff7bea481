"""The central star of `image.point_source`, as an image."""

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.errors import ConfigError
from painter_cli.grid import Grid
from painter_cli.model.shapes import Shape, Sketch


def star_image(grid: Grid, diameter_mas: float, highest: float) -> Floats:
    """The positive, round image (y, x) of unit flux with a uniform disc's visibility up to `highest` cycles/mas.

    A point is the central pixel alone. Drawing the disc instead would widen a small one by the pixel.
    """
    from scipy import optimize

    reach = int(np.ceil(diameter_mas / 2 / grid.pixel_mas))
    if 2 * reach + 3 > grid.size:
        raise ConfigError(
            f"image.point_diameter_mas: {diameter_mas:g} mas does not fit in the field of {grid.field_mas:.4g} mas"
        )
    offsets = np.stack(np.meshgrid(*[np.arange(-reach, reach + 1)] * 2), axis=-1).reshape(-1, 2)
    rings, ring = np.unique(np.minimum((offsets**2).sum(axis=1), (reach + 1) ** 2), return_inverse=True)
    radii = np.linspace(0, highest, 20 + 2 * reach)
    frequency = np.concatenate([np.outer(radii, (np.cos(angle), np.sin(angle))) for angle in (0, 0.4, np.pi / 4)])
    members = ring[:, np.newaxis] == np.arange(len(rings))
    waves = np.cos(2 * np.pi * grid.pixel_mas * frequency @ offsets.T) @ members
    disc = Sketch((Shape("disc", 1.0, (diameter_mas,)),))
    # Among the images that fit, the one nearest the drawn disc, and not a few bright rings.
    drawn = disc.image(Grid(2 * reach + 1, grid.pixel_mas)).ravel() @ members / members.sum(axis=0)
    ridge = 0.05 * np.diag(np.sqrt(members.sum(axis=0)))
    values = optimize.nnls(np.vstack([waves, ridge]), np.append(disc.visibility(frequency).real, ridge @ drawn))[0][
        ring
    ]
    image = np.zeros((grid.size, grid.size), np.float32)
    image[tuple(offsets.T + grid.size // 2)] = values / values.sum()
    return image
