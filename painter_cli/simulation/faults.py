"""What real instruments do to their data, beyond independent noise."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from painter_cli.arrays import Booleans, Floats
from painter_cli.oifits.measurements import Block
from painter_cli.oifits.observables import wrap

BAD_CHANNEL_NOISE = 5.0  # Tellurics and noisy channels have this many times the noise of the others.
_TELLURIC_WIDTH = 3  # An absorption line covers this many neighbouring channels.
_LOST_V2 = (0.1, 0.5)  # A row that lost its fringes keeps a share of its V2 in this range.
_FLUX_JY, _FLUX_INDEX = 10.0, 2.0  # The total flux at mid band, and its power of wavelength, are those of warm dust.


@dataclass(frozen=True)
class Faults:
    """The defaults are an ideal instrument. Gains, tilts and offsets are standard deviations of a draw for each row."""

    v2_gain: float = 0.0  # the relative error of a row of V2, common to its channels
    v2_tilt: float = 0.0  # a further relative error, linear in wavelength, that has this size at the band's ends
    t3phi_offset_deg: float = 0.0  # the error of a row of T3PHI, common to its channels
    # Those three are left out of the error bars, added to them, or added to them and described in OI_CORR.
    systematics: Literal["hidden", "in-errors", "correlated"] = "hidden"
    v2_scale: float = 1.0  # one factor on every V2 and its error
    error_factor: float = 1.0  # the stated error bars over the true ones
    lost_rows: float = 0.0  # the share of the rows of V2 that lost most of their fringes
    smearing: float = 0.0  # the width over which a channel averages the visibility, in units of its EFF_BAND
    tellurics: float = 0.0  # the share of the channels that are dim and noisy, with error bars that say so
    noisy_channels: float = 0.0  # the share of the channels that are noisy, with error bars that do not say so
    false_visphi_deg: float = 0.0  # the size of a curved phase at each telescope, which T3PHI cannot reveal
    # Amplitudes are V2, VISAMP, VISAMP as a correlated flux, or V2 as the square of a correlated flux.
    amplitude: Literal["v2", "visamp", "correlated-flux", "squared-flux"] = "v2"
    total_flux: bool = False  # A correlated flux comes with the total flux, as OI_FLUX.

    @property
    def gives_visamp(self) -> bool:
        return self.amplitude in ("visamp", "correlated-flux")


class Instrument:
    """One draw of the faults, for an observation at the increasing wavelengths `wave` in m."""

    def __init__(self, faults: Faults, wave: Floats, generator: np.random.Generator) -> None:
        self.faults, self._wave, self._generator = faults, wave, generator
        (self._calibration,) = generator.spawn(1)  # The rows' gains then do not depend on the other faults.
        self._absorbed = wave[self._choose(len(wave), faults.tellurics, _TELLURIC_WIDTH)]
        self._noisy = wave[self._choose(len(wave), faults.noisy_channels)]

    def stated_noise(self, block: Block) -> Floats:
        """(channel,): the factor on the noise that the error bars include."""
        return np.where(np.isin(block.wave, self._absorbed), BAD_CHANNEL_NOISE, 1.0)

    def hidden_noise(self, block: Block) -> Floats:
        """(channel,): the factor on the noise that the error bars leave out."""
        return np.where(np.isin(block.wave, self._noisy), BAD_CHANNEL_NOISE, 1.0)

    def kept_fringes(self, block: Block) -> Floats:
        """(row, 1): the share of its V2 that each row keeps."""
        lost = self._choose(len(block.uv), self.faults.lost_rows)
        return np.where(lost, self._generator.uniform(*_LOST_V2, len(lost)), 1.0)[:, np.newaxis]

    def false_phase(self, block: Block) -> Floats:
        """(row, channel), radians: the difference of two telescopes' phases, each quadratic and cubic in wavelength."""
        assert block.stations is not None
        telescopes = np.char.add(block.stations, np.char.mod(" %r", block.mjd)[:, np.newaxis])
        distinct, which = np.unique(telescopes, return_inverse=True)
        # Legendre polynomials of degrees 2 and 3, scaled so that their random sum has a mean square of 1.
        shapes = np.polynomial.legendre.legvander(self._colour(block), 3)[:, 2:] * np.sqrt([2.5, 3.5])
        phase = (self._generator.standard_normal((len(distinct), 2)) @ shapes.T)[which.reshape(telescopes.shape)]
        return np.radians(self.faults.false_visphi_deg) * (phase[:, 1] - phase[:, 0])

    def miscalibrate(self, block: Block) -> Block:
        """A measured block as the pipeline would hand it over."""
        faults, colour = self.faults, self._colour(block)
        if block.kind == "v2":
            shapes = np.column_stack([np.full_like(colour, faults.v2_gain), faults.v2_tilt * colour])
            gain = faults.v2_scale * np.exp(self._calibration.standard_normal((len(block.uv), 2)) @ shapes.T)
            block = self._with_flux(replace(block, value=block.value * gain, error=block.error * gain))
            block = self._declare(block, block.value[..., np.newaxis] * shapes)
        elif block.kind == "t3phi" and faults.t3phi_offset_deg:
            size = np.radians(faults.t3phi_offset_deg)
            block = replace(block, value=wrap(block.value + self._calibration.normal(0, size, (len(block.uv), 1))))
            block = self._declare(block, np.full((*block.value.shape, 1), size))
        return replace(block, error=block.error * faults.error_factor)

    def _declare(self, block: Block, systematics: Floats) -> Block:
        """Tell of `systematics` (row, channel, term), the change that one standard deviation of each term makes."""
        if self.faults.systematics == "hidden" or not systematics.any():
            return block
        error = np.sqrt(block.error**2 + (systematics**2).sum(axis=-1))
        loadings = systematics / error[..., np.newaxis] if self.faults.systematics == "correlated" else None
        return replace(block, error=error, loadings=loadings)

    def _with_flux(self, block: Block) -> Block:
        block = replace(block, amplitude="visamp" if self.faults.gives_visamp else "v2")
        if self.faults.amplitude in ("v2", "visamp"):
            return block
        flux = _FLUX_JY * (2 * block.wave / (self._wave[0] + self._wave[-1])) ** _FLUX_INDEX / self.stated_noise(block)
        return replace(block, total_flux=np.broadcast_to(flux, block.value.shape), free_flux=not self.faults.total_flux)

    def _colour(self, block: Block) -> Floats:
        """(channel,): from -1 at the blue end of the block's band to 1 at the red."""
        return (2 * block.wave - block.wave.min() - block.wave.max()) / (np.ptp(block.wave) or 1.0)

    def _choose(self, count: int, share: float, width: int = 1) -> Booleans:
        """A mask of that share of `count` things, rounded up, in runs of `width`."""
        turn = self._generator.permutation(count)[np.arange(count) // width]
        chosen = np.zeros(count, bool)
        chosen[np.argsort(turn, kind="stable")[: int(np.ceil(round(share * count, 6)))]] = True
        return chosen
