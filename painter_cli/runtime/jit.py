"""Compilation of kernels by Numba, with a disk cache that can never fail a run."""

import contextlib
import functools
import hashlib
import inspect
import logging
import os
import pickle
import stat
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.cpython.hashing  # Defines symbols that cached code may refer to.
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., Any])

# Every fast-math flag that leaves NaN and infinity alone, so that a diverging solver is still noticed.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function on first use, to run without the GIL. Division by zero gives inf or NaN, as in NumPy.

    The cache follows the function's own file, the files of the kernels that it imports, and the jit modules.
    """
    compiled: Any = numba.njit(**_OPTIONS)(function)
    if compiled is not function:  # It is the same under NUMBA_DISABLE_JIT.
        with contextlib.suppress(OSError):  # With no source file there is no cache.
            compiled._cache = _Cache(function)
    return cast(Function, compiled)


class _Cache(NullCache):
    """One self-contained file for each compiled signature.

    Numba's own cache has an index beside numbered files, which runs that compile at the same time or are killed can
    leave pointing at the wrong code. It also raises when no folder is writable or the disk is full.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._source = Path(inspect.getfile(function))
        kernels = [value.py_func for value in function.__globals__.values() if isinstance(value, Dispatcher)]
        sources = sorted({self._source, *(Path(inspect.getfile(called)) for called in kernels)})
        self._stamp = _stamp(*sources)  # Now, as a file may be upgraded before the function is first called.

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # All that compiled code needs; Numba's full set-up takes 0.15 s more.
        with contextlib.suppress(OSError):
            content = self._path(sig, target_context.codegen()).read_bytes()
            digest, payload = content[:32], content[32:]
            if digest == self._digest(payload):
                return CompileResult._rebuild(target_context, *pickle.loads(payload))
        _announce()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # Addresses that hold in this process only.
            return
        payload = dumps(cres._reduce())
        with contextlib.suppress(OSError):
            self._path(sig, cres.codegen).write_bytes(self._digest(payload) + payload)

    def _digest(self, payload: bytes) -> bytes:
        """A file that is torn, or was made from other source, fails this."""
        return hashlib.sha256(self._stamp + payload).digest()

    def _path(self, signature: Any, codegen: Any) -> Path:
        """The file for this signature and processor."""
        function = self._function
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        key = repr((str(self._source), signature, closure, codegen.magic_tuple(), sys.version, numba.__version__))
        name = f"{self._source.stem}.{function.__name__}.{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"
        return _cache_folder(self._source.parent) / name


@functools.cache
def _announce() -> None:
    logging.getLogger(__name__).info("Compiling the numerical kernels for this machine; this is done once.")


@functools.cache
def _stamp(*sources: Path) -> bytes:
    files = [*sources, *sorted(Path(__file__).parent.glob("jit*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


@functools.cache
def _cache_folder(package: Path) -> Path:
    """The first writable of $NUMBA_CACHE_DIR, __pycache__, the user's cache and a private temporary folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (pathlib's raises)
    folders = [package / "__pycache__"]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        folders.insert(0, Path(chosen).absolute())
    if Path(home).is_absolute() and os.access(Path(home).parent, os.F_OK):
        folders.append(Path(home) / "painter")
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return _private_folder()


def _private_folder() -> Path:
    """A folder in the temporary directory that nobody else can write to, since what it holds is executed."""
    if not hasattr(os, "geteuid"):
        raise PermissionError("the owner of a folder cannot be checked on this system")
    folder = Path(tempfile.gettempdir()) / f"painter-kernels-{os.geteuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.geteuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder
