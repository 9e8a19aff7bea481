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

_MOST_SPREAD = 0.11  # in any plane; on the tuning half of the accuracy benchmark, right cubes stay under 0.07


def stability_faults(folds: Sequence[SolvedSky], resolution_mas: float) -> list[str]:
    """The spread is the share of the flux that moves from one fold's image to another's, at the resolution."""
    if len(folds) < 2:
        return []
    sigma = resolution_mas / folds[0].layout.grid.pixel_mas / 2.355
    cubes = [ndimage.gaussian_filter(_whole(fold), (0, sigma, sigma)) for fold in folds]
    changes = [one - other for one, other in combinations(cubes, 2)]
    spread = float(np.mean([np.abs(change.mean(axis=0)).sum() / 2 for change in changes]))
    worst = float(np.mean([np.abs(change).sum(axis=(1, 2)).max() / 2 for change in changes]))
    words = f"{spread:.1%} of the flux moves, and {worst:.1%} in the worst plane"
    logger.info("With a fifth of the baselines left out, %s.", words)
    if worst > _MOST_SPREAD:
        return [f"the image is not determined: with a fifth of the baselines left out, {words}"]
    return []


def _whole(solved: SolvedSky) -> Floats:
    """With the components, since flux that passes between a star and the pixels under it has not moved."""
    layout = solved.layout
    parts = [draw(part.shape, layout.grid) * (part.shape.profile != "background") for part in layout.components]
    return solved.sky.cube + np.tensordot(solved.sky.shares, parts, 1) if parts else solved.sky.cube
