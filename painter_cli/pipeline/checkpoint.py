"""Checkpoints: the solver's whole state as plain arrays in an .npz file, with no pickle."""

import json
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from painter_cli.atomic import atomic_write
from painter_cli.config.load import parse_config
from painter_cli.config.render import to_toml
from painter_cli.config.schema import Config
from painter_cli.errors import ConfigError
from painter_cli.pipeline.request import Request, identity
from painter_cli.version import __version__

FORMAT = 1
_ADVICE = "delete it, or leave out --resume, to start afresh"


@dataclass(frozen=True)
class Checkpoint:
    config: Config  # with every automatic choice filled in
    area: float
    state: dict[str, np.ndarray]

    @property
    def iteration(self) -> int:
        return int(self.state["iteration"])


def save_checkpoint(path: Path, checkpoint: Checkpoint, request: Request) -> None:
    about = {"format": FORMAT, "program": __version__, "config": to_toml(checkpoint.config), "area": checkpoint.area}
    with atomic_write(path) as stream:
        text = json.dumps(about | identity(request.observation.files, request.settings_hash))
        np.savez(stream, about=np.array(text), **checkpoint.state)  # type: ignore[arg-type]


def load_checkpoint(path: Path, request: Request) -> Checkpoint:
    """Refuses one that is damaged, or from other data or settings, or from another version of the program."""
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            state = dict(archive)
        about = json.loads(str(state.pop("about")))
        if (about["format"], about["program"]) != (FORMAT, __version__):
            raise ConfigError(f"{path}: this checkpoint is from another version, painter {about['program']}; {_ADVICE}")
        asked = identity(request.observation.files, request.settings_hash)
        if other := [name for name, value in asked.items() if about[name] != value]:
            raise ConfigError(f"{path}: this checkpoint is from other {' and '.join(other)}; {_ADVICE}")
        return Checkpoint(parse_config(about["config"]), about["area"], state)
    except (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile) as error:
        raise ConfigError(f"{path}: not a whole checkpoint; {_ADVICE}") from error
