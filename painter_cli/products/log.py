"""The log of a run, collected as it goes and written beside the cube."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from painter_cli.atomic import atomic_write

OPENING = "painter"
"""The first word of every log."""

_OPEN: ContextVar[tuple["RunLog", ...]] = ContextVar("logs", default=())


class RunLog(logging.Handler):
    """Keeps what the package logs from this run and its workers. Runs in other threads stay out of it."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.text = ""

    def emit(self, record: logging.LogRecord) -> None:
        if self in _OPEN.get():
            self.text += f"{log_line(record)}\n"

    def follow(self, earlier: Path) -> None:
        """Begin with the log of the run that this one carries on, if it can be read."""
        with suppress(OSError):
            self.text = earlier.read_text("utf-8", errors="replace") + self.text


def log_line(record: logging.LogRecord) -> str:
    return f"{'warning: ' * (record.levelno == logging.WARNING)}{record.getMessage()}"


def write_log(path: Path, text: str) -> None:
    with staged_log(path, text):
        pass


@contextmanager
def staged_log(path: Path, text: str) -> Iterator[None]:
    """Write the log now, and put it in place only if the block succeeds."""
    with atomic_write(path) as stream:
        stream.write(text.encode(errors="backslashreplace"))
        stream.flush()
        yield


@contextmanager
def collect_log() -> Iterator[RunLog]:
    """Where logging is not set up, warnings still reach stderr, as they would without this handler."""
    logger, log = logging.getLogger("painter_cli"), RunLog()
    level = logger.level
    handlers = [log] if logger.hasHandlers() or not logging.lastResort else [log, logging.lastResort]
    logger.setLevel(min(logger.getEffectiveLevel(), logging.INFO))
    for handler in handlers:
        logger.addHandler(handler)
    opened = _OPEN.set((*_OPEN.get(), log))
    try:
        yield log
    finally:
        _OPEN.reset(opened)
        for handler in handlers:
            logger.removeHandler(handler)
        if not any(isinstance(handler, RunLog) for handler in logger.handlers):
            logger.setLevel(level)
