"""The mean of a visibility over a channel's band, as a weighted sum at a few frequencies."""

import functools
import math

import numpy as np

from painter_cli.arrays import Floats

_NEGLIGIBLE_CYCLES = 0.04  # Across a channel, at the farthest flux. A fringe from there is lowered by 0.26 %.


def band_nodes(span: Floats, reach_mas: float) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes in [-1/2, 1/2] and their weights, which average a fringe to better than 1 %.

    `span` (sample, 2) is the change of frequency across each channel in cycles/mas, and the flux lies within
    `reach_mas` of the point on which the fringes are tracked. One node means that smearing is negligible.
    """
    cycles = reach_mas * float(np.hypot(*span.T).max(initial=0))
    count = 1 if cycles < _NEGLIGIBLE_CYCLES else math.ceil(1.2 + 2 * cycles)
    return _gauss_legendre(count)


@functools.cache
def _gauss_legendre(count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return nodes / 2, weights / 2
