"""Noisy V2, closure phases and differential phases of a known source."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.errors import ConfigError
from painter_cli.oifits.measurements import FREE_TERMS, Block, PhaseModel
from painter_cli.oifits.observables import wrap
from painter_cli.oifits.squares import squared
from painter_cli.simulation.canvas import Position
from painter_cli.simulation.coverage import Coverage
from painter_cli.simulation.faults import Faults, Instrument

UNIFORM_PHASE_ERROR = np.pi / np.sqrt(3)
IDEAL = Faults()
_LEAST_NODES = 5  # With these, and three more for each turn of a fringe, the integral over a band is good to 1e-6.


class Source(Protocol):
    """What can be observed: a cube of pixels, or shapes with analytic visibilities."""

    @property
    def pixel_mas(self) -> float:
        """The side of its pixels, or 0 if it has none."""

    @property
    def field_mas(self) -> float:
        """The side of a square that holds all its flux."""

    def brightest(self, beam_mas: float) -> Position:
        """The place of its brightest star, as seen with that resolution."""

    def visibility(self, frequency: Floats, wave: Floats) -> Complexes:
        """(row, channel, leg), at `frequency` (row, channel, leg, 2) in cycles/mas and `wave` (channel,) in m."""


@dataclass(frozen=True)
class Noise:
    """The paper's noise, 1 / SNR in radians and in relative amplitude, with a floor and outliers if wanted."""

    snr_db: float = 30.0  # 20 log10(SNR)
    floor: float = 0.0  # further noise on each visibility, in units of the total flux
    outliers: float = 0.0  # fraction of the data that is off by 8 to 20 of its error bars

    @property
    def relative(self) -> float:
        return float(10 ** (-self.snr_db / 20))


def observe(
    sky: Source, coverage: Coverage, noise: Noise, visphi: PhaseModel | None, seed: int, faults: Faults = IDEAL
) -> Coverage:
    """`coverage` with its blocks measured, followed by a VISPHI block for each V2 block with channels enough.

    The faults have a random stream of their own, so one seed gives the same noise with them and without.
    """
    beam_mas = 0.5 / coverage.highest_frequency
    if sky.pixel_mas > beam_mas:
        raise ConfigError(
            f"the scene's pixel of {sky.pixel_mas:.4g} mas is too coarse for the longest baseline, which needs "
            f"{beam_mas:.4g} mas or less; use more pixels or a smaller --field-mas"
        )
    tables = [(block, _seen(sky, block, faults.smearing, beam_mas)) for block in coverage.blocks]
    if visphi is not None:
        tables += [
            (replace(block, kind="visphi", phase_model=visphi), visibility)
            for block, visibility in tables
            if block.kind == "v2" and len(np.unique(block.wave)) > FREE_TERMS[visphi]
        ]
    generator = np.random.default_rng(seed)
    instrument = Instrument(faults, coverage.wave, np.random.default_rng([seed, 1]))
    measured = [_measure(block, visibility, noise, instrument, generator) for block, visibility in tables]
    return replace(coverage, blocks=tuple(map(instrument.miscalibrate, measured)))


def _seen(sky: Source, block: Block, smearing: float, beam_mas: float) -> Complexes:
    """(row, channel, leg): the mean visibility over `smearing` times each channel's band.

    The fringes are tracked on the brightest star, so its own phase does not turn within a channel.
    """
    if not smearing:
        return sky.visibility(block.frequency, block.wave)
    width = np.minimum(smearing * block.band / block.wave, 1.0)[:, np.newaxis, np.newaxis]
    turns = np.sqrt(2) * sky.field_mas * np.linalg.norm(block.frequency * width, axis=-1).max()
    nodes, weights = np.polynomial.legendre.leggauss(_LEAST_NODES + int(3 * turns))
    tracked = sky.brightest(beam_mas)
    total = np.zeros(block.frequency.shape[:-1], complex)
    for node, weight in zip(nodes / 2, weights / 2, strict=True):
        frequency = block.frequency / (1 + node * width)
        tracking = np.exp(2j * np.pi * ((frequency - block.frequency) @ tracked))
        total += weight * tracking * sky.visibility(frequency, block.wave)
    return total


def _measure(
    block: Block, visibility: Complexes, noise: Noise, instrument: Instrument, generator: np.random.Generator
) -> Block:
    deviates = generator.standard_normal(block.value.shape)
    wild = generator.random(deviates.shape) < noise.outliers
    deviates = np.where(wild, np.sign(deviates) * generator.uniform(8, 20, deviates.shape), deviates)
    deviates *= instrument.hidden_noise(block)
    power, stated = np.maximum(np.abs(visibility) ** 2, 1e-16), instrument.stated_noise(block)
    if block.observable.is_phase:
        value = block.observable.predict(visibility)
        if block.kind == "visphi":
            value = _detrend(value + instrument.false_phase(block), block.wave, FREE_TERMS[block.phase_model])
        error = stated * np.sqrt(noise.relative**2 + (noise.floor**2 / power).sum(axis=-1))
        error = np.minimum(error, UNIFORM_PHASE_ERROR)
        value = wrap(value + error * deviates)
    else:
        v2 = power[..., 0] * instrument.kept_fringes(block)
        variance = v2 * noise.relative**2 + noise.floor**2  # of the amplitude
        if instrument.faults.gives_visamp:
            error = stated * np.sqrt(variance)
            value, error = squared(np.sqrt(v2) + error * deviates, error)
        else:
            error = 2 * stated * np.sqrt(v2 * variance + noise.floor**4)
            value = v2 + error * deviates
    return replace(block, value=value, error=error)


def _detrend(phase: Floats, wave: Floats, terms: int) -> Floats:
    """Each row of `phase` (row, channel), unwrapped, less its least-squares fit by `terms` of a + b / lambda."""
    basis = np.vander(wave.mean() / wave - 1, terms, increasing=True)
    unwrapped = np.unwrap(phase, axis=1)
    return unwrapped - (basis @ np.linalg.lstsq(basis, unwrapped.T)[0]).T
