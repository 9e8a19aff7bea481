"""A Config as TOML."""

import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from painter_cli.config.keys import KEYS, SECTIONS, Key
from painter_cli.config.schema import Config

_PREAMBLE = """\
# Settings for `painter reconstruct --config`. Every key is optional, and is shown with its default;
# a key that is commented out is unset by default. Paths are relative to this file.
"""


def to_toml(config: Config, chosen: Mapping[str, Iterable[str]] = KEYS) -> str:
    """Every key that is set, or the `chosen` of each section. `parse_config` gives the config back, paths absolute."""
    sections = []
    for section, keys in chosen.items():
        values = {name: getattr(getattr(config, section), name) for name in keys}
        lines = [f"{name} = {_literal(value)}\n" for name, value in values.items() if value is not None]
        sections.append(f"[{section}]\n{''.join(lines)}")
    return "\n".join(sections)


def commented_toml() -> str:
    """Every key with its help, allowed values and default."""
    parts = [_PREAMBLE]
    for section, keys in KEYS.items():
        parts.append(f"[{section}]\n{_comment(' '.join((SECTIONS[section].__doc__ or '').split()))}")
        parts += map(_explained, keys.values())
    return "\n".join(parts)


def _explained(key: Key) -> str:
    text = _comment(key.metadata["help"]) + ("" if key.type is bool else _comment(f"Takes {key.accepts}."))
    if key.default is not None:
        return f"{text}{key.name} = {_literal(key.default)}\n"
    return f"{text}# {key.name} = {_literal(key.metadata['example']) if 'example' in key.metadata else '...'}\n"


def _comment(text: str) -> str:
    return "".join(f"# {line}\n" for line in textwrap.wrap(text, 118))


def _literal(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, Path):
        value = str(value.absolute())
    elif hasattr(value, "item"):  # a NumPy scalar, as automatic choices often are
        value = value.item()
    return tomli_w.dumps({"key": value}).removeprefix("key = ").removesuffix("\n")
