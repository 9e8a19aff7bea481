"""What a run is asked to do: its inputs, read and checked before anything is solved."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from painter_cli.config.idle import idle_key_warnings
from painter_cli.config.schema import Config
from painter_cli.model.spectral_plan import SpectralPlan, plan_planes
from painter_cli.oifits.measurements import Observation
from painter_cli.pipeline.identity import hash_settings
from painter_cli.pipeline.narrate import tell_inputs
from painter_cli.products.extras import Extras, plan_extras
from painter_cli.selection.observation import load_observation

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    observation: Observation
    spectral: SpectralPlan
    config: Config  # as asked for
    extras: Extras
    settings_hash: str


def read_request(files: Sequence[Path], config: Config) -> Request:
    observation = load_observation(files, config.data)
    observation = replace(observation, warnings=(*idle_key_warnings(config), *observation.warnings))
    if config.calibration.smearing != "auto":  # A given smearing counts in EFF_BAND, whatever the pipeline did to that.
        observation = replace(observation, blocks=tuple(replace(block, widening=1.0) for block in observation.blocks))
    # The paper's spectral prior is defined on the planes as written.
    solve_all = config.solver.planes == "all" or config.regularization.spectral not in ("auto", 0)
    spectral = plan_planes(observation.blocks, config.data.planes, solve_all)
    planes = spectral.written
    tell_inputs(observation, spectral)
    if isinstance(config.data.planes, int) and len(planes) < config.data.planes:
        logger.warning("data.planes: the channels in use fill only %d planes, not %d", len(planes), config.data.planes)
    return Request(
        observation, spectral, config, plan_extras(config.output, observation, planes), hash_settings(config)
    )
