"""Child processes that keep to a time limit and never outlive their parent."""

import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

PYTHON = (sys.executable, "-P", "-m")
GRACE_SECONDS = 10.0
"""Time for a child to save its checkpoint, between SIGTERM and SIGKILL."""


class Stopped(Exception):
    """The child was ended because its result is no longer wanted."""


class Child(Protocol):
    """The part of `subprocess.Popen` that `supervise` needs."""

    def wait(self, timeout: float) -> int: ...

    def terminate(self) -> None: ...


Launch = Callable[[Sequence[str], Path], AbstractContextManager[Child]]
"""Starts a job as `launch_afresh` does."""


@contextmanager
def tethered_group() -> Iterator[int]:
    """A process group whose members die when the block ends or this process does, even by SIGKILL.

    It is led by a shell that waits on a pipe from us, and kills the group when the pipe closes.
    """
    watch = ["/bin/sh", "-c", "trap '' TERM INT HUP; read _; kill -s KILL 0"]
    with subprocess.Popen(watch, stdin=subprocess.PIPE, process_group=0) as guard:
        try:
            yield guard.pid
        finally:
            _kill(guard.pid)


@contextmanager
def tethered(command: Sequence[str], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    """Start `command` in a tethered group, so that it dies with its descendants when the block ends."""
    with (
        tethered_group() as group,
        subprocess.Popen(command, stdin=subprocess.DEVNULL, process_group=group, **options) as child,
    ):
        try:
            yield child
        finally:
            _kill(group)  # The end of the block waits for the child.


def _kill(group: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)


@contextmanager
def launch_afresh(command: Sequence[str], output: Path) -> Iterator[Child]:
    """Start `python -m` with `command`, tethered, in the folder of `output`, which gets all that it prints."""
    with (
        output.open("wb") as stream,
        tethered([*PYTHON, *command], cwd=output.parent, stdout=stream, stderr=stream) as child,
    ):
        yield child


def supervise(launched: AbstractContextManager[Child], time_limit: float | None, unwanted: Callable[[], bool]) -> int:
    """Follow a child to its end, and return its exit code.

    Raises TimeoutError after `time_limit` seconds, and Stopped once `unwanted()` is true.
    """
    deadline = time.monotonic() + (time_limit or math.inf)
    with launched as child:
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
