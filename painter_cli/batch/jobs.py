"""What a job is: its name, which says where it writes, and its key, which says whether it must run again."""

import hashlib
import json
import re
import unicodedata
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from painter_cli.config.schema import Config
from painter_cli.errors import ConfigError, InputError
from painter_cli.oifits.stored import stored_digest
from painter_cli.version import __version__

Status = Literal["done", "skipped", "failed", "busy", "pending", "earlier"]


@dataclass(frozen=True)
class Job:
    """One reconstruction. With an `error`, a file of which none can be made."""

    name: str
    inputs: dict[str, str]  # absolute path -> SHA-256, which is empty if the file cannot be read
    target: str = ""
    band: str = ""  # of a group of files
    config: Config = field(default_factory=Config)
    named: dict[str, str] = field(default_factory=dict)  # as `inputs`, for the files that the config names
    key: str = ""
    error: str = ""
    star: str = ""  # one name for all the jobs of this star
    warnings: tuple[str, ...] = ()  # from the planning, such as of lost inputs


@dataclass(frozen=True)
class Outcome:
    """What this run made of a job."""

    status: Status
    error: str = ""
    known: bool = False  # the same input has failed in the same way before, and can never work
    warnings: tuple[str, ...] = ()
    superseded_by: tuple[str, ...] = ()  # for an "earlier" job, those that now use its data


def has_digest(path: Path, sha256: str) -> bool:
    try:
        return stored_digest(path) == sha256
    except InputError:
        return False


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def named_files(config: Config) -> dict[str, str]:
    """The SHA-256 of each file that the config names, by its path."""
    named = {}
    for section, keys in asdict(config).items():
        for key, value in keys.items():
            if isinstance(value, Path):
                try:
                    named[str(value)] = stored_digest(value)
                except InputError as error:
                    raise ConfigError(f"{section}.{key}: {error}") from error
    return named


def job_key(inputs: dict[str, str], config: Config, named: dict[str, str]) -> str:
    """Stands for all that decides the cube. A file counts by its content, not its path."""
    sections = {name: vars(section) for name, section in vars(config).items()}
    settings = json.dumps(sections, default=lambda path: named[str(path)])
    return digest(__version__, sorted(inputs.values()), settings)


def job_name(words: list[str], *identity: str) -> str:
    """A portable file name: `words` to be read, then a hash of `identity` that keeps like names apart."""
    plain = (unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode() for word in words)
    slugs = (re.sub(r"[^A-Za-z0-9]+", "-", word)[:60].strip("-") for word in plain)
    return "_".join([*filter(None, slugs), digest(*identity)[:12]])
