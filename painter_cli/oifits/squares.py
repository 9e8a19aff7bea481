"""Between a visibility amplitude with Gaussian noise and an unbiased estimate of its square."""

import numpy as np

from painter_cli.arrays import Floats


def squared(amplitude: Floats, error: Floats) -> tuple[Floats, Floats]:
    """The square less the bias that noise gives it, and its error, which stays above zero at a null."""
    return amplitude**2 - error**2, error * np.sqrt(4 * amplitude**2 + 2 * error**2)


def rooted(square: Floats, error: Floats) -> tuple[Floats, Floats]:
    """The amplitude and error of which `squared` makes these."""
    variance = error**2 / (2 * square + np.sqrt(4 * square**2 + 6 * error**2))
    return np.sqrt(np.maximum(square + variance, 0)), np.sqrt(variance)
