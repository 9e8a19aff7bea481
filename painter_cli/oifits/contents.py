"""All that one OIFITS file holds, before any choice is made."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from painter_cli.arrays import Booleans, Floats, Integers
from painter_cli.oifits.measurements import Block, InputFile, Target

RAW_NOTE = "a raw product: its pipeline says that it is not calibrated"


@dataclass(frozen=True)
class Table:
    """A whole table, with the reason why each of its unusable data is so."""

    block: Block
    target_id: Integers  # (row,)
    described: bool = False  # PHITYP or PHIORDER says what its VISPHI means, or AMPTYP what its VISAMP means
    cuts: tuple[tuple[str, Booleans], ...] = ()  # reasons, each with a mask that broadcasts to (row, channel)
    flux_rows: Booleans | bool = False  # the rows whose amplitudes the file gives undivided by the total flux
    unit: str = ""  # of VISAMP
    doubtful_sign: str = ""  # why its T3PHI may have the wrong sign
    v2_may_be_raw: bool = False  # its pipeline may have calibrated VISAMP alone
    correlated_rows: bool = False  # OI_CORR links data of different rows

    @property
    def correlated_flux(self) -> bool:
        """Whether the data that are still usable are a correlated flux. Other stars' rows may be of the other kind."""
        return bool((self.flux_rows & self.block.usable.any(axis=1)).any())

    def without(self, mask: Booleans | np.bool_ | bool, reason: str, foremost: bool = False) -> "Table":
        """Drop data. A datum counts under the first reason that it was given, unless a later one is `foremost`."""
        cut = (reason, np.asarray(mask))
        if not cut[1].any():
            return self
        cuts = (cut, *self.cuts) if foremost else (*self.cuts, cut)
        return replace(self.changed(usable=self.block.usable & ~cut[1]), cuts=cuts)

    def changed(self, **fields: Any) -> "Table":
        """The table with other values for these fields of its block."""
        return replace(self, block=replace(self.block, **fields))

    def with_errors(self, error: Floats) -> "Table":
        """The table with larger errors. What is added is independent noise, so the correlations weaken."""
        loadings = self.block.loadings
        if loadings is not None:
            loadings = loadings * (self.block.error / error)[..., np.newaxis]
        return self.changed(error=error, loadings=loadings)

    def dropped(self) -> dict[str, int]:
        """How many data were dropped for each reason."""
        left = np.ones_like(self.block.usable)
        counts: dict[str, int] = {}
        for reason, mask in self.cuts:
            if count := int((left & mask).sum()):
                counts[reason] = counts.get(reason, 0) + count
            left &= ~mask
        return counts


@dataclass(frozen=True)
class FluxTable:
    """An OI_FLUX table."""

    instrument: str
    wave: Floats  # (channel,), m
    flux: Floats  # (row, channel), NaN where flagged
    error: Floats  # (row, channel), 0 where unknown
    target_id: Integers  # (row,)
    mjd: Floats  # (row,), NaN if unknown
    unit: str
    calibrated: bool


@dataclass(frozen=True)
class Contents:
    file: InputFile
    version: int  # of OIFITS
    raw: bool  # its pipeline says that it is not calibrated
    targets: dict[int, Target]  # by TARGET_ID, for every id in use; the position is (0, 0) if unknown
    tables: tuple[Table, ...]
    amplitudes: tuple[Table, ...]  # the squares of VISAMP, unless it is differential, to stand in for V2
    fluxes: tuple[FluxTable, ...]
    warnings: tuple[str, ...]
    frame: str  # the SPECSYS of the wavelengths

    @cached_property
    def digest(self) -> str:
        """A digest of the measurements alone, so it is equal for copies that differ in headers, names or packing."""
        arrays: list[np.ndarray] = []
        for block in (table.block for table in (*self.tables, *self.amplitudes)):
            arrays += [block.value, block.error, block.usable, block.wave, block.uv, block.mjd]
        for table in self.fluxes:
            arrays += [table.wave, table.flux]
        digest = hashlib.sha256()
        for array in arrays:
            digest.update(array.tobytes())
        return digest.hexdigest()
