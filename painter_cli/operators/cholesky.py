"""Positive definite matrices by LAPACK, in their own precision. SciPy's wrappers of these routines hold the GIL."""

import ctypes
import functools
from collections.abc import Callable

import numpy as np
from numba.extending import get_cython_function_address

from painter_cli.arrays import Floats

_PREFIXES = {"f": "s", "d": "d"}  # LAPACK's letters for single and double precision


def factorised(matrix: Floats) -> Floats:
    """A C-ordered matrix, whose lower triangle is replaced by its Cholesky factor. The rest is not touched."""
    return _in_place("potrf", matrix)


def invert_lower(matrix: Floats) -> None:
    """Likewise, replace the lower triangle by that of the inverse."""
    _in_place("potri", factorised(matrix))


def _in_place(routine: str, matrix: Floats) -> Floats:
    _check(matrix, len(matrix))
    size, failed = ctypes.byref(ctypes.c_int(len(matrix))), ctypes.c_int()
    call = _routine(matrix.dtype.char, routine)
    call(b"U", size, matrix.ctypes.data, size, ctypes.byref(failed))  # To Fortran, it is the upper one.
    if failed.value:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return matrix


def inverse_root(matrix: Floats) -> Floats:
    """The lower triangular R for which R^T R is the inverse of a positive definite matrix."""
    root, failed = factorised(np.tril(matrix)), ctypes.c_int()
    size = ctypes.byref(ctypes.c_int(len(root)))
    _routine(root.dtype.char, "trtri", 6)(b"U", b"N", size, root.ctypes.data, size, ctypes.byref(failed))
    return root


def solve_positive(matrix: Floats, vector: Floats) -> Floats:
    """The solution of a positive definite system. The matrix, which is C-ordered, is overwritten."""
    solution, failed = np.array(vector, matrix.dtype), ctypes.c_int()
    size, one = ctypes.byref(ctypes.c_int(len(solution))), ctypes.byref(ctypes.c_int(1))
    _check(matrix, len(solution))
    call = _routine(matrix.dtype.char, "posv", 8)
    call(b"U", size, one, matrix.ctypes.data, size, solution.ctypes.data, size, ctypes.byref(failed))
    if failed.value:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return solution


def _check(matrix: Floats, size: int) -> None:
    if matrix.dtype.char not in _PREFIXES or not matrix.flags.c_contiguous or matrix.shape != (size, size):
        raise ValueError(f"not a square, C-ordered matrix of floats: {matrix.dtype} {matrix.shape}")


@functools.cache
def _routine(precision: str, name: str, arguments: int = 5) -> Callable[..., None]:
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(
        get_cython_function_address("scipy.linalg.cython_lapack", _PREFIXES[precision] + name)
    )
