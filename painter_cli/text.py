"""Text files as editors and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from painter_cli.errors import ConfigError

_MARKS = (  # the mark of UTF-32 begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The file's text, with plain newlines and no byte-order mark. Raises ConfigError if it is unreadable or binary.

    UTF-8, UTF-16 and UTF-32 are recognised. Other bytes are read as Windows-1252, which is right for
    the micro and degree signs in nearly every code page.
    """
    try:
        raw = path.read_bytes()
    except FileNotFoundError as error:
        raise ConfigError(f"{path}: no such file") from error
    except OSError as error:
        raise ConfigError(f"{path}: cannot read: {error.strerror or error}") from error
    try:
        text = raw.decode(encoding := _encoding(raw))
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise ConfigError(f"{path}: not a text file, or damaged {encoding.upper()}") from error
        text = re.sub("[\udc80-\udcff]", _from_code_page, raw.decode(errors="surrogateescape"))
    if "\0" in text:
        raise ConfigError(f"{path}: not a text file")
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _from_code_page(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", raw[1::2]), ("utf-16-be", raw[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return "utf-8"
