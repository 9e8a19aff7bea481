"""A process that loads the libraries and the kernels once, and starts each job of a batch as a copy of itself.

The server never opens a job's files, so every job begins from the same state. For each job it forks a watcher, which
forks the job and reports its exit code. Both join a process group that ends with the job's block or with the batch.
"""

import atexit
import gc
import importlib
import os
import runpy
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe
from pathlib import Path

from painter_cli.batch.process import PYTHON, Child, tethered, tethered_group

# These are the command and the slow imports that most of its runs come to. A job imports any other by itself.
_PRELOADED = (
    *("painter_cli.cli.reconstruct", "painter_cli.config.load", "painter_cli.pipeline.run"),
    *("painter_cli.operators.wavelets", "finufft", "psutil", "scipy.spatial", "tqdm"),
)


class ForkServer:
    """Starts its process for the first job, and another if that one is killed. Any thread may launch a job."""

    def __init__(self) -> None:
        self._stack, self._lock = ExitStack(), threading.Lock()
        self._server: tuple[subprocess.Popen[bytes], socket.socket] | None = None

    @contextmanager
    def launch(self, command: Sequence[str], output: Path) -> Iterator[Child]:
        """The same as `process.launch_afresh`, without the wait for the libraries."""
        ours, theirs = Pipe()
        with ours, tethered_group() as group:
            output.write_bytes(b"")
            with theirs, self._lock:
                if not self._server or self._server[0].poll() is not None:
                    self._server = self._start()
                socket.send_fds(self._server[1], [b"j"], [theirs.fileno()])
            ours.send((list(command), output.absolute(), group))
            yield _Forked(ours, group)

    def close(self) -> None:
        self._server = None
        self._stack.close()

    def _start(self) -> tuple[subprocess.Popen[bytes], socket.socket]:
        ours, theirs = socket.socketpair()
        self._stack.enter_context(ours)
        with theirs:
            command = [*PYTHON, __name__, str(theirs.fileno())]
            silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            return self._stack.enter_context(tethered(command, pass_fds=[theirs.fileno()], **silent)), ours


@dataclass(frozen=True)
class _Forked:
    """A job, as seen through the pipe to its watcher."""

    pipe: Connection
    group: int

    def wait(self, timeout: float) -> int:
        if not self.pipe.poll(timeout):
            raise subprocess.TimeoutExpired("job", timeout)
        try:
            return self.pipe.recv()
        except (EOFError, OSError):  # The watcher is gone, so the job is about to be killed with its group.
            return -signal.SIGKILL

    def terminate(self) -> None:
        with suppress(OSError):
            self.pipe.send("stop")  # A job that has not yet joined the group misses the signal, and reads this.
            os.killpg(self.group, signal.SIGTERM)


def _serve(requests: socket.socket) -> Connection:
    """Returns only in a new watcher, with its pipe to the batch."""
    gc.disable()
    for module in _PRELOADED:
        with suppress(Exception):  # A job that needs the module will fail in the same way, and has a log to say why.
            importlib.import_module(module)
    signal.signal(signal.SIGCHLD, _reap)
    while descriptors := socket.recv_fds(requests, 1, 1)[1]:
        with suppress(Exception):  # An earlier job may have compiled more kernels.
            importlib.import_module("painter_cli.runtime.jit_cache").load_cached_kernels()
        gc.freeze()  # A job's garbage collector would otherwise write to every shared page, and so copy it.
        pipe = Connection(descriptors[0])
        if not os.fork():
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            requests.close()
            gc.enable()
            return pipe
        pipe.close()
    sys.exit()


def _reap(*_: object) -> None:
    """Clear away the watchers that have ended. Their jobs' CPU time then counts as the batch's."""
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def _watch(pipe: Connection) -> tuple[list[str], Path]:
    """Returns only in the new job, with its command and the file for what it prints."""
    try:
        command, output, group = pipe.recv()
        os.setpgid(0, group)
        if pipe.poll():
            os._exit(0)
        if job := os.fork():
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            pipe.send(os.waitstatus_to_exitcode(os.waitpid(job, 0)[1]))
            os._exit(0)
    except (EOFError, OSError):  # The batch has given the job up.
        os._exit(1)
    pipe.close()
    return command, output


def _run(command: list[str], output: Path) -> None:
    """Do as `python -m` would, in the folder of `output`."""
    with output.open("wb") as stream:
        for printed in (sys.stdout, sys.stderr):
            os.dup2(stream.fileno(), printed.fileno())
    os.chdir(output.parent)
    sys.argv[:] = command
    try:
        runpy.run_module(command[0], run_name="__main__", alter_sys=True)
    except SystemExit as end:
        if not isinstance(end.code, int):
            raise
        # Python's own exit would also take every module apart, which copies the pages that are shared with the server.
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(end.code)


if __name__ == "__main__":
    _run(*_watch(_serve(socket.socket(fileno=int(sys.argv[1])))))
