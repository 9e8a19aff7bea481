"""FITS headers read straight from their bytes, where Astropy would be too slow or would need the whole file."""

import functools
import math
import re
from collections.abc import Callable
from typing import Any

BLOCK, _CARD = 2880, 80
_MOST_BLOCKS = 10_000  # ESO's longest headers have a few hundred; without a limit, any text could pass for one.
_MOST_AXES = 999  # This is the standard's limit.
_REMEMBERED = 4096  # Parsed values are kept, since the files of an archive repeat nearly all of theirs.
_PLAIN_CARDS = re.compile(r"(?:[A-Z0-9_ -]{8}[ -~]{72})*")
_TEXT = re.compile(r"\s*'((?:[^']|'')*)'\s*(/.*)?", re.DOTALL)
_PLAIN = re.compile(r"\s*(?:(?P<logical>[TF])|(?P<whole>[-+]?\d+)|(?P<real>[-+]?[\d.]+(?:E[-+]?\d+)?)|)\s*(/.*)?")


class UnusualError(Exception):
    """The file needs more of the FITS standard than is followed here, or breaks it."""


class Header:
    """Values by keyword, each parsed only when it is asked for. Of a repeated keyword the first counts."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._starts = {text[start : start + 9]: start for start in range(len(text) - _CARD, -1, -_CARD)}
        self._long_fields: dict[str, str | None] = {}  # Each takes a search of the whole text, so it is made once.

    @property
    def is_plain(self) -> bool:
        """Whether all is printable ASCII, and each keyword is in upper case and has its eight columns to itself."""
        return bool(_PLAIN_CARDS.fullmatch(self._text))

    def __contains__(self, key: str) -> bool:
        return self._field(key) is not None

    def __getitem__(self, key: str) -> Any:
        if (field := self._field(key)) is None:
            raise KeyError(key)
        return _value(field)

    def get(self, key: str, default: Any = None) -> Any:
        return default if (field := self._field(key)) is None else _value(field)

    def _field(self, key: str) -> str | None:
        """What follows the equals sign of the keyword's card."""
        if len(key) <= 8:
            start = self._starts.get(f"{key:8}=")
            return None if start is None else self._text[start + 9 : start + _CARD]
        if key not in self._long_fields:
            self._long_fields[key] = self._long_field(key)
        return self._long_fields[key]

    def _long_field(self, key: str) -> str | None:
        for found in re.finditer(f"HIERARCH +(?i:{re.escape(key)}) *=", self._text):
            if found.start() % _CARD == 0:
                return self._text[found.end() : found.start() + _CARD]
        return None


@functools.lru_cache(maxsize=_REMEMBERED)
def _value(field: str) -> Any:
    if (text := _TEXT.fullmatch(field)) and not text[1].rstrip().endswith("&"):  # That would go on in CONTINUE.
        return text[1].replace("''", "'").rstrip()
    if not (plain := _PLAIN.fullmatch(field)):
        raise UnusualError(f"the value {field.strip()}")
    if plain["logical"]:
        return plain["logical"] == "T"
    return int(plain["whole"]) if plain["whole"] else float(plain["real"]) if plain["real"] else None


def read_header(read: Callable[[int], bytes]) -> Header | None:
    """The header that `read` comes to next; None if no whole one begins there."""
    blocks: list[str] = []
    for _ in range(_MOST_BLOCKS):
        block = read(BLOCK).decode("latin-1")
        if len(block) < BLOCK or not (blocks or block.startswith(("SIMPLE", "XTENSION"))):
            return None
        for found in re.finditer("END     ", block):
            if found.start() % _CARD == 0:
                return Header("".join(blocks) + block[: found.start()])
        blocks.append(block)
    return None


def data_bytes(header: Header) -> int | None:
    """The size of the data that follow a header, less their padding; None if the header makes no sense."""
    try:
        axes = [header[f"NAXIS{axis + 1}"] for axis in range(min(header["NAXIS"], _MOST_AXES))]
        if header.get("GROUPS") is True:  # Random groups have a first axis of length 0.
            axes = axes[1:]
        values = header.get("GCOUNT", 1) * (header.get("PCOUNT", 0) + math.prod(axes)) if axes else 0
        size = abs(header["BITPIX"]) // 8 * values
    except (UnusualError, KeyError, TypeError, ValueError):
        return None
    return size if isinstance(size, int) and size >= 0 else None


def padded(size: int) -> int:
    return -(-size // BLOCK) * BLOCK
