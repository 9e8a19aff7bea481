"""Measurements as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from painter_cli.arrays import Booleans, Floats, Integers, Texts
from painter_cli.grid import MAS
from painter_cli.oifits.observables import OBSERVABLES, Kind, Observable

PhaseModel = Literal["absolute", "offset", "offset+delay", "reference", "adjacent", "refmap"]
Category = Literal["SCI", "CAL", ""]
Amplitude = Literal["v2", "visamp"]
FREE_TERMS: dict[PhaseModel, int] = {
    "absolute": 0,
    "offset": 1,
    "reference": 1,
    "adjacent": 1,
    "refmap": 1,
    "offset+delay": 2,
}
"""How many terms of a + b / wavelength a row of VISPHI does not measure."""
FREE_MODELS: tuple[PhaseModel, ...] = ("offset", "offset+delay")
"""The models whose free terms are a polynomial in wavenumber, by its degree."""

USUAL_WAVELENGTH_ERROR = 0.005
"""The relative error of the wavelength scale of an instrument of which nothing better is known."""
AS_OBSERVED = "TOPOCENT"
"""The SPECSYS of wavelengths that no motion of the observer was taken out of."""

_BANDS_UM = {"visible": 1.0, "J": 1.4, "H": 1.87, "K": 2.6, "LM": 6.0}  # The long end of each band; N lies beyond.
_ROW_FIELDS = (
    "value",
    "error",
    "given_error",
    "usable",
    "uv",
    "mjd",
    "rows",
    "reference_map",
    "stations",
    "loadings",
    "total_flux",
)


@dataclass(frozen=True)
class Target:
    name: str
    ra_deg: float  # in the ICRS
    dec_deg: float
    category: Category = field(default="", compare=False)  # a science target, a calibrator, or not stated


@dataclass(frozen=True)
class InputFile:
    path: Path
    sha256: str


@dataclass(frozen=True)
class Block:
    """Rows of one OI_VIS2, OI_T3 or OI_VIS table. Phases are in radians; channels are in the file's order."""

    kind: Kind
    instrument: str
    value: Floats  # (row, channel)
    error: Floats  # (row, channel)
    usable: Booleans  # (row, channel); value and error mean nothing where this is False
    wave: Floats  # (channel,), m
    band: Floats  # (channel,), m: EFF_BAND
    uv: Floats  # (row, leg, 2), m; one leg, or the three of a closure triangle, which sum to zero
    mjd: Floats  # (row,), NaN if unknown
    file: int  # index among the input files
    hdu: int  # index of the table in that file
    rows: Integers  # (row,), index in that table
    phase_model: PhaseModel = "absolute"  # what a VISPHI is measured against
    reference_channel: int = 0  # for "reference"
    # VISREFMAP, (row, channel, channel), in which [r, k] marks the references of channel k. It is there for "refmap",
    # and for free terms that stand in for a map whose channels leave themselves out.
    reference_map: Booleans | None = None
    sign: int = 1  # -1 if `value` is the negative of what the file holds
    given_error: Floats | None = None  # (row, channel), `error` before any floor; always set by load_observation
    stations: Texts | None = None  # (row, 2 or 3), the names of the telescopes' stations
    # From OI_CORR, (row, channel, factor): within a row, the correlation of two different channels is the dot product
    # of their loadings. The squared length of each is under 1; the rest of a datum's variance is its own.
    loadings: Floats | None = None
    array: str = ""  # ARRNAME
    amplitude: Amplitude = "v2"  # the column that a block of kind "v2" was made from
    free_flux: bool = False  # the total flux is unknown, so each channel's V2 is right only up to a common factor
    averaged: Floats | None = None  # (channel,): how many of the file's channels each holds, once they are averaged
    # (row, channel), in the unit of a correlated flux: the file's amplitudes were divided by this, or its V2 by the
    # square of this. With `free_flux` it is only a guess.
    total_flux: Floats | None = None
    reference_order: int = 0  # the degree of the polynomial in wavenumber that was fitted to the references
    # The band of the usable channels, such as "K". It is worked out once, so no averaging or mask renames a block.
    waveband: str = ""
    widening: float = 1.0  # the true width of a channel in units of `band`, where its pipeline understates that
    wavelength_error: float = USUAL_WAVELENGTH_ERROR  # the standard deviation of its wavelength scale, as a fraction

    def __post_init__(self) -> None:
        if not self.waveband and len(used := self.wave[self.usable.any(axis=0)]):
            name = next((name for name, end in _BANDS_UM.items() if used.mean() * 1e6 < end), "N")
            object.__setattr__(self, "waveband", name)

    @property
    def relative_width(self) -> Floats:
        """(channel,): the range of wavelength over which each channel averages the fringes, as a fraction."""
        return self.widening * self.band / self.wave

    @property
    def unmeasured_terms(self) -> int:
        """How many terms of a polynomial in wavenumber a row of VISPHI does not measure."""
        return FREE_TERMS[self.phase_model] + (self.reference_order if self.phase_model == "refmap" else 0)

    @property
    def extname(self) -> str:
        """The name of the OIFITS table that holds these data."""
        return "OI_VIS" if self.amplitude == "visamp" else self.observable.extname

    @property
    def columns(self) -> tuple[str, str]:
        """The columns of that table that hold the values and their errors."""
        return ("VISAMP", "VISAMPERR") if self.amplitude == "visamp" else self.observable.columns

    @property
    def observable(self) -> Observable:
        return OBSERVABLES[self.kind]

    def residuals(self, model: Floats) -> Floats:
        """(row, channel): the model less the data, in units of their errors."""
        return self.observable.residual(model, self.value) / self.error

    def take_rows(self, rows: Booleans | Integers) -> "Block":
        arrays = {name: getattr(self, name) for name in _ROW_FIELDS}
        return replace(self, **{name: array[rows] for name, array in arrays.items() if array is not None})

    @property
    def file_error(self) -> Floats:
        """(row, channel), the errors as the file gives them: those behind the header's chi-squares."""
        return self.error if self.given_error is None else self.given_error

    @cached_property
    def frequency(self) -> Floats:
        """(row, channel, leg, 2), as (u, v) in cycles/mas."""
        return self.uv[:, np.newaxis] * (MAS / self.wave)[:, np.newaxis, np.newaxis]

    @cached_property
    def radii(self) -> Floats:
        """(row, leg, 2): the least and greatest frequency at which each leg has a usable datum; 0 if it has none."""
        wavenumber = np.broadcast_to(MAS / self.wave, self.usable.shape)
        greatest = wavenumber.max(axis=1, where=self.usable, initial=0)
        ends = np.column_stack(
            [np.minimum(wavenumber.min(axis=1, where=self.usable, initial=np.inf), greatest), greatest]
        )
        return np.linalg.norm(self.uv, axis=-1)[..., np.newaxis] * ends[:, np.newaxis]


@dataclass(frozen=True)
class Spectrum:
    """Total flux against wavelength."""

    wave: Floats  # m, increasing
    flux: Floats
    unit: str  # empty if unknown
    calibrated: bool


@dataclass(frozen=True)
class Observation:
    """The data chosen for one target. Each block has a usable datum, and one at least holds V2."""

    target: Target
    files: tuple[InputFile, ...]
    blocks: tuple[Block, ...]
    spectra: tuple[Spectrum, ...] = ()  # the target's OI_FLUX tables
    notes: tuple[str, ...] = ()  # what was used, what was dropped and why: lines for the log
    warnings: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()  # why no cube of these data can be good, as when they are uncalibrated
    frame: str = AS_OBSERVED  # the SPECSYS of the wavelengths

    def count(self, kind: Kind) -> int:
        return count_usable(self.blocks, kind)


def count_usable(blocks: Sequence[Block], kind: Kind) -> int:
    return sum(int(block.usable.sum()) for block in blocks if block.kind == kind)
