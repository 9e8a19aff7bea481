"""Functions that only kernels call, which are compiled as a part of each kernel that calls them.

Numba would give such a function a wrapper for Python, optimise it and turn it into machine code, and then do the last
two again in each of its callers and in theirs. Here it is only translated, and the kernel at the top does the rest.
"""

import functools
from collections.abc import Callable
from typing import Any

from numba import njit, types
from numba.core import compiler
from numba.core.registry import cpu_target
from numba.extending import intrinsic


def linked_subroutine(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """What a kernel can call, with positional arguments, in place of `numba.njit(**options)(function)`."""
    flags = cpu_target.options.parse_as_flags(compiler.Flags(), options | {"nopython": True})
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True

    @functools.cache
    def translate(kinds: tuple[Any, ...]) -> Any:
        library = cpu_target.target_context.codegen().create_library(function.__qualname__)
        # Should Numba rename these steps, it will carry them out, which costs only time.
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        contexts = cpu_target.typing_context, cpu_target.target_context
        return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library)

    def typer(typing_context: Any, *given: Any) -> Any:
        kinds = tuple(map(types.unliteral, given))
        try:
            translated = translate(kinds)
        except (AttributeError, TypeError):  # This Numba has other insides, so it is left to go its own, slower way.
            (whole := njit(**options)(function)).compile(kinds)
            translated = whole.overloads[kinds]

        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [builder.extract_value(arguments[0], index) for index in range(len(kinds))]
            context.add_linking_libs([translated.library])
            return context.call_internal(builder, translated.fndesc, translated.signature, values)

        return translated.signature.return_type(types.StarArgTuple(kinds)), lower

    typer.__name__, typer.__doc__ = function.__name__, function.__doc__
    callee: Any = intrinsic(typer)
    callee.__wrapped__ = function
    return callee
