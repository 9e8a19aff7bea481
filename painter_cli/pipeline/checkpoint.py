"""Checkpoints: the solver's whole state as plain arrays in an .npz file, with no pickle."""

import hashlib
import json
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from painter_cli.atomic import atomic_write
from painter_cli.config.load import parse_config
from painter_cli.config.render import to_toml
from painter_cli.config.schema import Config, OutputConfig, SolverConfig, UncertaintyConfig
from painter_cli.errors import ConfigError
from painter_cli.oifits.model import Observation
from painter_cli.version import __version__

FORMAT = 1


@dataclass(frozen=True)
class Checkpoint:
    config: Config  # with every automatic choice filled in
    area: float
    state: dict[str, np.ndarray]


def solving_part(config: Config) -> Config:
    """The config less what may differ when a run is resumed: its budget, and what is made of the result."""
    solver = SolverConfig(transform=config.solver.transform, seed=config.solver.seed)
    return replace(config, solver=solver, uncertainty=UncertaintyConfig(), output=OutputConfig())


def identity(observation: Observation, config: Config) -> dict[str, str]:
    """What must be the same for one run to carry on another. Files count by their content."""
    images = [path for path in (config.image.start, config.image.support) if isinstance(path, Path)]
    try:
        digests = [hashlib.sha256(path.read_bytes()).hexdigest() for path in images]
    except OSError as error:
        raise ConfigError(f"{error.filename}: cannot read: {error.strerror}") from error
    return {
        "data": " ".join(file.sha256 for file in observation.files),
        "settings": hashlib.sha256((to_toml(solving_part(config)) + " ".join(digests)).encode()).hexdigest(),
    }


def save_checkpoint(path: Path, checkpoint: Checkpoint, made_from: dict[str, str]) -> None:
    about = {"format": FORMAT, "program": __version__, "config": to_toml(checkpoint.config), "area": checkpoint.area}
    with atomic_write(path) as stream:
        np.savez(stream, allow_pickle=False, about=np.array(json.dumps(about | made_from)), **checkpoint.state)


def load_checkpoint(path: Path, made_from: dict[str, str]) -> Checkpoint:
    advice = "delete it, or leave out --resume, to start afresh"
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            state = dict(archive)
        about = json.loads(str(state.pop("about")))
        if about["format"] > FORMAT:
            raise ConfigError(f"{path}: written by painter {about['program']}, in a newer format; {advice}")
        if other := [name for name, value in made_from.items() if about[name] != value]:
            raise ConfigError(f"{path}: this checkpoint is from other {' and '.join(other)}; {advice}")
        return Checkpoint(parse_config(about["config"]), about["area"], state)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise ConfigError(f"{path}: not a whole checkpoint; {advice}") from error
