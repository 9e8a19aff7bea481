"""What is known of the pipeline that wrote a file, by the rules of pipelines.toml."""

import functools
import itertools
import re
import tomllib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from painter_cli.errors import ConfigError
from painter_cli.oifits.columns import keyword
from painter_cli.oifits.measurements import USUAL_WAVELENGTH_ERROR, Block, Category

RULES = Path(__file__).with_suffix(".toml")
_ONE_STEP = (0.7, 1.4)  # An EFF_BAND within these multiples of the step between channels is that step, rounded.


@dataclass(frozen=True)
class Facts:
    """The head of pipelines.toml explains each."""

    raw: str = ""
    category: Category = ""
    doubtful_sign: str = ""
    v2_may_be_raw: bool = False
    janskys_are_calibrated: bool = False
    channel_pixels: float = 1.0
    channel_parameter: str = ""
    wavelength_error: float = USUAL_WAVELENGTH_ERROR


@dataclass(frozen=True)
class _Rule:
    when: dict[str, re.Pattern[str]]
    unless: dict[str, re.Pattern[str]]
    facts: dict[str, Any]


def facts_of(primary: fits.PrimaryHDU, table: fits.BinTableHDU | None = None, band: str = "") -> Facts:
    """The facts of a whole file, or of one of its tables."""

    @functools.cache
    def value(key: str) -> str:
        return band if key == "BAND" else ("" if table is None else keyword(table, key)) or keyword(primary, key)

    found: dict[str, Any] = {}
    for rule in _rules(RULES):
        if all(pattern.fullmatch(value(key)) for key, pattern in rule.when.items()) and not any(
            pattern.fullmatch(value(key)) for key, pattern in rule.unless.items()
        ):
            found |= rule.facts
    found["raw"] = re.sub(r"\{(.*?)\}", lambda named: value(named[1]), found.get("raw", ""))
    return Facts(**found)


def widening(block: Block, facts: Facts, primary: fits.PrimaryHDU) -> float:
    """The true width of the block's channels, in units of their EFF_BAND.

    Some versions of a pipeline write the true width, so only an EFF_BAND that is the step between channels is widened.
    """
    pixels = _recipe_number(primary, facts.channel_parameter) or facts.channel_pixels
    if pixels == 1 or len(steps := np.diff(np.unique(block.wave))) == 0:
        return 1.0
    return pixels if _ONE_STEP[0] < np.median(block.band) / np.median(steps) < _ONE_STEP[1] else 1.0


def _recipe_number(primary: fits.PrimaryHDU, parameter: str) -> float:
    """The value of a parameter of the first ESO recipe that made the file; 0 if that is not a whole number."""
    for key in (f"ESO PRO REC1 PARAM{number}" for number in itertools.count(1)):
        if not parameter or not (name := keyword(primary, f"{key} NAME")):
            break
        if name == parameter and (text := keyword(primary, f"{key} VALUE")).isdecimal():
            return float(text)
    return 0.0


@functools.cache
def _rules(path: Path) -> list[_Rule]:
    try:
        return [_rule(entry) for entry in tomllib.loads(path.read_text("utf-8"))["rule"]]
    except (OSError, ValueError, TypeError, KeyError, AttributeError, re.error) as error:
        raise ConfigError(f"{path}: a rule cannot be read: {error}") from error


def _rule(entry: dict[str, Any]) -> _Rule:
    when, unless = (
        {key.upper(): re.compile(text, re.IGNORECASE) for key, text in entry.pop(part, {}).items()}
        for part in ("when", "unless")
    )
    kinds = {field.name: type(field.default) for field in fields(Facts)}
    for name, value in entry.items():
        if kinds.get(name) is not (float if type(value) is int else type(value)):
            raise ValueError(f"{name} = {value!r} is none of the facts that the head of the file lists")
    return _Rule(when, unless, entry)
