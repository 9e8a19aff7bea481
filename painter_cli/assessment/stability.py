"""Whether the data determine the image: those of the cross-validation, each made without some baselines, must agree."""

import logging
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import ndimage

from painter_cli.arrays import Floats
from painter_cli.model.drawing import draw
from painter_cli.model.sky import SolvedSky

logger = logging.getLogger(__name__)

# Between two folds. By the jackknife, the error of the cube is about 1.4 times the difference between them.
_MOST_MOVED, _MOST_CHANGED = 0.11, 0.13


def stability_faults(folds: Sequence[SolvedSky], resolution_mas: float) -> list[str]:
    """By two measures of the worst plane, at the resolution.

    The share of the flux that moves shows faint, wide errors. The root mean square change, relative to the plane, shows
    false spots on a surface, which move little flux.
    """
    if len(folds) < 2:
        return []
    sigma = resolution_mas / folds[0].layout.grid.pixel_mas / 2.355
    cubes = [ndimage.gaussian_filter(_whole(fold), (0, sigma, sigma)) for fold in folds]
    changes, size = (
        [one - other for one, other in combinations(cubes, 2)],
        np.linalg.norm(np.mean(cubes, axis=0), axis=(1, 2)),
    )
    moved = float(np.mean([np.abs(change).sum(axis=(1, 2)).max() / 2 for change in changes]))
    changed = float(np.mean([(np.linalg.norm(change, axis=(1, 2)) / size).max() for change in changes]))
    words = f"the worst plane changes by {changed:.1%}, and {moved:.1%} of its flux moves"
    logger.info("With a fifth of the baselines left out, %s.", words)
    if moved > _MOST_MOVED or changed > _MOST_CHANGED:
        return [f"the image is not determined: with a fifth of the baselines left out, {words}"]
    return []


def _whole(solved: SolvedSky) -> Floats:
    """With the components, since flux that passes between a star and the pixels under it has not moved."""
    layout = solved.layout
    parts = [draw(part.shape, layout.grid) * (part.shape.profile != "background") for part in layout.components]
    return solved.sky.cube + np.tensordot(solved.sky.shares, parts, 1) if parts else solved.sky.cube
