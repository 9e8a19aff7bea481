"""What a run is asked to do: its inputs, read and checked before anything is solved."""

import hashlib
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from painter_cli.config.idle import idle_key_warnings
from painter_cli.config.render import to_toml
from painter_cli.config.schema import Config, OutputConfig, SolverConfig, UncertaintyConfig
from painter_cli.errors import InputError
from painter_cli.model.binning import choose_planes
from painter_cli.oifits.measurements import InputFile, Observation
from painter_cli.pipeline.narrate import tell_inputs
from painter_cli.planes import Planes
from painter_cli.products.extras import Extras, plan_extras
from painter_cli.selection.observation import load_observation

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    observation: Observation
    planes: Planes
    config: Config  # as asked for
    extras: Extras
    settings_hash: str


def read_request(files: Sequence[Path], config: Config) -> Request:
    observation = load_observation(files, config.data)
    observation = replace(observation, warnings=(*idle_key_warnings(config), *observation.warnings))
    planes = choose_planes(observation.blocks, config.data.planes)
    tell_inputs(observation, planes)
    if isinstance(config.data.planes, int) and len(planes) < config.data.planes:
        logger.warning("data.planes: the channels in use fill only %d planes, not %d", len(planes), config.data.planes)
    return Request(observation, planes, config, plan_extras(config.output, observation, planes), _hash(config))


def identity(files: Sequence[InputFile], settings_hash: str) -> dict[str, str]:
    """What must be the same for one run to carry on another."""
    return {"data": " ".join(file.sha256 for file in files), "settings": settings_hash}


def _hash(config: Config) -> str:
    """Of all but what may differ when a run is resumed: its budget, and what is made of the result.

    The start and the mask count by their content, wherever they lie.
    """
    images = {name: path for name, path in vars(config.image).items() if isinstance(path, Path)}
    solving = replace(
        config,
        image=replace(config.image, **{name: _digest(path) for name, path in images.items()}),  # type: ignore[arg-type]
        solver=SolverConfig(transform=config.solver.transform, seed=config.solver.seed),
        uncertainty=UncertaintyConfig(),
        output=OutputConfig(),
    )
    return hashlib.sha256(to_toml(solving).encode(errors="backslashreplace")).hexdigest()


def _digest(path: Path) -> str:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error
