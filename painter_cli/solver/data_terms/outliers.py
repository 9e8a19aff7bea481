"""Lower weights for what lies far beyond the scatter of the rest: single data, and whole rows."""

import numpy as np

from painter_cli.arrays import Floats, Integers

_OUTLIER = 4.0  # in errors, or in the scatter of the residuals where that is larger
_BULK, _BULK_SIGMAS = 0.85, 1.44  # 85 % of a normal distribution lies within 1.44 standard deviations
_BULK_OF_ROWS = 0.75  # so a quarter of the rows can be lost, as on a bad night
_LEAST_IN_A_PLANE = 6  # data needed to tell a plane's own scatter
ROW_OUTLIER = 3.0
"""Standard deviations of its calibration terms beyond which a row is taken to have lost its fringes."""


def trust_in_data(residuals: Floats, plane: Integers) -> Floats:
    """A factor on each weight, which falls as the cube of the residual beyond the limit.

    Where most of a plane misfits together the source differs there, as in a line, so the limit rises to spare it.
    """
    size = np.abs(residuals)
    counts = np.bincount(plane)
    ranked = size[np.lexsort((size, plane))]
    median = ranked[np.minimum(np.cumsum(counts) - (counts + 1) // 2, len(size) - 1)]
    own = np.where(counts >= _LEAST_IN_A_PLANE, median, 0)
    limit = _OUTLIER * np.maximum(max(1.0, float(np.quantile(size, _BULK)) / _BULK_SIGMAS), own[plane])
    return np.minimum(1, limit / (size + 1e-30)) ** 3


def trust_in_rows(size: Floats) -> Floats:
    """A factor on the prior of each row's terms, given their largest in standard deviations.

    A row that lost its fringes is left with a free gain, so that it no longer pulls on the image. Where many rows
    stray together it is the image that is wrong, so the limit rises to keep them.
    """
    bulk = float(np.quantile(size, _BULK_OF_ROWS)) if len(size) else 0.0
    return np.clip(ROW_OUTLIER * max(1.0, bulk / _BULK_SIGMAS) / (size + 1e-30), 0.05, 1) ** 3
