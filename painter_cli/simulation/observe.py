"""Noisy V2, closure phases and differential phases of a known sky."""

from dataclasses import dataclass, replace

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.errors import ConfigError
from painter_cli.oifits.measurements import FREE_TERMS, Block, PhaseModel
from painter_cli.operators.fourier import transform_once
from painter_cli.planes import nearest_plane
from painter_cli.simulation.canvas import Scene
from painter_cli.simulation.coverage import Coverage

UNIFORM_PHASE_ERROR = np.pi / np.sqrt(3)


@dataclass(frozen=True)
class Noise:
    """The paper's noise, 1 / SNR in radians and in relative amplitude, with a floor and outliers if wanted."""

    snr_db: float = 30.0  # 20 log10(SNR)
    floor: float = 0.0  # further noise on each visibility, in units of the total flux
    outliers: float = 0.0  # fraction of the data that is off by 8 to 20 of its error bars

    @property
    def relative(self) -> float:
        return float(10 ** (-self.snr_db / 20))


def observe(sky: Scene, coverage: Coverage, noise: Noise, visphi: PhaseModel | None, seed: int) -> Coverage:
    """`coverage` with its blocks measured, followed by a VISPHI block for each V2 block with channels enough."""
    limit = 0.5 / coverage.highest_frequency
    if sky.grid.pixel_mas > limit:
        raise ConfigError(
            f"the scene's pixel of {sky.grid.pixel_mas:.4g} mas is too coarse for the longest baseline, which needs "
            f"{limit:.4g} mas or less; use more pixels or a smaller --field-mas"
        )
    tables = list(zip(coverage.blocks, coverage.stations.rows, strict=True))
    if visphi is not None:
        tables += [
            (replace(block, kind="visphi", phase_model=visphi), rows)
            for block, rows in tables
            if block.kind == "v2" and len(np.unique(block.wave)) > FREE_TERMS[visphi]
        ]
    generator = np.random.default_rng(seed)
    blocks = tuple(_measure(block, _visibility(sky, block), noise, generator) for block, _ in tables)
    return replace(coverage, blocks=blocks, stations=replace(coverage.stations, rows=tuple(rows for _, rows in tables)))


def _visibility(sky: Scene, block: Block) -> Complexes:
    """(row, channel, leg). Each channel sees the nearest plane."""
    frequency = np.nan_to_num(block.frequency, posinf=0, neginf=0)
    visibility = np.empty(frequency.shape[:-1], complex)
    planes = nearest_plane(sky.wave, block.wave)
    for plane in np.unique(planes):
        chosen = frequency[:, planes == plane]
        values = transform_once(sky.cube[plane].astype(float), sky.grid.per_pixel(chosen.reshape(-1, 2)))
        visibility[:, planes == plane] = values.reshape(chosen.shape[:-1])
    return visibility * np.exp(-2j * np.pi * (frequency @ sky.grid.centre_mas))


def _measure(block: Block, visibility: Complexes, noise: Noise, generator: np.random.Generator) -> Block:
    power = np.maximum(np.abs(visibility) ** 2, 1e-16)
    if block.kind == "v2":
        value = power[..., 0]
        error = 2 * np.sqrt(value * (value * noise.relative**2 + noise.floor**2) + noise.floor**4)
    else:
        value = np.angle(visibility.prod(axis=-1))
        error = np.minimum(np.sqrt(noise.relative**2 + (noise.floor**2 / power).sum(axis=-1)), UNIFORM_PHASE_ERROR)
    if block.kind == "visphi":
        value = _detrend(value, block.wave, FREE_TERMS[block.phase_model])

    deviates = generator.standard_normal(value.shape)
    wild = generator.random(value.shape) < noise.outliers
    value = value + error * np.where(wild, np.sign(deviates) * generator.uniform(8, 20, value.shape), deviates)
    return replace(block, value=value if block.kind == "v2" else np.angle(np.exp(1j * value)), error=error, sign=1)


def _detrend(phase: Floats, wave: Floats, terms: int) -> Floats:
    """Each row of `phase` (row, channel), unwrapped, less its least-squares fit by `terms` of a + b / lambda."""
    basis = np.vander(np.nan_to_num(np.nanmean(wave) / wave - 1), terms, increasing=True)
    unwrapped = np.unwrap(phase, axis=1)
    return unwrapped - (basis @ np.linalg.lstsq(basis, unwrapped.T)[0]).T
