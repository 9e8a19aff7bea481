"""The part of the data that trial images are made from: a few planes, averaged, and no more rows than they need."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from painter_cli.arrays import Integers
from painter_cli.config.schema import Config, DataConfig, ImageConfig
from painter_cli.model.averaging import average_channels
from painter_cli.model.spectral_plan import SpectralPlan
from painter_cli.model.subsets import masked, thinned, without_visphi
from painter_cli.oifits.measurements import Block, count_usable
from painter_cli.planes import Planes
from painter_cli.tuning.start.trials import Trials

_ALL_PLANES = 8  # Up to this many planes of continuum are all kept.
_PLANES, _LINE_PLANES = 6, 3  # kept of more than those, and of the lines
_MOST_V2 = 2000
_COMPONENT_KEYS = ("point_source", "point_diameter_mas", "point_spectral_index", "background", "components", "support")


def trials_of(blocks: Sequence[Block], spectral: SpectralPlan, radius_mas: float, config: Config) -> Trials:
    """Averaged channels follow the fringes out to `radius_mas`."""
    data, planes = in_planes(blocks, spectral.solved, _trial_planes(spectral))
    data = average_channels(data, planes, radius_mas)
    visphi = [block for block in data if block.kind == "visphi"]
    generator = np.random.default_rng(config.solver.seed)
    if (share := 2 * _MOST_V2 / max(count_usable(visphi, "visphi"), 1)) < 1:
        visphi = masked(visphi, [generator.random((len(block.uv), 1)) < share for block in visphi])
    data = thinned(without_visphi(data), _MOST_V2, generator)
    return Trials.of(data, continuum_of(data, spectral), planes, _without_grid_or_weights(config), visphi)


def continuum_of(blocks: Sequence[Block], spectral: SpectralPlan) -> Sequence[Block]:
    """The data outside the lines, or all of them if no V2 lies there."""
    outside = masked(blocks, [spectral.continuum(block.wave) for block in blocks])
    return outside if count_usable(outside, "v2") else blocks


def in_planes(blocks: Sequence[Block], planes: Planes, kept: Integers) -> tuple[Sequence[Block], Planes]:
    """The planes numbered `kept` with their data, or everything if those have no V2."""
    data = masked(blocks, [np.isin(planes.nearest(block.wave), kept) for block in blocks])
    return (data, planes.take(kept)) if count_usable(data, "v2") else (blocks, planes)


def spread_through(numbers: Integers, count: int) -> Integers:
    """The middle one of each of `count` equal runs."""
    return (
        np.unique(numbers[((np.arange(count) + 0.5) * len(numbers) / count).astype(int)]) if len(numbers) else numbers
    )


def _trial_planes(spectral: SpectralPlan) -> Integers:
    """Evenly through the continuum, and through the lines, whose light may lie elsewhere."""
    continuum, lines = np.flatnonzero(~spectral.in_line), np.flatnonzero(spectral.in_line)
    return np.union1d(
        continuum if len(continuum) <= _ALL_PLANES else spread_through(continuum, _PLANES),
        spread_through(lines, _LINE_PLANES if len(continuum) else _PLANES),
    )


def _without_grid_or_weights(config: Config) -> Config:
    """So that a cube's own config, in which those are filled in, gives the same trials again."""
    return Config(
        DataConfig(robust=config.data.robust),
        ImageConfig(**{name: getattr(config.image, name) for name in _COMPONENT_KEYS}),
        solver=replace(config.solver, transform="auto"),
        calibration=config.calibration,
    )
