"""The fit as spectra: data and model against wavelength, for each baseline or triangle."""

from dataclasses import dataclass

import numpy as np

from painter_cli.arrays import Floats, Integers
from painter_cli.grid import MAS
from painter_cli.oifits.observables import Observable
from painter_cli.products.result import FitPoints, FitRows

_SAME_BASELINE = 1e-4  # m; far above the rounding of the FIT table's frequencies


@dataclass(frozen=True)
class RowSpectrum:
    """One OIFITS row, by increasing wavelength. Phases are in degrees."""

    instrument: str
    mjd: float  # NaN if unknown
    length_m: float  # of the projected baseline, or of a triangle's longest
    wave_um: Floats
    value: Floats
    error: Floats
    model: Floats


def in_file_units(observable: Observable, points: FitPoints) -> tuple[Floats, Floats, Floats]:
    """Value, error and model. A model phase is put on the same turn as its datum."""
    value = observable.residual(points.value, np.zeros(1))
    model = value + observable.residual(points.model, value)
    return value * observable.file_scale, points.error * observable.file_scale, model * observable.file_scale


def spectra_by_stations(observable: Observable, points: FitPoints) -> dict[str, list[RowSpectrum]]:
    """The whole rows of each set of stations by date, shortest baselines first. Unnamed stations come under ""."""
    metres = points.frequency * (points.wave / MAS)[:, np.newaxis]
    rows = points.rows if points.rows and points.rows.whole.any() else _guessed_rows(points.wave, metres)
    measured, order = in_file_units(observable, points), np.lexsort((points.wave, rows.index))
    groups: dict[str, list[RowSpectrum]] = {}
    for data in np.split(order, np.flatnonzero(np.diff(rows.index[order])) + 1):
        if rows.whole[row := rows.index[data[0]]]:
            labels = str(rows.instrument[row]), float(rows.mjd[row]), float(np.hypot(*metres[data[0]]))
            spectrum = RowSpectrum(*labels, points.wave[data] * 1e6, *(column[data] for column in measured))
            groups.setdefault(str(rows.stations[row]), []).append(spectrum)
    by_length = sorted(groups, key=lambda name: np.mean([spectrum.length_m for spectrum in groups[name]]))
    return {name: sorted(groups[name], key=lambda spectrum: spectrum.mjd) for name in by_length}


def _guessed_rows(wave: Floats, metres: Floats) -> FitRows:
    """A cube from release 0.1 does not label its rows. One ends where the baseline changes or the channels restart."""
    same_baseline, step = np.hypot(*np.diff(metres, axis=0).T) < _SAME_BASELINE, np.sign(np.diff(wave))
    onward = step == np.sign(step[same_baseline].sum())
    index: Integers = np.cumsum([0, *~(same_baseline & onward)])
    count = index[-1] + 1
    return FitRows(index, np.full(count, ""), np.full(count, np.nan), np.full(count, ""), np.ones(count, bool))
