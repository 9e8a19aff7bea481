"""VISREFMAP, by section 6.3 of OIFITS 2.

Each channel is measured against a polynomial in wavenumber, of degree PHIORDER or AMPORDER, that is fitted to the
channels marked for it. At degree 0 that is their mean.
"""

import numpy as np
from astropy.io import fits

from painter_cli.arrays import Booleans, Floats
from painter_cli.oifits import columns
from painter_cli.oifits.measurements import Block

MOST_REFERENCES = 32  # With more channels a datum than this, the phase operator grows as the square of the channels.


def read_map(hdu: fits.BinTableHDU, channels: int) -> Booleans | None:
    """(row, channel, channel), in which [r, k] marks the references of channel k; None if there is no usable map."""
    if not columns.has(hdu, "VISREFMAP"):
        return None
    marks = columns.cells(hdu, "VISREFMAP").astype(bool, copy=False)
    return marks.reshape(-1, channels, channels) if marks.shape[1] == channels**2 and marks.any() else None


def read_order(hdu: fits.BinTableHDU, key: str) -> int | None:
    """PHIORDER or AMPORDER."""
    text = columns.keyword(hdu, key).removesuffix(".0")
    return int(text) if text.isdecimal() else None


def reference_weights(marks: Booleans, wave: Floats, order: int) -> Floats:
    """(channel, channel): the matrix that takes a row's values to their references, given that row's `marks`."""
    basis = _basis(wave, order)
    products = (basis[:, :, np.newaxis] * basis[:, np.newaxis]).reshape(len(wave), -1)
    normal = (marks @ products).reshape(len(wave), basis.shape[1], -1)
    return marks * (np.einsum("kpq,kq->kp", np.linalg.pinv(normal, hermitian=True), basis) @ basis.T)


def shared_references(block: Block) -> Booleans | None:
    """(row, channel), if each row's channels all have the same references, though some may leave themselves out."""
    marks = block.reference_map
    assert marks is not None
    usable = block.usable & marks.any(axis=2)
    shared = np.logical_or.reduce(marks, axis=1, keepdims=True, where=usable[..., np.newaxis])
    alike = ((marks == shared) | np.eye(len(block.wave), dtype=bool)).all(axis=2)
    return shared[:, 0] if alike[usable].all() else None


def self_inclusion(block: Block, shared: Booleans) -> Floats:
    """(row, channel): the factor that makes a datum what it would be had it not left itself out of its references.

    That is 1 less the channel's leverage in the fit. For a mean of n channels, it is (n - 1) / n.
    """
    assert block.reference_map is not None
    basis = shared[..., np.newaxis] * _basis(block.wave, block.reference_order)
    leverage = np.einsum("rkp,rpk->rk", basis, np.linalg.pinv(basis))
    return np.where(block.usable & ~block.reference_map.diagonal(axis1=1, axis2=2), 1 - leverage, 1.0)


def has_many_references(block: Block) -> bool:
    assert block.reference_map is not None
    return bool(block.reference_map.sum(axis=2)[block.usable].sum() > MOST_REFERENCES * block.usable.sum())


def _basis(wave: Floats, order: int) -> Floats:
    """(channel, term): Legendre polynomials of the wavenumber across the band."""
    wavenumber = 1 / wave
    across = (2 * wavenumber - wavenumber.min() - wavenumber.max()) / (np.ptp(wavenumber) or 1.0)
    return np.polynomial.legendre.legvander(across, min(order, len(wave)))
