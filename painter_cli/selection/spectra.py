"""The spectrum of a star from an OI_FLUX table."""

import numpy as np

from painter_cli.arrays import Booleans
from painter_cli.oifits.contents import FluxTable
from painter_cli.oifits.measurements import Spectrum


def mean_spectrum(table: FluxTable, rows: Booleans) -> Spectrum | None:
    """The mean of these rows; None if they hold no flux.

    Rows are telescopes or nights, each with a gain of its own. The gains are divided out, so that a channel flagged
    in one row leaves no step.
    """
    flux = np.ma.masked_invalid(table.flux[rows])
    flux = flux[flux.filled(0).sum(1) > 0]
    if not len(flux):
        return None
    shape = flux.mean(0)
    for _ in range(10 if np.ma.is_masked(flux) else 0):
        gains = flux.sum(1) / (shape * ~flux.mask).sum(1)
        shape = flux.sum(0) / (gains[:, np.newaxis] / gains.mean() * ~flux.mask).sum(0)
    known = ~np.ma.getmaskarray(shape)
    wave, channel = np.unique(table.wave[known], return_inverse=True)
    mean = np.bincount(channel, shape.compressed()) / np.bincount(channel)
    return Spectrum(wave, mean, table.unit, table.calibrated)
