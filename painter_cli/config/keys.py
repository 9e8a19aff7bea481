"""The schema as a table of keys, and the check of one value against its key."""

import math
import numbers
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import date, datetime, time
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from painter_cli.config.schema import Config
from painter_cli.dates import to_mjd

_NOUNS = {bool: "true or false", int: "a whole number", float: "a number", str: "text", Path: "a file's path"}
_LARGEST_INTEGER = 2**63 - 1  # This is TOML's.
_LAST_MOMENT = time(23, 59, 59, 999000)  # Many files date a night by a whole MJD, which belongs to the next day.
_PAIRS = {
    "dates": "[first, last], each an MJD or a date such as 2023-02-25 or 2023-02-25T03:30:00; or one date",
    "position": "[RA, Dec] in degrees",
}


class BadValueError(ValueError):
    """The message completes a sentence that begins with the key's name."""


class _WrongTypeError(Exception):
    pass


@dataclass(frozen=True)
class Key:
    section: str
    name: str
    type: Any
    default: Any
    metadata: Mapping[str, Any]  # help, and perhaps minimum, above, maximum, meaning and example

    def __str__(self) -> str:
        return f"{self.section}.{self.name}"

    @property
    def accepts(self) -> str:
        """The allowed values, in words."""
        return _PAIRS.get(self.metadata.get("meaning", "")) or _describe(self.type, _limits_text(self.metadata))

    def convert(self, value: Any, folder: Path) -> Any:
        """The value in the type that the schema gives it. A path becomes absolute, taken from `folder`."""
        try:
            return self._convert(value, self.type, folder)
        except _WrongTypeError:
            raise BadValueError(f"must be {self.accepts}, not {_shown(value)}") from None

    def _convert(self, value: Any, kind: Any, folder: Path) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value  # NumPy's arrays and scalars become Python's.
        if _is_union(kind):
            for option in get_args(kind):
                try:
                    return self._convert(value, option, folder)
                except _WrongTypeError:
                    continue
        elif get_origin(kind) is Literal:
            for choice in get_args(kind):
                if _is_choice(value, choice):
                    return choice
        elif get_origin(kind) is tuple:
            return self._sequence(value, get_args(kind), folder)
        elif kind in (int, float):
            return self._number(value, kind)
        elif kind is Path:
            return _path(value, folder)
        elif isinstance(value, kind):
            return value
        raise _WrongTypeError

    def _sequence(self, value: Any, kinds: tuple[Any, ...], folder: Path) -> tuple[Any, ...]:
        """Any number of one type, where a lone item needs no brackets; or a pair, which is a range."""
        items = value if isinstance(value, list | tuple) else [value]
        meaning = self.metadata.get("meaning")
        if meaning == "dates":
            items = _as_mjd(items)
        if kinds[-1] is Ellipsis:
            return tuple(self._convert(item, kinds[0], folder) for item in items)
        if len(items) != len(kinds):
            raise _WrongTypeError
        converted = tuple(self._convert(item, kind, folder) for item, kind in zip(items, kinds, strict=True))
        if meaning == "position":
            if not (0 <= converted[0] <= 360 and abs(converted[1]) <= 90):
                raise _WrongTypeError
        elif kinds == (float, float) and converted[0] > converted[1]:
            raise BadValueError(f"is reversed: write the lower limit first, {_shown(value[::-1])}")
        return converted

    def _number(self, value: Any, kind: type) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise _WrongTypeError
        if (kind is int or isinstance(value, int)) and _LARGEST_INTEGER < abs(value) < math.inf:  # type: ignore[operator]
            raise BadValueError("is too large")
        if not math.isfinite(value):
            raise BadValueError(f"must be a finite number, not {value}")
        number, limit = kind(value), self.metadata.get
        inside = limit("minimum", -math.inf) <= number <= limit("maximum", math.inf)
        if not inside or number <= limit("above", -math.inf) or (kind is int and number != value):
            raise _WrongTypeError
        return number


SECTIONS: dict[str, type] = get_type_hints(Config)
KEYS: dict[str, dict[str, Key]] = {
    section: {
        item.name: Key(section, item.name, get_type_hints(record)[item.name], item.default, item.metadata)
        for item in fields(record)
    }
    for section, record in SECTIONS.items()
}


def _is_union(kind: Any) -> bool:
    return get_origin(kind) in (Union, UnionType)


def _is_choice(value: Any, choice: Any) -> bool:
    if isinstance(choice, str):
        return isinstance(value, str) and value.strip().casefold() == choice.casefold()
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and value == choice


def _as_mjd(limits: Sequence[Any]) -> list[Any]:
    """The limits of a range with calendar dates turned into MJD. One date alone is both limits."""
    given = [_calendar(limit) for limit in limits]
    if len(given) == 1 and type(given[0]) is date:
        given *= 2
    if len(given) != 2:
        raise _WrongTypeError
    times = [
        datetime.combine(limit, hour) if type(limit) is date else limit
        for limit, hour in zip(given, (time(), _LAST_MOMENT), strict=True)
    ]
    return [to_mjd(limit) if isinstance(limit, datetime) else limit for limit in times]


def _calendar(value: Any) -> Any:
    """The date or time that a text gives in ISO 8601; any other value as it is."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, str) or not (found := re.fullmatch(r"\d{4}-\d\d-\d\d(.*)", value.strip())):
        return value
    try:
        return (datetime if found[1] else date).fromisoformat(found[0])
    except ValueError as error:
        raise BadValueError(f'has "{value}", which is no date: {error}') from error


def _path(value: Any, folder: Path) -> Path:
    if not isinstance(value, str | os.PathLike) or not (text := os.fspath(value)).strip():
        raise _WrongTypeError
    if not text.isprintable() and any(character < " " for character in text):
        raise BadValueError(f"holds a control character, {text!r}; write a path with / or in 'single quotes'")
    if os.sep == "/" and isinstance(value, str) and not os.path.lexists(folder / text):
        if (text[1:3] in (":\\", ":/") and text[0].isalpha()) or text.startswith("\\\\"):
            raise BadValueError(f"is a Windows path, {text}; give the file's path on this machine")
        text = text.replace("\\", "/")
    return (folder / os.path.expanduser(text)).absolute()  # noqa: PTH111  (pathlib's raises for an unknown user)


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_shown, value))}]"
    if isinstance(value, Mapping):
        return "a table"
    return f'"{value}"' if isinstance(value, str) else str(value).lower() if isinstance(value, bool) else str(value)


def _limits_text(limits: Mapping[str, Any]) -> str:
    if "minimum" in limits and "maximum" in limits:
        return f" from {limits['minimum']} to {limits['maximum']}"
    phrases = (("minimum", " of at least"), ("above", " above"), ("maximum", " up to"))
    return "".join(f"{phrase} {limits[name]}" for name, phrase in phrases if name in limits)


def _describe(kind: Any, limits: str) -> str:
    *others, last = _options(kind, limits)
    return f"{', '.join(others)} or {last}" if others else last


def _options(kind: Any, limits: str) -> list[str]:
    parts = get_args(kind)
    if _is_union(kind):
        return [text for part in parts if part is not NoneType for text in _options(part, limits)]
    if get_origin(kind) is Literal:
        return [_shown(choice) for choice in parts]
    if get_origin(kind) is tuple:
        return [f"{'a list' if parts[-1] is Ellipsis else '[low, high]'}, each {_describe(parts[0], limits)}"]
    return [_NOUNS[kind] + (limits if kind in (int, float) else "")]
