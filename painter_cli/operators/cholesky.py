"""The inverse of a positive definite matrix by LAPACK. SciPy's Python wrappers of the same routines hold the GIL."""

import ctypes
import functools
from collections.abc import Callable

import numpy as np
from numba.extending import get_cython_function_address

from painter_cli.arrays import Floats


def invert_lower(matrix: Floats) -> None:
    """Replace the lower triangle of a C-ordered float64 matrix by that of its inverse. The rest is not touched."""
    if matrix.dtype != np.float64 or not matrix.flags.c_contiguous or matrix.shape != (len(matrix),) * 2:
        raise ValueError(f"not a square, C-ordered float64 matrix: {matrix.dtype} {matrix.shape}")
    size, failed = ctypes.c_int(len(matrix)), ctypes.c_int()
    for name in ("dpotrf", "dpotri"):  # To Fortran, this triangle is the upper one.
        _routine(name)(b"U", ctypes.byref(size), matrix.ctypes.data, ctypes.byref(size), ctypes.byref(failed))
        if failed.value:
            raise np.linalg.LinAlgError("the matrix is not positive definite")


@functools.cache
def _routine(name: str) -> Callable[..., None]:
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(
        get_cython_function_address("scipy.linalg.cython_lapack", name)
    )
