"""The union of orthogonal wavelet bases W of the spatial prior, for one plane at a time."""

import math
import threading
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pywt

from painter_cli.arrays import Floats
from painter_cli.errors import ConfigError
from painter_cli.operators import wavelets_kernels as kernels


class WaveletBases:
    """Periodized 2-D transforms of a (size, size) image, zero-padded to (P, P), so that W^T W = I for each basis.

    Bases with the same filters, such as haar and db1, are held once; `weights` gives each one's share of the names.
    Coefficients are float32 of `shape`, (basis, P, P). The coarsest band, which is never penalised, is the corner
    [:P >> levels, :P >> levels]. One object serves any number of threads.
    """

    def __init__(self, names: Sequence[str], size: int, levels: int = 4) -> None:
        if not names:
            raise ConfigError("regularization.wavelets: the list is empty; name at least one basis, such as db4")
        counts = Counter(_filters(name) for name in names)
        multiple = max(16, 2**levels)
        padded = math.ceil(size / multiple) * multiple
        self.weights = np.array(list(counts.values())) / len(names)
        self.shape = (len(counts), padded, padded)
        self._size, self._coarse = size, padded >> levels
        self._tables = kernels.make_tables([np.array(pair) for pair in counts], padded, levels)
        self._local = threading.local()

    def analyse(self, image: Floats) -> Floats:
        """W x for each basis: (y, x) -> (basis, P, P)."""
        work, coefficients = self._work(), np.empty(self.shape, np.float32)
        work[kernels.IMAGE, : self._size, : self._size] = image
        for basis, tables in enumerate(zip(*self._tables, strict=True)):
            kernels.transform(work, *tables, kernels.ANALYSIS)
            coefficients[basis] = work[kernels.COEFFICIENTS, :, : self.shape[2]]
        return coefficients

    def synthesise(self, coefficients: Floats) -> Floats:
        """The weighted sum of W^T c over the bases, which undoes `analyse`: (basis, P, P) -> float32 (y, x)."""
        work, image = self._work(), np.zeros((self._size, self._size), np.float32)
        for own, weight, taps, length, rows in zip(coefficients, self.weights, *self._tables, strict=True):
            work[kernels.COEFFICIENTS, :, : self.shape[2]] = own
            kernels.transform(work, taps, length, rows, kernels.SYNTHESIS)
            image += np.float32(weight) * work[kernels.COEFFICIENTS, : self._size, : self._size]
        return image

    def step(self, image: Floats, state: Floats, threshold: float, relaxation: float, rho: float, pull: Floats) -> None:
        """One ADMM update of the coefficients t and their scaled multiplier u, which `state` holds as a = t + u.

        For each basis, in place:
            t = soft(a);  a += relaxation (W x - t);  t' = soft(a);  pull += rho weight W^T (2 t' - a)
        All arrays are contiguous float32: `image` and `pull` (y, x), `state` (basis, P, P).
        """
        if not image.shape == pull.shape == (self._size, self._size) or state.shape != self.shape:
            raise ValueError(f"arrays of shapes {image.shape}, {state.shape} and {pull.shape} do not fit these bases")
        settings = float(threshold), float(relaxation), float(rho)
        kernels.fused_step(self._work(), *self._tables, self.weights, image, state, *settings, pull)

    def norm(self, image: Floats) -> float:
        """The weighted l1 norm of the penalised coefficients of a (y, x) image."""
        coefficients = self.analyse(image)
        coefficients[:, : self._coarse, : self._coarse] = 0
        return float(self.weights @ np.abs(coefficients, out=coefficients).sum(axis=(1, 2)))

    def _work(self) -> Floats:
        """This thread's scratch space."""
        if not hasattr(self._local, "work"):
            self._local.work = kernels.make_work(self.shape[2])
        return self._local.work


def _filters(name: str) -> tuple[tuple[float, ...], ...]:
    """The low-pass and high-pass synthesis filters, rounded so that equal ones from different tables compare equal."""
    advice = "use haar, db1 to db38, sym2 to sym20 or coif1 to coif17"
    try:
        wavelet = pywt.Wavelet(name)
    except (TypeError, ValueError):
        raise ConfigError(f"regularization.wavelets: {name!r} is not a discrete wavelet; {advice}") from None
    pair = np.array([wavelet.rec_lo, wavelet.rec_hi])
    # Judged by the filter itself: PyWavelets calls dmey orthogonal, which it is only to 0.2 %.
    overlaps = np.correlate(pair[0], pair[0], "full")[pair.shape[1] - 1 :: 2]
    if not np.allclose(overlaps, np.arange(len(overlaps)) == 0, rtol=0, atol=1e-8):
        raise ConfigError(f"regularization.wavelets: {name!r} is not orthogonal; {advice}")
    return tuple(map(tuple, pair.astype(np.float32).tolist()))
