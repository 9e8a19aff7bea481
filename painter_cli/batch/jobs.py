"""What a job is: its name, which says where it writes, and its key, which says whether it must run again."""

import hashlib
import json
import re
import unicodedata
from collections.abc import Iterable, Mapping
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
    solution_key: str = ""  # stands for the data and settings that decide the image
    extras_key: str = ""  # stands for the settings that only add to the cube file
    version: str = field(default_factory=lambda: __version__)  # whose solution will do; older with --keep-older
    error: str = ""
    star: str = ""  # one name for all the jobs of this star
    warnings: tuple[str, ...] = ()  # from the planning, such as of lost inputs

    @property
    def key(self) -> str:
        """Stands for all that decides the cube file. A broken file's job has none."""
        return self.solution_key and digest(self.version, self.solution_key, self.extras_key)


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


def solution_key(digests: Iterable[str], settings_hash: str, config: Config) -> str:
    """From the SHA-256 of the inputs, and the hash of the settings by which `--resume` knows its own cube.

    A cube file holds all of these, and none changes from one release to the next.
    """
    return digest(sorted(digests), settings_hash, config.solver.budget)


def extras_key(config: Config, named: Mapping[str, str]) -> str:
    """Keys at their defaults do not count, so a release may add some. A file in `named` counts by its content."""
    changed = {
        f"{section}.{name}": named.get(str(value), "unknown") if isinstance(value, Path) else value
        for section in ("output", "uncertainty")
        for name, value in vars(getattr(config, section)).items()
        if value != getattr(getattr(Config(), section), name)
    }
    return digest(changed)


def job_name(words: list[str], *identity: str) -> str:
    """A portable file name: `words` to be read, then a hash of `identity` that keeps like names apart."""
    plain = (unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode() for word in words)
    slugs = (re.sub(r"[^A-Za-z0-9]+", "-", word)[:60].strip("-") for word in plain)
    return "_".join([*filter(None, slugs), digest(*identity)[:12]])
