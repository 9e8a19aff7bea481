"""The cube's FIT table: as many of the data, beside the cube's prediction, as plots of the fit need."""

import math
from dataclasses import replace

import numpy as np
from astropy.io import fits

from painter_cli.arrays import Booleans, Columns, Integers
from painter_cli.oifits.observables import KINDS, OBSERVABLES, Kind
from painter_cli.products.fits_io import ascii_column, read_numbers, read_text_column, table
from painter_cli.products.result import FitPoints, FitRows

FIT_POINTS = 20_000
"""The data of one observable that the table keeps, unless one row of each baseline needs more."""
_SAMPLED_POINTS = 4_000
"""How many of those sample the rows that are not kept whole, so that the uv coverage is still all there."""
_MOST_WHOLE_POINTS = 64_000
"""The limit even then, which bounds the size of the file and of the report."""

_MEASURED = ("VALUE", "ERROR", "MODEL")
_UNITS = {"WAVE": "m", "U": "mas-1", "V": "mas-1", "MJD": "d"}
_GOLDEN = (math.sqrt(5) - 1) / 2


def spread_indices(count: int, most: int) -> Integers:
    """At most `most` of `count` indices, evenly spread but with no stride that could fall in step with channels."""
    index = np.arange(count)
    return index if count <= most else np.sort(np.argpartition(index * _GOLDEN % 1, most)[:most])


def fit_table(fit: dict[Kind, FitPoints]) -> fits.BinTableHDU:
    parts = [_columns(kind, points) for kind, points in fit.items()]
    return table("FIT", {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, _UNITS)


def read_fit(hdu: fits.BinTableHDU) -> dict[Kind, FitPoints]:
    kinds, columns, fit = np.char.strip(np.asarray(hdu.data["KIND"]).astype(str)), read_numbers(hdu), {}
    for kind in KINDS:
        if (own := kinds == kind).any():
            value, error, model = (columns[name][own] / OBSERVABLES[kind].file_scale for name in _MEASURED)
            frequency = np.column_stack([columns["U"][own], columns["V"][own]])
            rows = _read_rows(hdu, own) if "ROW" in hdu.columns.names else None
            fit[kind] = FitPoints(columns["WAVE"][own], frequency, value, error, model, rows)
    return fit


def _columns(kind: Kind, points: FitPoints) -> Columns:
    keep, rows = _thinned(points.rows or _one_unnamed_row(len(points.value)))
    row, measured = rows.index[keep], (points.value, points.error, points.model)
    return {
        "KIND": np.full(len(keep), kind, "S6"),
        "WAVE": points.wave[keep],
        "U": points.frequency[keep, 0],
        "V": points.frequency[keep, 1],
        **{name: values[keep] * OBSERVABLES[kind].file_scale for name, values in zip(_MEASURED, measured, strict=True)},
        "STATIONS": ascii_column(rows.stations)[row],
        "MJD": rows.mjd[row],
        "INSTRUMENT": ascii_column(rows.instrument)[row],
        "ROW": row + 1,
        "WHOLE": rows.whole[row],
    }


def _one_unnamed_row(count: int) -> FitRows:
    """For data whose rows are unknown, as are those of a cube from release 0.1."""
    return FitRows(np.zeros(count, int), np.array([""]), np.array([np.nan]), np.array([""]), np.array([False]))


def _thinned(rows: FitRows) -> tuple[Integers, FitRows]:
    """The data to keep, and the rows with those marked that stay whole."""
    if len(rows.index) <= FIT_POINTS:
        return np.arange(len(rows.index)), rows
    sizes, turn = np.bincount(rows.index, minlength=len(rows.mjd)), _turns(rows)
    budget = np.clip(sizes[(turn == 0) & rows.whole].sum(), FIT_POINTS - _SAMPLED_POINTS, _MOST_WHOLE_POINTS)
    order, whole = np.argsort(turn, kind="stable"), np.zeros_like(rows.whole)
    whole[order[np.cumsum(sizes[order]) <= budget]] = True
    kept, others = np.flatnonzero(whole[rows.index]), np.flatnonzero(~whole[rows.index])
    sample = others[spread_indices(len(others), max(FIT_POINTS - len(kept), _SAMPLED_POINTS))]
    return np.sort(np.concatenate([kept, sample])), replace(rows, whole=whole & rows.whole)


def _turns(rows: FitRows) -> Integers:
    """Each row's rank among those of its baseline and instrument. The first few of them spread over its dates."""
    _, group = np.unique(np.char.add(np.char.add(rows.stations, " "), rows.instrument), return_inverse=True)
    by_date = np.lexsort((rows.mjd, group))
    turn = np.empty_like(group)
    for members in np.split(by_date, np.cumsum(np.bincount(group))[:-1]):
        turn[members[np.argsort(np.arange(len(members)) * _GOLDEN % 1)]] = np.arange(len(members))
    return turn


def _read_rows(hdu: fits.BinTableHDU, own: Booleans) -> FitRows:
    _, first, index = np.unique(hdu.data["ROW"][own], return_index=True, return_inverse=True)
    first = np.flatnonzero(own)[first]
    stations, instrument = (np.array(read_text_column(hdu, name, first)) for name in ("STATIONS", "INSTRUMENT"))
    return FitRows(index, stations, np.array(hdu.data["MJD"][first], float), instrument, hdu.data["WHOLE"][first])
