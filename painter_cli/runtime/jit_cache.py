"""A disk cache of compiled kernels that can never fail a run. This is the one module that uses Numba's private API.

Numba's own cache follows only the date of a kernel's file, and so misses a change to an imported constant. Its index
lies beside numbered files, which runs that compile at the same time or are killed can leave pointing at the wrong
code. It also raises when no folder is writable or the disk is full.
"""

import functools
import hashlib
import logging
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numba.cpython.hashing  # Defines symbols that cached code may refer to.
import numpy as np
from llvmlite import binding, ir
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.cpu import CPUTargetOptions
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from painter_cli.runtime.cache_folder import cache_folder
from painter_cli.runtime.fingerprint import fingerprint

_VERSIONS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
_DIGEST_BYTES = hashlib.sha256().digest_size
_KERNELS: list[Any] = []

# The jit modules hold the compiler's options and the arithmetic of vectors, which no kernel names. They are read now,
# since the package may be upgraded before a kernel is first called.
_COMPILER_SOURCE = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("jit*.py")))


def cached_kernel(function: Callable[..., Any], options: dict[str, Any], report: Callable[[Exception], None]) -> Any:
    """`numba.njit(**options)(function)` with the cache. `report` is told if Numba's insides later prove to differ."""
    if hasattr(CPUTargetOptions, "no_cfunc_wrapper"):  # No kernel is called from C, and that wrapper is slow to build.
        options = options | {"no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    if compiled is not function:  # It is the same under NUMBA_DISABLE_JIT.
        if not isinstance(compiled._cache, NullCache):
            raise TypeError("Numba no longer keeps a function's cache where it did")
        compiled._cache = _Cache(function, report)
        _KERNELS.append(compiled)
    return compiled


def load_cached_kernels() -> None:
    """Load what the cache holds of the kernels defined so far, and compile nothing. Forked processes share the code."""
    for compiled in (each for each in _KERNELS if not each.signatures):
        for signature in compiled._cache.signatures(compiled.targetctx.codegen()):
            compiled.compile(signature)


class _Bitcode:
    """Beside its machine code, a cached kernel has LLVM bitcode, from which a kernel that calls it inlines it.

    Parsing that is half the cost of loading. So until some kernel has to be compiled, an outline stands in for it.
    """

    def __init__(self) -> None:
        self._needed = False
        self._unparsed: list[tuple[Any, bytes]] = []

    def add(self, library: Any, bitcode: bytes) -> None:
        self._unparsed.append((library, bitcode))
        if self._needed:
            self.need()

    def need(self) -> None:
        """Give each kernel its bitcode, whether it is loaded already or later."""
        self._needed = True
        while self._unparsed:
            library, bitcode = self._unparsed.pop()
            library._shared_module = binding.parse_bitcode(bitcode)


_BITCODE = _Bitcode()


def _outline(module: Any) -> bytes:
    """Bitcode that defines the module's public names and holds no code. Numba looks up only the names that it lists."""
    outline, zero = ir.Module(), ir.IntType(8)(0)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.linkage.name not in ("internal", "private"):
            ir.GlobalVariable(outline, zero.type, value.name).initializer = zero
    return binding.parse_assembly(str(outline)).as_bitcode()


class _Cache(NullCache):
    """One self-contained file for each compiled signature."""

    def __init__(self, function: Callable[..., Any], report: Callable[[Exception], None]) -> None:
        self._function, self._report = function, report
        self._source = Path(function.__code__.co_filename)
        self._name = f"{self._source.stem}.{function.__name__}"

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        if (compiled := self._attempt(self._load, *arguments, **keywords)) is None:
            _announce()
            self._attempt(_BITCODE.need)
        return compiled

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        self._attempt(self._save, *arguments, **keywords)

    def signatures(self, codegen: Any) -> Iterator[Any]:
        """Those for which there is a sound file."""
        for path in self._folder.glob(f"{self._name}.*.kernel"):
            with suppress(Exception):  # A file that other versions of the libraries wrote may not even unpickle.
                signature = pickle.loads(self._read(path))[1].argtypes
                if path == self._path(signature, codegen):
                    yield signature

    def _attempt(self, action: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        try:
            with suppress(OSError):  # No sound file is there yet, or there is nowhere to write it.
                return action(*arguments, **keywords)
        except Exception as error:
            self._report(error)
        return None

    def _load(self, signature: Any, context: Any) -> Any:
        payload = self._read(self._path(signature, context.codegen()))
        rtsys.initialize(context)  # This is all that compiled code needs; Numba's full set-up takes 0.15 s more.
        (name, kind, (machine_code, bitcode)), *parts, outline = pickle.loads(payload)
        compiled = CompileResult._rebuild(context, (name, kind, (machine_code, outline)), *parts)
        _BITCODE.add(compiled.library, bitcode)
        return compiled

    def _read(self, path: Path) -> bytes:
        content = path.read_bytes()
        digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if digest != self._digest(payload):
            raise OSError(f"{path} is torn or out of date")
        return payload

    def _save(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # Those are addresses, which hold in this process only.
            # Loading an inlined function's environment imports its module. One that holds no constants is never read.
            *parts, environments = compiled._reduce()
            outline = _outline(compiled.library._shared_module)
            payload = dumps((*parts, tuple(each for each in environments if each.consts), outline))
            self._path(signature, compiled.codegen).write_bytes(self._digest(payload) + payload)

    def _digest(self, payload: bytes) -> bytes:
        """A file that is torn, or was compiled from other code or constants, fails this."""
        return hashlib.sha256(_COMPILER_SOURCE + fingerprint(self._function) + payload).digest()

    def _path(self, signature: Any, codegen: Any) -> Path:
        """The file for these types of arguments, this processor and these libraries."""
        function, source = self._function, self._source
        closure = fingerprint(tuple(cell.cell_contents for cell in function.__closure__ or ()))
        fields = [getattr(kind, "fields", None) for kind in signature]  # A named tuple's type does not print them.
        switches = [getattr(numba.config, name, None) for name in ("BOUNDSCHECK", "OPT")]
        key = repr(
            (source, function.__qualname__, closure, signature, fields, codegen.magic_tuple(), switches, _VERSIONS)
        )
        return self._folder / f"{self._name}.{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"

    @property
    def _folder(self) -> Path:
        return cache_folder(self._source.parent)


@functools.cache
def _announce() -> None:
    logging.getLogger(__name__).info("Compiling the numerical kernels for this machine; later runs reuse them.")
