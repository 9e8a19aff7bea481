"""What each table's VISPHI is measured against, and which of its data then say something."""

import numpy as np

from painter_cli.arrays import Integers
from painter_cli.config.schema import DataConfig
from painter_cli.oifits.contents import Table
from painter_cli.oifits.measurements import FREE_TERMS, Block, PhaseModel
from painter_cli.selection.cuts import channels_in_range, is_fringe_tracker, matches


def resolve_model(table: Table, config: DataConfig) -> Table:
    """Settle the model of an OI_VIS table, and drop the data that it leaves without meaning."""
    instrument = table.block.instrument
    asked = any("FT" in pattern.upper() and matches(instrument, pattern) for pattern in config.instruments)
    table = table.without(is_fringe_tracker(instrument) and not asked, "fringe-tracker VISPHI, not asked for by name")
    if config.visphi_model != "auto":
        table = table.changed(phase_model=config.visphi_model, reference_map=None)
    if table.block.phase_model == "reference":
        table = _with_reference(table, config.visphi_reference_um)
    if table.block.phase_model == "refmap":
        table = _with_usable_map(table, config)
    return with_model(table, table.block.phase_model)


def with_model(table: Table, model: PhaseModel) -> Table:
    """Give the table this model, less the rows that have no more wavelengths than it has free terms."""
    if model != "refmap":
        table = table.changed(phase_model=model, reference_map=None)
    few = _distinct_wavelengths(table.block) <= FREE_TERMS[model]
    return table.without(few[:, np.newaxis], f'too few channels for data.visphi_model "{model}"')


def _distinct_wavelengths(block: Block) -> Integers:
    """(row,), among the usable data."""
    order = np.argsort(block.wave)
    _, starts = np.unique(block.wave[order], return_index=True)
    return np.logical_or.reduceat(block.usable[:, order], starts, axis=1).sum(1)


def _with_reference(table: Table, reference_um: float | None) -> Table:
    """The reference is the first channel in use, or the one nearest the wavelength asked for."""
    block = table.block
    candidates = np.flatnonzero(block.usable.any(0))
    if not len(candidates):
        return table
    nearest = 0 if reference_um is None else np.abs(block.wave[candidates] * 1e6 - reference_um).argmin()
    return table.changed(reference_channel=int(candidates[nearest]))


def _with_usable_map(table: Table, config: DataConfig) -> Table:
    """The cube cannot supply reference channels that were left out.

    Where all the channels of a row share their reference, a free offset stands in for it.
    """
    block, marks = table.block, table.block.reference_map
    assert marks is not None
    itself = np.eye(len(block.wave), dtype=bool)
    counted = marks & block.usable[:, :, np.newaxis]
    shared = np.any(counted, axis=1, keepdims=True)
    common = ((marks == shared) | itself)[block.usable].all()
    if common and (shared[:, 0] & ~block.usable).any():
        return table.changed(phase_model="offset")
    table = table.without((marks & ~channels_in_range(block.wave, config)).any(2), "reference channel not usable")
    return table.without(~(marks & ~itself).any(2), "no reference channel in VISREFMAP")
