"""Compilation of kernels by Numba."""

import functools
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

logger = logging.getLogger(__name__)

# Every fast-math flag that leaves NaN and infinity alone, so that a diverging solver is still noticed.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
# A kernel that another calls is inlined. A call would bind to one copy of it when both are newly compiled and to
# another when they come from the cache, and the two can round differently.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "forceinline": True}


def kernel(function: Function) -> Function:
    """Compile a function on first use, to run without the GIL. Division by zero gives inf or NaN, as in NumPy.

    The machine code is kept on disk until the function, or a constant or kernel that it uses, changes. That cache
    reaches into Numba; with a version that it does not fit, the kernel is compiled in every run.
    """
    try:
        from painter_cli.runtime.jit_cache import cached_kernel

        return cast(Function, cached_kernel(function, _OPTIONS, _warn_of_no_cache))
    except Exception as error:
        _warn_of_no_cache(error)
        return cast(Function, numba.njit(**_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Like `kernel`, for a function that only kernels call. It takes a fraction of the time to compile."""
    try:
        from painter_cli.runtime.jit_subroutine import linked_subroutine

        return cast(Function, linked_subroutine(function, _OPTIONS))
    except Exception as error:
        logger.debug("Subroutines are compiled as kernels: %r", error)
        return kernel(function)


def _warn_of_no_cache(error: Exception) -> None:
    logger.debug("The kernel cache failed: %r", error)
    _warn_once()


@functools.cache
def _warn_once() -> None:
    logger.warning(
        "the cache of compiled kernels does not work with Numba %s, so every run compiles them; "
        "the results are the same, and a newer painter or an older Numba will start faster",
        numba.__version__,
    )
