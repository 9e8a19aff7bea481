"""Child processes that keep to a time limit and never outlive their parent."""

import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

PYTHON = (sys.executable, "-P", "-m")
GRACE_SECONDS = 10.0
"""Time for a child to save its checkpoint, between SIGTERM and SIGKILL."""


class Stopped(Exception):
    """The child was ended because its result is no longer wanted."""


@contextmanager
def tethered(command: Sequence[str], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    """Start `command`, which dies with its descendants when the block ends or this process does, even by SIGKILL.

    It joins the process group of a shell that waits on a pipe from us, and kills the group when the pipe closes.
    """
    watch = ["/bin/sh", "-c", "trap '' TERM INT HUP; read _; kill -s KILL 0"]
    with (
        subprocess.Popen(watch, stdin=subprocess.PIPE, process_group=0) as guard,
        subprocess.Popen(command, stdin=subprocess.DEVNULL, process_group=guard.pid, **options) as child,
    ):
        try:
            yield child
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(guard.pid, signal.SIGKILL)


def supervise(command: Sequence[str], output: Path, time_limit: float | None, unwanted: Callable[[], bool]) -> int:
    """Run `command` in the folder of `output`, which gets all that it prints, and return its exit code.

    Raises TimeoutError after `time_limit` seconds, and Stopped once `unwanted()` is true.
    """
    deadline = time.monotonic() + (time_limit or math.inf)
    with output.open("wb") as stream, tethered(command, cwd=output.parent, stdout=stream, stderr=stream) as child:
        while time.monotonic() < deadline and not unwanted():
            with suppress(subprocess.TimeoutExpired):
                return child.wait(0.1)
        child.terminate()
        with suppress(subprocess.TimeoutExpired):
            if child.wait(GRACE_SECONDS) == 0:
                return 0
    raise Stopped if unwanted() else TimeoutError


def describe_exit(code: int) -> str:
    """Words for a `returncode`, which is negative after a signal."""
    if code >= 0:
        return f"ended with exit code {code}"
    hint = "; was the machine out of memory?" if -code == signal.SIGKILL else ""
    return f"was killed by signal {-code} ({signal.strsignal(-code)}){hint}"
