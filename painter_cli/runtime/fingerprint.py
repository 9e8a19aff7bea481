"""A digest of all that Numba builds into a kernel: its code, and the constants and functions that it names.

It is taken from the objects in memory and not from their files. So it follows a constant through any number of imports,
and is blind to comments, line numbers and the rest of a file.
"""

import enum
import hashlib
import re
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# What these hold is known by its name, since the cache also follows their versions.
_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy"}


def fingerprint(value: Any) -> bytes:
    """The same in every process, for as long as `value` would compile to the same code."""
    return hashlib.sha256("\0".join(_describe(value, (), [])).encode(errors="backslashreplace")).digest()


def _describe(value: Any, names: tuple[str, ...], seen: list[Any]) -> Iterator[str]:
    """`names` are those in the code that uses `value`, and so cover the attributes that it may take from a module."""
    value = getattr(value, "__dict__", {}).get("__wrapped__", value)  # A kernel or an intrinsic wraps a function.
    if isinstance(value, FunctionType) and not _in_library(value.__module__):
        yield from _describe_function(value, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if not _in_library(value.__name__):
            for name in (name for name in names if name in vars(value)):  # Modules may refer to one another.
                yield from _describe(vars(value)[name], tuple(other for other in names if other != name), seen)
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames, value.co_argcount))
        yield from _describe(value.co_consts, names, seen)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, value.strides, hashlib.sha256(value.tobytes()).digest()))
    elif isinstance(value, tuple | list):
        yield repr((len(value), getattr(value, "_fields", None)))
        for item in value:
            yield from _describe(item, names, seen)
    elif isinstance(value, set | frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, enum.EnumMeta):
        yield repr(value.__members__)
    else:
        yield repr((type(value), getattr(value, "_fields", None))) + re.sub(r" at 0x[0-9a-fA-F]+>", ">", repr(value))


def _describe_function(function: FunctionType, seen: list[Any]) -> Iterator[str]:
    if function in seen:
        yield f"function {seen.index(function)}"
        return
    seen.append(function)
    names = tuple(sorted(set(_names(function.__code__))))
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    defaults = [function.__defaults__, sorted((function.__kwdefaults__ or {}).items())]
    used = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    yield from _describe([function.__code__, closure, defaults, used], names, seen)


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that the code names, with those of the functions defined within it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _in_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
