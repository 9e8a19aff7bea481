"""The NS_MODEL_ columns of one OIFITS table, in the units and with the signs of the data beside them."""

from collections.abc import Sequence

import numpy as np
from astropy.io import fits

from painter_cli.arrays import Floats
from painter_cli.model.prediction import Prediction
from painter_cli.oifits import columns
from painter_cli.oifits.measurements import Block
from painter_cli.oifits.observables import OBSERVABLES, Kind, wrap
from painter_cli.oifits.references import read_map, read_order, reference_weights

_PREFIX = "NS_MODEL_"


def with_model(hdu: fits.BinTableHDU, kind: Kind, fitted: Sequence[tuple[Block, Prediction]]) -> fits.BinTableHDU:
    """A copy of the table with its model. `fitted` holds its blocks, of which an OI_VIS may have two."""
    observable = OBSERVABLES[kind]
    name = observable.columns[0]
    given = columns.numbers(hdu, name)
    models = {key: np.full(given.shape, np.nan) for key in (name, name.replace("PHI", "AMP"))}
    radians = columns.in_radians(hdu, name)
    cards: dict[str, tuple[str | int, str]] = {}
    for block, prediction in sorted(fitted, key=lambda pair: not pair[0].observable.is_phase):
        if block.observable.is_phase:  # The model is on the datum's own turn, so a plain difference is the residual.
            miss = block.sign * wrap(prediction.model - block.value)
            models[name][block.rows] = given[block.rows] + (miss if radians else np.degrees(miss))
            if not any(other.amplitude == "visamp" for other, _ in fitted):
                models[name.replace("PHI", "AMP")][block.rows] = _unused_amplitude(hdu, block, prediction)
        else:
            power = prediction.model * (1 if block.total_flux is None else block.total_flux**2)
            models[block.columns[0]][block.rows] = np.sqrt(power) if block.amplitude == "visamp" else power
        if block.kind == "visphi":
            cards["PNTRPHI"] = block.phase_model, "what VISPHI was taken to be measured against"
        if block.kind == "visphi" or block.sign < 0:
            cards["PNTRSIGN"] = block.sign, f"-1 if {name} and its model are the sky's negated"
    units = {key: columns.unit(hdu, key) if columns.has(hdu, key) else "" for key in models}
    if observable.is_phase:
        units[name] = "rad" if radians else "deg"
    new = [fits.Column(_PREFIX + key, f"{given.shape[1]}D", units[key] or None, array=models[key]) for key in models]
    table = columns.with_columns(hdu, new, drop_prefix=_PREFIX)
    for key in ("PNTRPHI", "PNTRSIGN"):  # The input may be an earlier model file.
        table.header.remove(key, ignore_missing=True)
    table.header.update(cards)
    return table


def _unused_amplitude(hdu: fits.BinTableHDU, block: Block, prediction: Prediction) -> Floats:
    """(row, channel): T3AMP or VISAMP, as AMPTYP defines it. A cube of unit flux predicts no correlated flux."""
    meaning, amplitude = columns.keyword(hdu, "AMPTYP").lower(), np.abs(prediction.visibility).prod(axis=-1)
    if meaning == "correlated flux":
        return np.full_like(amplitude, np.nan)
    if meaning == "differential":
        amplitude = amplitude / _references(hdu, block, amplitude)
    return np.where(np.isnan(prediction.model), np.nan, amplitude)


def _references(hdu: fits.BinTableHDU, block: Block, amplitude: Floats) -> Floats:
    """What each amplitude is divided by: a fit of degree AMPORDER over its VISREFMAP, or else over all the channels.

    That is NaN where the map names a measured channel that the cube does not predict.
    """
    order, marks = read_order(hdu, "AMPORDER") or 0, read_map(hdu, len(block.wave))
    known = np.isfinite(amplitude)
    if marks is None:
        references = np.full_like(amplitude, np.nan)
        for row, own in enumerate(known):
            if own.any():
                degree = min(order, len(np.unique(block.wave[own])) - 1)
                fit = np.polynomial.Polynomial.fit(1 / block.wave[own], amplitude[row, own], degree, (0, 1e6))
                references[row] = fit(1 / block.wave)
        return references
    marks = marks[block.rows] & ~columns.flags(hdu, len(block.wave))[block.rows, np.newaxis]
    values = np.nan_to_num(amplitude)
    references = np.array([reference_weights(m, block.wave, order) @ v for m, v in zip(marks, values, strict=True)])
    return np.where((marks & ~known[:, np.newaxis]).any(axis=2) | (marks.sum(axis=2) <= order), np.nan, references)
