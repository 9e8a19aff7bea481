"""Settings for single stars: a TOML file with a table for each star's name, or for a pattern of names."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from painter_cli.config.keys import KEYS
from painter_cli.config.load import read_toml, with_settings
from painter_cli.config.schema import Config, DataConfig
from painter_cli.errors import ConfigError
from painter_cli.selection.cuts import matches
from painter_cli.selection.identity import plain_name


@dataclass(frozen=True)
class StarTable:
    path: Path
    pattern: str
    skip: bool
    sections: Mapping[str, Any]

    def is_for(self, names: Collection[str]) -> bool:
        return any(matches(plain_name(name), plain_name(self.pattern)) for name in names)

    def applied_to(self, config: Config) -> Config:
        return with_settings(config, self.sections, f'{self.path}: ["{self.pattern}"]', self.path.parent)


def read_star_settings(path: Path | None) -> list[StarTable]:
    """The tables in the file's order, with every key checked, whether or not the archive has that star."""
    return [_table(path, pattern, keys) for pattern, keys in read_toml(path).items()] if path else []


def config_of(tables: Sequence[StarTable], config: Config) -> Config:
    """A later table wins over an earlier one."""
    for table in tables:
        config = table.applied_to(config)
    return config


def _table(path: Path, pattern: str, keys: Any) -> StarTable:
    if not isinstance(keys, dict) or pattern in KEYS:
        raise ConfigError(f'{path}: {pattern} is under no star; begin each star\'s keys with its name, as ["HD 45677"]')
    sections = dict(keys)
    if not isinstance(skip := sections.pop("skip", False), bool):
        raise ConfigError(f'{path}: ["{pattern}"]: skip must be true or false')
    table = StarTable(path, pattern, skip, sections)
    data, unset = table.applied_to(Config()).data, DataConfig()
    if (data.target, data.position_deg) != (unset.target, unset.position_deg):
        raise ConfigError(f'{path}: ["{pattern}"]: data.target and data.position_deg cannot be set for one star')
    return table
