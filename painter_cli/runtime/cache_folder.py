"""Where compiled kernels are kept."""

import contextlib
import functools
import os
import stat
import tempfile
from pathlib import Path


@functools.cache
def cache_folder(package: Path) -> Path:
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
