"""The input tables with the cube's prediction beside the data, in the NS_MODEL_ columns that JMMC's tools read."""

import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits

from painter_cli.arrays import Floats
from painter_cli.atomic import atomic_write
from painter_cli.model.prediction import Prediction, predict
from painter_cli.oifits import columns
from painter_cli.oifits.measurements import Block, Observation
from painter_cli.oifits.merge import merge, with_columns
from painter_cli.oifits.observables import KIND_OF_TABLE, OBSERVABLES, Kind, wrap
from painter_cli.products.result import Solution
from painter_cli.version import __version__

FORMAT = 1
_PREFIX = "NS_MODEL_"
_AMPLITUDES: dict[Kind, str] = {"t3phi": "T3AMP", "visphi": "VISAMP"}


def write_model(path: Path, observation: Observation, solution: Solution) -> None:
    """Write atomically. The data stay as they were given; the model is NaN wherever a datum was not used."""
    background = solution.fractions.get("BACKGROUND_FRACTION")
    predictions = predict(observation.blocks, solution.cube, solution.grid, solution.planes, background)
    fitted = {(b.file, b.hdu): (b, prediction) for b, prediction in zip(observation.blocks, predictions, strict=True)}
    with warnings.catch_warnings(action="ignore"):  # astropy's remarks on the input's own headers
        merged = merge(observation.files)
        hdus = fits.HDUList([fits.PrimaryHDU(header=merged.header)])
        hdus[0].header["EXTEND"] = True
        hdus[0].header["PNTRMODL"] = (FORMAT, "format version of painter's model data")
        hdus[0].header["PNTRVER"] = (__version__, "version of the program")
        for place, hdu in merged.tables.items():
            kind = KIND_OF_TABLE.get(columns.extname(hdu))
            hdus.append(_with_model(hdu, kind, fitted.get(place)) if kind else hdu)
        with atomic_write(path) as stream:
            hdus.writeto(stream, output_verify="silentfix+ignore", checksum=True)


def _with_model(hdu: fits.BinTableHDU, kind: Kind, fitted: tuple[Block, Prediction] | None) -> fits.BinTableHDU:
    name = OBSERVABLES[kind].columns[0]
    given = columns.numbers(hdu, name)
    model, amplitude = np.full((2, *given.shape), np.nan)
    radians = columns.in_radians(hdu, name)
    if fitted:
        block, prediction = fitted
        if kind == "v2":
            model[block.rows] = prediction.model
        else:  # with the file's own sign and unit, and on the datum's turn, so that a plain difference is the residual
            miss = block.sign * wrap(prediction.model - block.value)
            model[block.rows] = given[block.rows] + (miss if radians else np.degrees(miss))
            amplitude[block.rows] = _amplitude(prediction, columns.keyword(hdu, "AMPTYP").lower())
    form = f"{given.shape[1]}D"
    new = [fits.Column(_PREFIX + name, form, None if kind == "v2" else "rad" if radians else "deg", array=model)]
    if kind in _AMPLITUDES:
        new.append(fits.Column(_PREFIX + _AMPLITUDES[kind], form, array=amplitude))
    table = with_columns(hdu, new, drop_prefix=_PREFIX)
    for key in ("PNTRPHI", "PNTRSIGN"):  # the input may be an earlier model file
        table.header.remove(key, ignore_missing=True)
    if fitted and kind == "visphi":
        table.header["PNTRPHI"] = (block.phase_model, "what VISPHI was taken to be measured against")
        table.header["PNTRSIGN"] = (block.sign, "-1 if VISPHI and its model are the sky's negated")
    return table


def _amplitude(prediction: Prediction, meaning: str) -> Floats:
    """(row, channel), as AMPTYP defines it. A cube of unit flux does not predict a correlated flux."""
    amplitude = np.where(np.isnan(prediction.model), np.nan, np.abs(prediction.visibility).prod(-1))
    if meaning == "differential":
        return amplitude / np.nanmean(amplitude, axis=1, keepdims=True)
    return np.full_like(amplitude, np.nan) if meaning == "correlated flux" else amplitude
