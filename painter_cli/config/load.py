"""From a TOML file, a mapping and the command line to a checked Config."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from painter_cli.config.keys import KEYS, SECTIONS, BadValueError, Key
from painter_cli.config.schema import MOST_SHAPES, Config
from painter_cli.errors import ConfigError
from painter_cli.text import read_text

_Values = dict[tuple[str, str], Any]  # by section and key
_SYNTAX_HINTS = (
    (r"[\u00a0\u200b\u202f]", "the line holds a no-break or invisible space: type it again"),
    (r"^\s*```", "remove the Markdown fences"),
    (r"[\u2018\u2019\u201c\u201d]", 'use straight quotes, "like these"'),
    (r'"[^"]*\\', "a backslash in double quotes begins an escape: write a path with / or in 'single quotes'"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "write a decimal point, or a list in [brackets]"),
    (r"[=\[,]\s*-?(\.\d|\d+\.(?!\d))", "a decimal point needs a digit on each side"),
    (r'=\s*\[?\s*(?!true|false)[A-Za-z/~.][^"]*$', 'text goes in "quotes"'),
    (r"^\s*[\w.]+\s*:", "write key = value"),
)


def load_config(
    source: Path | str | Mapping[str, Any] | Config | None, settings: Sequence[str] = (), targets: Sequence[str] = ()
) -> Config:
    """Read a config from a file's path, a mapping of sections, a Config or nothing, and check every value.

    `settings` ("section.key=VALUE") win over it, and `targets` replace `data.target`. Paths in a file are relative to
    that file, and all others to the current folder.
    """
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))  # noqa: PTH111  (pathlib's raises for an unknown user)
        values = _checked(read_toml(path), str(path), path.parent)
    elif isinstance(source, Config):
        values = _checked(asdict(source), "config", Path())
    elif isinstance(source, Mapping | None):
        values = _checked(source or {}, "config", Path())
    else:
        raise ConfigError(f"a config is a path, a mapping of sections or a Config, not {type(source).__name__}")
    for setting in settings:
        values |= _setting(setting)
    if targets:
        values |= _checked({"data": {"target": targets}}, "--target", Path())
    return _build(values)


def parse_config(text: str) -> Config:
    """The Config that this TOML describes."""
    return _build(_checked(_parse(text, "config"), "config", Path()))


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file's tables, as yet unchecked."""
    return _parse(read_text(path), str(path))


def with_settings(config: Config, sections: Mapping[str, Any], origin: str, folder: Path) -> Config:
    """The config with these keys changed. Errors name `origin`, and paths are relative to `folder`."""
    values = {(section, name): value for section, keys in asdict(config).items() for name, value in keys.items()}
    values |= _checked(sections, origin, folder)
    try:
        return _build(values)
    except ConfigError as error:
        raise ConfigError(f"{origin}: {error}") from error


