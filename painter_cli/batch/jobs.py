"""What a job is: its name, which says where it writes, and its key, which says whether it must run again."""

import hashlib
import json
import re
import unicodedata
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from painter_cli.config.schema import Config
from painter_cli.errors import ConfigError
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


@dataclass(frozen=True)
class Outcome:
    """What this run made of a job."""

    status: Status
    error: str = ""


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def has_digest(path: Path, sha256: str) -> bool:
    try:
        return path.is_file() and file_digest(path) == sha256
    except OSError:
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
                    named[str(value)] = file_digest(value)
                except OSError as error:
                    raise ConfigError(f"{section}.{key}: cannot read {value}: {error.strerror}") from error
    return named


def job_key(inputs: dict[str, str], config: Config, named: dict[str, str]) -> str:
    """Stands for all that decides the cube. A file counts by its content, not its path."""
    settings = json.dumps(asdict(config), default=lambda path: named[str(path)])
    return digest(__version__, sorted(inputs.values()), settings)


def job_name(words: list[str], *identity: str) -> str:
    """A portable file name: `words` to be read, then a hash of `identity` that keeps like names apart."""
    plain = (unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode() for word in words)
    slugs = (re.sub(r"[^A-Za-z0-9]+", "-", word)[:60].strip("-") for word in plain)
    return "_".join([*filter(None, slugs), digest(*identity)[:12]])
