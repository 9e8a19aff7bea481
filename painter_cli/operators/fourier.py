"""The Fourier transform F of one plane at scattered frequencies.

(F x)_m = sum x[j, i] exp(-2 pi i (fy_m (j - size // 2) + fx_m (i - size // 2))), with frequencies given as
(sample, 2) rows of (fy, fx) in cycles a pixel. Those beyond Nyquist wrap, as the formula says.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.errors import InputError
from painter_cli.operators.fourier_exact import ExactPlan, band_of, band_rank
from painter_cli.operators.fourier_gridded import FinufftPlan, NfftPlan, radians

_CACHED = 256_000  # Entries of an exact plan's tables beyond which they leave the cache.
_DIRECT_LIMIT = 1024  # Samples up to which transform_once sums directly, and so does not load FINUFFT.


class FourierPlan(Protocol):
    """F for fixed frequencies and size. Different plans may be used from different threads."""

    name: str

    def forward(self, image: Floats) -> Complexes:
        """F x: float32 (y, x) -> complex128 (sample,)."""

    def adjoint(self, values: Complexes) -> Floats:
        """Re(F^H v): complex (sample,) -> float32 (y, x)."""


_PLANS: dict[str, Callable[[Floats, int], FourierPlan]] = {"dft": ExactPlan, "finufft": FinufftPlan, "nfft": NfftPlan}


def make_plan(frequency: Floats, size: int, transform: str = "auto") -> FourierPlan:
    """Plan F for a (size, size) image; `transform` is "auto", "dft", "finufft" or "nfft"."""
    frequency = _checked(frequency)
    return _PLANS[_resolve(len(frequency), size, band_of(frequency), transform)](frequency, size)


def plan_bytes(samples: int, size: int, band: float, transform: str = "auto") -> int:
    """The memory that a plan holds between calls; `band` is its highest frequency in cycles a pixel."""
    name = _resolve(samples, size, band, transform)
    if name == "dft":
        return (16 * samples + 4 * size) * band_rank(size, band) + 16 * samples
    if name == "finufft":
        return 32 * samples + 30_000
    grid = 2 << (size - 1).bit_length()
    return 32 * (grid**2 + size**2) + 224 * samples


def transform_once(image: Floats, frequency: Floats) -> Complexes:
    """F x in double precision, to 1e-9 of the flux, for a (y, x) image of any shape: complex128 (sample,)."""
    frequency = _checked(frequency)
    if len(frequency) > _DIRECT_LIMIT:
        import finufft

        (y, x), modes = radians(frequency), image.astype(np.complex128, order="C")
        return finufft.nufft2d2(y, x, modes, eps=1e-11, isign=-1, nthreads=1, upsampfac=2.0)
    along_y, along_x = (_waves(length, own) for length, own in zip(image.shape, frequency.T, strict=True))
    rows = (np.asarray(image, np.float64) @ along_x.view(np.float64)).view(np.complex128)
    return np.einsum("jm,jm->m", rows, along_y)


def _waves(length: int, frequency: Floats) -> Complexes:
    """exp(-2 pi i f (pixel - length // 2)), (pixel, sample). Each pass doubles the rows that are known."""
    waves = np.empty((length, len(frequency)), np.complex128)
    waves[0], step, known = np.exp(2j * np.pi * (length // 2) * frequency), np.exp(-2j * np.pi * frequency), 1
    while known < length:
        np.multiply(waves[: min(known, length - known)], step, out=waves[known : 2 * known])
        step, known = step * step, 2 * known
    return waves


def _resolve(samples: int, size: int, band: float, transform: str) -> str:
    """The faster plan by a fixed model, in ns for a forward and an adjoint transform (benchmarks/kernels.py)."""
    if transform != "auto":
        return transform
    rank = band_rank(size, band)
    exact = samples * (0.19 * rank**2 + 3 * rank) + size**2 * (1 + 0.06 * rank)
    gridded = 30_000 + 34 * size**2 + 180 * samples
    return "dft" if exact <= gridded and samples * rank <= _CACHED else "finufft"


def _checked(frequency: Floats) -> Floats:
    """The C libraries crash on a frequency that is not finite."""
    if not np.isfinite(frequency).all():
        raise InputError("a spatial frequency is not finite")
    return np.asarray(frequency, np.float64)
