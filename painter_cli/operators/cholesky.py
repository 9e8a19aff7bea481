"""Positive definite matrices by LAPACK. SciPy's Python wrappers of the same routines hold the GIL."""

import ctypes
import functools
from collections.abc import Callable

import numpy as np
from numba.extending import get_cython_function_address

from painter_cli.arrays import Floats


def factorised(matrix: Floats) -> Floats:
    """A C-ordered float64 matrix, whose lower triangle is replaced by its Cholesky factor. The rest is not touched."""
    return _in_place("dpotrf", matrix)


def invert_lower(matrix: Floats) -> None:
    """Likewise, replace the lower triangle by that of the inverse."""
    _in_place("dpotri", factorised(matrix))


def _in_place(routine: str, matrix: Floats) -> Floats:
    _check(matrix, len(matrix))
    size, failed = ctypes.byref(ctypes.c_int(len(matrix))), ctypes.c_int()
    _routine(routine)(b"U", size, matrix.ctypes.data, size, ctypes.byref(failed))  # To Fortran, it is the upper one.
    if failed.value:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return matrix


def inverse_root(matrix: Floats) -> Floats:
    """The lower triangular R for which R^T R is the inverse of a positive definite matrix."""
    root, failed = np.tril(factorised(np.array(matrix, np.float64))), ctypes.c_int()
    size = ctypes.byref(ctypes.c_int(len(root)))
    _routine("dtrtri", 6)(b"U", b"N", size, root.ctypes.data, size, ctypes.byref(failed))
    return root


def solve_positive(matrix: Floats, vector: Floats) -> Floats:
    """The solution of a positive definite system. The matrix, C-ordered and float64, is overwritten."""
    solution, failed = np.array(vector, np.float64), ctypes.c_int()
    size, one = ctypes.byref(ctypes.c_int(len(solution))), ctypes.byref(ctypes.c_int(1))
    _check(matrix, len(solution))
    _routine("dposv", 8)(b"U", size, one, matrix.ctypes.data, size, solution.ctypes.data, size, ctypes.byref(failed))
    if failed.value:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return solution


def _check(matrix: Floats, size: int) -> None:
    if matrix.dtype != np.float64 or not matrix.flags.c_contiguous or matrix.shape != (size, size):
        raise ValueError(f"not a square, C-ordered float64 matrix: {matrix.dtype} {matrix.shape}")


@functools.cache
def _routine(name: str, arguments: int = 5) -> Callable[..., None]:
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(
        get_cython_function_address("scipy.linalg.cython_lapack", name)
    )
