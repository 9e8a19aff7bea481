"""The nearest of some points in the uv plane, where each point also stands for its opposite."""

import numpy as np

from painter_cli.arrays import Floats, Integers

_FEW_PAIRS = 1_000_000  # Comparing this many takes a small part of the time that SciPy's tree takes to import.


def nearest_baseline(known: Floats, wanted: Floats) -> tuple[Floats, Integers]:
    """For `wanted` (..., 2): the distance, and the index in `known` (n, 2), plus n if its opposite is the nearest."""
    both = np.concatenate([known, -known])
    if len(both) * wanted.size > 2 * _FEW_PAIRS:
        from scipy.spatial import KDTree

        return KDTree(both, balanced_tree=False).query(wanted)
    squares = np.subtract.outer(wanted[..., 0], both[:, 0]) ** 2
    squares += np.subtract.outer(wanted[..., 1], both[:, 1]) ** 2
    return np.sqrt(squares.min(axis=-1)), squares.argmin(axis=-1)
