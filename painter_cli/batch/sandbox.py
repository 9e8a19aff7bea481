"""A second process in which to open strange files, so that one which crashes or hangs the reader costs only itself."""

import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any, TypeVar

from painter_cli.batch.process import PYTHON, describe_exit, tethered
from painter_cli.errors import PainterError

T = TypeVar("T")


class Crashed(PainterError):
    """A call in the sandbox died or hung."""


class Sandbox:
    """Starts its process at the first call, and another after a crash."""

    def __init__(self) -> None:
        self._stack = ExitStack()
        self._link: tuple[subprocess.Popen[bytes], Connection] | None = None

    def call(self, seconds: float, function: Callable[..., T], *arguments: Any) -> T:
        """`function(*arguments)`, given `seconds` to finish. Whatever it raises arrives as a PainterError."""
        self.ask(function, *arguments)
        return self.answer(seconds)

    def ask(self, function: Callable[..., Any], *arguments: Any) -> None:
        """The first half of `call`, so that several sandboxes can work at once."""
        _, pipe = self._link = self._link or self._start()
        with suppress(OSError):  # The child has died, which `answer` will report.
            pipe.send((function, arguments))

    def answer(self, seconds: float) -> Any:
        assert self._link
        child, pipe = self._link
        try:
            if not pipe.poll(seconds):
                self.close()
                raise Crashed(f"the reader did not finish in {seconds:.0f} s")
            answer = pipe.recv()
        except (EOFError, OSError):
            code = child.wait()
            self.close()
            raise Crashed(f"the reader {describe_exit(code)}") from None
        if isinstance(answer, PainterError):
            raise answer
        return answer

    def close(self) -> None:
        self._link = None
        self._stack.close()

    def _start(self) -> tuple[subprocess.Popen[bytes], Connection]:
        ours, theirs = Pipe()
        self._stack.enter_context(ours)
        with theirs:
            command = [*PYTHON, __name__, str(theirs.fileno())]
            silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            return self._stack.enter_context(tethered(command, pass_fds=[theirs.fileno()], **silent)), ours


def _serve(pipe: Connection) -> None:
    while True:
        function, arguments = pipe.recv()
        try:
            pipe.send(function(*arguments))
        except PainterError as error:
            pipe.send(error)
        except Exception as error:
            pipe.send(PainterError(f"the reader failed: {type(error).__name__}: {error}"))


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
