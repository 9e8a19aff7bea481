"""Fourier plans that interpolate an oversampled FFT: FINUFFT, and the optional NFFT library."""

import threading
import weakref
from typing import Any

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.errors import ConfigError

_FFTW_PLANNER = threading.RLock()  # The NFFT library makes and frees FFTW plans with no lock of its own.


def radians(frequency: Floats) -> Floats:
    """FINUFFT's coordinates, (axis y or x, sample), in [-pi, pi]."""
    return np.ascontiguousarray(2 * np.pi * (frequency - np.round(frequency)).T)


def rough_adjoint(values: Complexes, frequency: Floats, size: int) -> Floats:
    """Re(F^H v) to under 1 % of its peak, float32 (y, x): enough to find the peaks of a large map, and much faster.

    The `size` is a multiple of 4. The map is real, so its two halves are made as the two parts of one complex map.
    """
    import finufft

    y, x = radians(frequency)
    turn = np.exp(1j * y * (size // 4))
    lower, upper = values * turn.conj() / 2, values * turn / 2
    packed = np.append(lower + 1j * upper, lower.conj() + 1j * upper.conj()).astype(np.complex64)
    y, x = (np.append(axis, -axis).astype(np.float32) for axis in (y, x))
    both = finufft.nufft2d1(y, x, packed, (size // 2, size), eps=1e-3, nthreads=1, upsampfac=1.25)
    return np.concatenate([both.real, both.imag])


class FinufftPlan:
    """A FourierPlan good to about 1e-6 of the flux. In single precision the error would grow with the size."""

    name = "finufft"

    def __init__(self, frequency: Floats, size: int) -> None:
        import finufft

        self._plan = finufft.Plan(2, (size, size), eps=1e-6, isign=-1, nthreads=1, upsampfac=1.25)
        self._plan.setpts(*radians(frequency))

    def forward(self, image: Floats) -> Complexes:
        return self._plan.execute(image.astype(np.complex128, order="C"))

    def adjoint(self, values: Complexes) -> Floats:
        return self._plan.execute_adjoint(np.ascontiguousarray(values, np.complex128)).real.astype(np.float32)


class NfftPlan:
    """A FourierPlan by the library that the paper used, good to about 1e-7 of the flux."""

    name = "nfft"

    def __init__(self, frequency: Floats, size: int) -> None:
        if size % 2:
            raise ConfigError(f'solver.transform = "nfft" needs an even image.size, not {size}')
        try:
            import pyNFFT3
        except (ImportError, OSError, RuntimeError) as error:
            raise ConfigError(
                f'solver.transform = "nfft" needs pyNFFT3 ({error}): install painter-cli[nfft], or use "auto"'
            ) from error
        self._size = size
        self._set_threads = getattr(pyNFFT3._nfftlib, "omp_set_num_threads", None)
        nodes = frequency - np.round(frequency)
        nodes[nodes >= 0.5] = -0.5  # The library aborts the process on a node outside [-0.5, 0.5).
        with _FFTW_PLANNER:
            self._use_one_thread()
            flags = pyNFFT3.FFTW_ESTIMATE | pyNFFT3.FFTW_DESTROY_INPUT  # A measured plan would depend on timing.
            self._plan = pyNFFT3.NFFT(np.array([size, size], np.int32), len(nodes), m=4, f2=flags)
            self._plan.x = np.ascontiguousarray(nodes)
        weakref.finalize(self, _free, self._plan)

    def forward(self, image: Floats) -> Complexes:
        self._use_one_thread()
        self._plan.fhat = image.astype(np.complex128, order="C").reshape(self._size**2)
        self._plan.trafo()
        return self._plan.f

    def adjoint(self, values: Complexes) -> Floats:
        self._use_one_thread()
        self._plan.f = np.ascontiguousarray(values, np.complex128).reshape(self._plan.M)
        self._plan.adjoint()
        return self._plan.fhat.real.astype(np.float32).reshape(self._size, self._size)

    def _use_one_thread(self) -> None:
        """OpenMP keeps this setting for each calling thread."""
        if self._set_threads is not None:
            self._set_threads(1)


def _free(plan: Any) -> None:
    with _FFTW_PLANNER:
        plan.finalize_plan()
