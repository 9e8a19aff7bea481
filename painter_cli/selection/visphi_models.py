"""What each table's VISPHI is measured against, and which of its data then say something."""

import numpy as np

from painter_cli.arrays import Integers
from painter_cli.config.schema import DataConfig
from painter_cli.oifits.contents import Table
from painter_cli.oifits.measurements import FREE_MODELS, Block, PhaseModel
from painter_cli.oifits.references import self_inclusion, shared_references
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
    if model != table.block.phase_model:
        table = table.changed(phase_model=model, reference_map=None)
    few = _distinct_wavelengths(table.block) <= table.block.unmeasured_terms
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

    Where all the channels of a row share their references, free terms stand in for them.
    """
    block, marks, order = table.block, table.block.reference_map, table.block.reference_order
    assert marks is not None
    others = marks.sum(axis=2) - marks.diagonal(axis1=1, axis2=2)
    table = table.without(others <= order, "no reference channel in VISREFMAP")
    shared = shared_references(block)
    if shared is not None and order <= 1 and (shared & ~block.usable).any():
        rescaled = (self_inclusion(table.block, shared) < 1 - 1e-9).any()
        return table.changed(phase_model=FREE_MODELS[order], reference_map=marks if rescaled else None)
    return table.without((marks & ~channels_in_range(block.wave, config)).any(2), "reference channel not usable")