def _parse(text: str, origin: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if text.startswith("SIMPLE  ="):
            raise ConfigError(f"{origin}: is a FITS file, not a TOML config") from error
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        hint = next((f"; {hint}" for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "")
        raise ConfigError(f"{origin}: not valid TOML: {error}{hint}\n  {line.strip()[:200]}") from error


def _checked(sections: Mapping[str, Any], origin: str, folder: Path) -> _Values:
    values = {}
    for section, name, value in _entries(sections, origin):
        key = _find(section, name, origin)
        try:
            values[section, name] = key.convert(value, folder)
        except BadValueError as error:
            raise ConfigError(f"{origin}: {key} {error}") from error
    return values


def _entries(sections: Mapping[str, Any], origin: str) -> Iterator[tuple[str, str, Any]]:
    for section, table in sections.items():
        if type(table) is SECTIONS.get(section):
            table = vars(table)
        elif isinstance(section, str) and "." in section:  # A mapping may hold {"image.size": 64}.
            section, _, name = section.partition(".")
            table = {name: table}
        if not isinstance(table, Mapping):
            if section in KEYS:
                raise ConfigError(f"{origin}: {section} must be a section of keys, written [{section}]")
            raise ConfigError(f"{origin}: the key {section} is outside any section{_suggest_key('', str(section))}")
        if section not in KEYS:
            raise _unknown_section(str(section), origin)
        yield from ((section, str(name), value) for name, value in table.items())


def _find(section: str, name: str, origin: str) -> Key:
    if section not in KEYS:
        raise _unknown_section(section, origin)
    if name not in KEYS[section]:
        known = f"; [{section}] has {', '.join(KEYS[section])}"
        raise ConfigError(f"{origin}: unknown key {section}.{name}{_suggest_key(section, name) or known}")
    return KEYS[section][name]


def _unknown_section(section: str, origin: str) -> ConfigError:
    nearest = _nearest(section, KEYS)
    hint = f"did you mean [{nearest}]?" if nearest else f"the sections are {', '.join(KEYS)}"
    return ConfigError(f"{origin}: unknown section [{section}]; {hint}")


def _nearest(word: str, names: Iterable[str]) -> str | None:
    word, names = word.lower().replace("-", "_"), list(names)
    begun = [name for name in names if len(word) > 2 and name.startswith(word)]
    return next(iter(begun or difflib.get_close_matches(word, names, n=1)), None)


def _suggest_key(section: str, name: str) -> str:
    """The same name in another section comes first, then the nearest in this section, then the nearest anywhere."""
    everywhere = {key.name: key for keys in KEYS.values() for key in keys.values()}
    own = KEYS.get(section, {})
    key = everywhere.get(name) or own.get(_nearest(name, own) or "") or everywhere.get(_nearest(name, everywhere) or "")
    return f"; did you mean {key}?" if key else ""


def _setting(setting: str) -> _Values:
    address, equals, text = (part.strip() for part in setting.partition("="))
    section, dot, name = address.partition(".")
    if not (equals and dot):
        raise ConfigError(f"--set {setting}: write section.key=VALUE{'' if dot else _suggest_key('', address)}")
    key = _find(section, name, "--set")
    errors = []
    for value in _readings(text):
        try:
            return {(section, name): key.convert(value, Path())}
        except BadValueError as error:
            errors.append(error)
    raise ConfigError(f"--set: {key} {errors[0]}")


def _readings(text: str) -> Iterator[Any]:
    """What a --set value may mean, the likeliest first. The key's type picks one, so a star may be called 1234."""
    value = _literal(text)
    if text.startswith("[") and text.endswith("]"):  # The shell may have removed the quotes inside.
        items = [item.strip() for item in text[1:-1].split(",")]
        yield value if isinstance(value, list) else [_literal(item) for item in items]
        yield [literal if isinstance(literal := _literal(item), str) else item for item in items]
        return
    yield value if text else None
    if value != text or not text:
        yield text if not isinstance(value, str) else value
    if "," in text:
        yield [_literal(item.strip()) for item in text.split(",")]


def _literal(text: str) -> Any:
    """A TOML value, or a number such as .5 that TOML refuses, or else the text itself."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return float(text) if re.fullmatch(r"[-+]?(\d+\.|\.\d+)(e[-+]?\d+)?", text) else text
    return value


def _build(values: _Values) -> Config:
    sections = {
        section: record(**{name: value for (owner, name), value in values.items() if owner == section})
        for section, record in SECTIONS.items()
    }
    config = Config(**sections)
    if "v2" not in config.data.use:
        raise ConfigError('data.use must include "v2": phases alone cannot make an image')
    if config.uncertainty.samples == 1:
        raise ConfigError("uncertainty.samples must be 0 for no error map, or at least 2: one sample has no scatter")
    if len(kinds := config.sources.kinds) > MOST_SHAPES:
        raise ConfigError(f"sources.kinds names {len(kinds)} shapes, and at most {MOST_SHAPES} can be fitted")
    if kinds.count("background") > min(len(kinds) - 1, 1) >= 0:
        raise ConfigError('sources.kinds may name "background" only once, and only beside a shape that baselines see')
    _check_wavelets(config.regularization.wavelets)
    return config


def _check_wavelets(names: Sequence[str]) -> None:
    if names == Config().regularization.wavelets:
        return
    import pywt  # This is slow to import, and seldom needed.

    known = [name for name in pywt.wavelist(kind="discrete") if pywt.Wavelet(name).orthogonal]
    for name in names:
        if name.lower() not in known:
            hint = f'did you mean "{near}"?' if (near := _nearest(name, known)) else 'try "haar", "db4" or "sym4"'
            raise ConfigError(f'regularization.wavelets: "{name}" is not an orthogonal PyWavelets basis; {hint}')
