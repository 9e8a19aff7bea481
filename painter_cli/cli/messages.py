"""How the log of a run reaches stderr: line by line, or on a terminal as one line that says what is being done."""

import logging
import os
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from painter_cli.products.log import log_line

WIDTH = 80
_WIPE = "\r\x1b[K"


class Lines(logging.StreamHandler):
    """Prints every line; on a terminal, over the progress bar, which redraws itself below."""

    def __init__(self, level: int, terminal: bool) -> None:
        super().__init__()
        self.setLevel(level)
        self._wipe = _WIPE * terminal

    def format(self, record: logging.LogRecord) -> str:
        return self._wipe + log_line(record)

    def cut_short(self) -> None:
        """Print whatever was held back for the end of the run."""


class Status(Lines):
    """Shows each sentence of the log in place of the last, and keeps the warnings for the end."""

    def __init__(self) -> None:
        super().__init__(logging.INFO, terminal=True)
        self.warnings: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.levelno >= logging.WARNING:
            self.warnings.append(text)
        elif not text.startswith(" ") and not text.endswith(":"):  # Tables and their headings are left to the log.
            with suppress(OSError):
                # A line that reached the last column would wrap, and could not be wiped.
                room = min(os.get_terminal_size(self.stream.fileno()).columns or WIDTH, WIDTH) - 1
                self.show(printable(text)[:room])

    def show(self, text: str) -> None:
        with suppress(OSError):  # The terminal may have been closed.
            self.stream.write(_WIPE + text)
            self.stream.flush()

    def cut_short(self) -> None:
        self.show("".join(f"warning: {text}\n" for text in self.warnings))


@contextmanager
def listening(handler: Lines) -> Iterator[None]:
    logger = logging.getLogger("painter_cli")
    logger.addHandler(handler)
    try:
        yield
    except BaseException:
        handler.cut_short()
        raise
    finally:
        logger.removeHandler(handler)


def printable(text: str) -> str:
    """The text with a question mark for each character that would not fill exactly one column."""

    def fits(letter: str) -> bool:
        visible = letter.isprintable() or letter == "\N{NO-BREAK SPACE}"
        return visible and unicodedata.east_asian_width(letter) not in "WF"

    return "".join(letter if fits(letter) else "?" for letter in text)
