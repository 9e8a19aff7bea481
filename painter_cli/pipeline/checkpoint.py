"""Checkpoints: what a run has done, as plain arrays in an .npz file with no pickle."""

import json
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from painter_cli.atomic import atomic_write
from painter_cli.config.load import parse_config
from painter_cli.config.render import to_toml
from painter_cli.config.schema import Config
from painter_cli.errors import ConfigError
from painter_cli.pipeline.choices import Choices, from_json, to_json
from painter_cli.pipeline.identity import identity
from painter_cli.pipeline.request import Request
from painter_cli.solver.loop import COLUMNS
from painter_cli.version import __version__

FORMAT = 2
_ADVICE = "delete it, or leave out --resume, to start afresh"
_FORMAT_1_COLUMNS = (
    "iteration",
    "chi2_v2",
    "chi2_t3phi",
    "chi2_visphi",
    "objective",
    "primal",
    "dual",
    "data_penalty",
    "image_penalty",
)


@dataclass(frozen=True)
class Checkpoint:
    """Before the main solve it holds only `stages`, and from then on the rest."""

    config: Config  # from the main solve on, with every automatic choice filled in
    stages: dict[str, Any] = field(default_factory=dict)  # as in Progress
    choices: Choices | None = None  # format 1 had none
    area: float = 0.0
    state: dict[str, np.ndarray] = field(default_factory=dict)  # the solver's, and the bootstrap's sums so far
    columns: tuple[str, ...] = COLUMNS  # of the history in the state
    exact: bool = True  # whether this version of the program wrote it, so that all of its state applies

    @property
    def iteration(self) -> int:
        return int(self.state.get("iteration", 0))

    @property
    def history(self) -> dict[str, np.ndarray]:
        return dict(zip(self.columns, self.state["history"].T, strict=True))


def save_checkpoint(path: Path, checkpoint: Checkpoint, request: Request) -> None:
    about = {"format": FORMAT, "program": __version__, "config": to_toml(checkpoint.config), "area": checkpoint.area}
    about |= {
        "stages": to_json(checkpoint.stages),
        "choices": to_json(checkpoint.choices),
        "columns": checkpoint.columns,
    }
    text = json.dumps(about | identity(request.observation.files, request.settings_hash))
    # This is np.savez, which in NumPy 2.0 leaves its archive open when the disk is full, and then prints a traceback.
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, array in {"about": np.array(text), **checkpoint.state}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load_checkpoint(path: Path, request: Request) -> Checkpoint:
    """Refuses one that is damaged, or from other data or settings, or of a later format."""
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            state = dict(archive)
        about = json.loads(str(state.pop("about")))
        if about["format"] > FORMAT:
            raise ConfigError(f"{path}: this checkpoint is from a later version, painter {about['program']}; {_ADVICE}")
        asked = identity(request.observation.files, request.settings_hash)
        if other := [name for name, value in asked.items() if about[name] != value]:
            raise ConfigError(f"{path}: this checkpoint is from other {' and '.join(other)}; {_ADVICE}")
        config, exact = parse_config(about["config"]), about["program"] == __version__
        if about["format"] == 1:
            state |= {"cube": state["array_0"], "shares": state["array_1"]}
            return Checkpoint(config, state=state, columns=_FORMAT_1_COLUMNS, exact=False)
        stages = from_json(about["stages"]) if exact else {}
        return Checkpoint(
            config, stages, from_json(about["choices"]), about["area"], state, tuple(about["columns"]), exact
        )
    except (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile) as error:
        raise ConfigError(f"{path}: not a whole checkpoint; {_ADVICE}") from error
