"""The log of a run, collected as it goes and written beside the cube."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from painter_cli.atomic import atomic_write


class RunLog(logging.Handler):
    """Keeps what the package logs."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self._lines.append(log_line(record))

    @property
    def text(self) -> str:
        return "".join(f"{line}\n" for line in self._lines)


def log_line(record: logging.LogRecord) -> str:
    return f"{'warning: ' * (record.levelno == logging.WARNING)}{record.getMessage()}"


def write_log(path: Path, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode(errors="backslashreplace"))


@contextmanager
def collect_log() -> Iterator[RunLog]:
    logger, log = logging.getLogger("painter_cli"), RunLog()
    level = logger.level
    logger.setLevel(min(logger.getEffectiveLevel(), logging.INFO))
    logger.addHandler(log)
    try:
        yield log
    finally:
        logger.removeHandler(log)
        logger.setLevel(level)
