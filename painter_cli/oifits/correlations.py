"""OI_CORR, reduced to a few factors for each row. Correlations between different rows are left out."""

import numpy as np
from astropy.io import fits
from scipy import sparse

from painter_cli.arrays import Booleans, Floats, Integers
from painter_cli.oifits import columns
from painter_cli.oifits.columns import TableError, extname, keyword
from painter_cli.oifits.measurements import Block

_FACTORS = 4  # A gain, a tilt and two more shapes describe what calibration does to a row.
_LEAST_OWN_VARIANCE = 1e-4  # This share of each datum's variance stays its own, so that no covariance is singular.
_LEAST_LOADING = 0.01  # A factor that is below this everywhere changes no correlation by more than 1e-4.
_WARM_UP_STEPS = 8  # The own variances must not be updated before the leading eigenvectors are roughly found.
_MOST_STEPS, _TOLERANCE = 60, 1e-3  # The fit ends when no datum's own variance changes by this share of itself.


def read_loadings(hdus: fits.HDUList, block: Block) -> tuple[Floats | None, bool]:
    """The block's `loadings`, or None if no row has correlations within it; and whether others are left out."""
    hdu, column = hdus[block.hdu], f"CORRINDX_{block.columns[0]}"
    if not columns.has(hdu, column):
        return None, False
    name = keyword(hdu, "CORRNAME")
    named = [other for other in hdus if extname(other) == "OI_CORR" and keyword(other, "CORRNAME") == name]
    if not named:
        raise TableError(f"no OI_CORR table has its CORRNAME, {name!r}")
    if not named[0].header["NAXIS2"]:
        return None, False
    starts = np.nan_to_num(columns.numbers(hdu, column, 1)[:, 0]).astype(int)
    matrix, between_rows = _within_rows(named[0], starts, block.usable & (starts > 0)[:, np.newaxis])
    if not matrix.nnz:
        return None, between_rows
    loadings = factorise(matrix, *block.usable.shape)
    matter = np.abs(loadings).max(axis=(0, 1)) > _LEAST_LOADING
    return loadings[..., matter] if matter.any() else None, between_rows


def factorise(matrix: sparse.csr_array, rows: int, channels: int) -> Floats:
    """Loadings (row, channel, factor) by maximum-likelihood factor analysis of each row.

    `matrix` is block-diagonal, and holds the correlations of different channels. With P the data's own variances, the
    loadings are sqrt(P) U sqrt(E - 1), where E and U are the leading eigenvalues and vectors of the correlations scaled
    by 1 / sqrt(P). P is then what the loadings leave. One step of subspace iteration a round keeps U up to date.
    """
    count = min(_FACTORS, channels - 1)
    own = np.maximum(1 - abs(matrix).max(axis=1).toarray().reshape(rows, channels, 1), _LEAST_OWN_VARIANCE)

    def scaled(vectors: Floats) -> Floats:
        inner = vectors / np.sqrt(own)
        return (inner + (matrix @ inner.reshape(-1, count)).reshape(inner.shape)) / np.sqrt(own)

    basis = np.random.default_rng(0).standard_normal((rows, channels, count))
    for _ in range(_WARM_UP_STEPS):
        basis = np.linalg.qr(scaled(basis)).Q
    for _ in range(_MOST_STEPS):
        basis = np.linalg.qr(scaled(basis)).Q
        product = scaled(basis)
        values, turn = np.linalg.eigh(basis.swapaxes(1, 2) @ product)
        loadings = np.sqrt(own) * (basis @ turn) * np.sqrt(np.maximum(values - 1, 0))[:, np.newaxis]
        shared = (loadings**2).sum(axis=2, keepdims=True)
        previous, own = own, np.maximum(1 - shared, _LEAST_OWN_VARIANCE)
        if np.abs(own / previous - 1).max() < _TOLERANCE:
            break
    return (loadings * np.sqrt((1 - _LEAST_OWN_VARIANCE) / np.maximum(shared, 1 - _LEAST_OWN_VARIANCE)))[..., ::-1]


def _within_rows(table: fits.BinTableHDU, starts: Integers, usable: Booleans) -> tuple[sparse.csr_array, bool]:
    """The symmetric, block-diagonal matrix of the usable data's correlations, without its diagonal.

    With it comes whether the table also correlates any of these rows with data outside that row.
    """
    first, second, value = (columns.numbers(table, name, 1)[:, 0] for name in ("IINDX", "JINDX", "CORR"))
    if not (np.abs(value) <= 1 + 1e-6).all():
        raise TableError("its OI_CORR has a value that is not between -1 and 1")
    low, high = np.minimum(first, second).astype(np.int64), np.maximum(first, second).astype(np.int64)
    _, once = np.unique((low << 32) + high, return_index=True)  # Some writers list both halves of the matrix.
    low, high, value = low[once], high[once], value[once]
    channels, parts, outward = usable.shape[1], [], (low != high) & (value != 0)
    for row, start in enumerate(starts.tolist()):
        span = slice(*np.searchsorted(low, [start, start + channels]))
        inside = (high[span] < start + channels) & (high[span] > low[span])
        outward[span] &= ~inside
        one, other = (index[span][inside] - start + row * channels for index in (low, high))
        parts.append((one, other, value[span][inside] * (usable.flat[one] & usable.flat[other])))
    one, other, value = map(np.concatenate, zip(*parts, strict=True))
    half = sparse.csr_array((value, (one, other)), shape=(usable.size, usable.size))
    own = (starts[:, np.newaxis] + np.arange(channels))[usable]
    return half + half.T, bool(np.isin([low[outward], high[outward]], own).any())
