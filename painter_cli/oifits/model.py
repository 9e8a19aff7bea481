"""Measurements as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from painter_cli.arrays import Booleans, Floats, Integers
from painter_cli.grid import MAS

Kind = Literal["v2", "t3phi", "visphi"]
KINDS: tuple[Kind, ...] = ("v2", "t3phi", "visphi")
PhaseModel = Literal["absolute", "offset", "offset+delay", "reference", "adjacent", "refmap"]


@dataclass(frozen=True)
class Target:
    name: str
    ra_deg: float
    dec_deg: float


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
    band: Floats  # (channel,), m
    uv: Floats  # (row, leg, 2), m; one leg, or the three of a closure triangle, which sum to zero
    mjd: Floats  # (row,), NaN if unknown
    file: int  # index among the input files
    hdu: int  # index of the table in that file
    rows: Integers  # (row,), index in that table
    phase_model: PhaseModel = "absolute"  # what a VISPHI is measured against
    reference_channel: int = 0  # for "reference"
    reference_map: Booleans | None = None  # for "refmap": (row, channel, channel), [r, k] marks channel k's reference
    sign: int = 1  # -1 if `value` is the negative of what the file holds
    given_error: Floats | None = None  # (row, channel), `error` before any floor; always set by load_observation

    @property
    def file_error(self) -> Floats:
        """(row, channel), the errors as the file gives them: those behind the header's chi-squares."""
        return self.error if self.given_error is None else self.given_error

    @property
    def frequency(self) -> Floats:
        """(row, channel, leg, 2), as (u, v) in cycles/mas."""
        return self.uv[:, np.newaxis] * (MAS / self.wave)[:, np.newaxis, np.newaxis]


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

    def count(self, kind: Kind) -> int:
        return count_usable(self.blocks, kind)


def count_usable(blocks: Sequence[Block], kind: Kind) -> int:
    return sum(int(block.usable.sum()) for block in blocks if block.kind == kind)
