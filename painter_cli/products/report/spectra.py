"""What the page's plots by baseline (baselines.js) are given."""

import math
from typing import Any

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.dates import iso_time
from painter_cli.oifits.observables import OBSERVABLES, Kind
from painter_cli.products.baselines import RowSpectrum, spectra_by_stations
from painter_cli.products.figures.fit import WORDING
from painter_cli.products.result import FitPoints


def baseline_data(fit: dict[Kind, FitPoints]) -> dict[str, Any]:
    return {kind: _observable(kind, points) for kind, points in fit.items()}


def _observable(kind: Kind, points: FitPoints) -> dict[str, Any]:
    observable = OBSERVABLES[kind]
    groups = [
        {"name": name or "Stations not named", "rows": [_row(spectrum) for spectrum in spectra]}
        for name, spectra in spectra_by_stations(observable, points).items()
    ]
    return {"label": WORDING[kind].value, "group": WORDING[kind].group, "phase": observable.is_phase, "groups": groups}


def _row(spectrum: RowSpectrum) -> dict[str, Any]:
    date = iso_time(spectrum.mjd, "minutes").replace("T", " ") if math.isfinite(spectrum.mjd) else ""
    return {
        "label": ", ".join(filter(None, (date, f"{spectrum.length_m:.1f} m", spectrum.instrument))),
        "wave": _rounded(spectrum.wave_um, 7),
        "value": _rounded(spectrum.value, 4),
        "error": _rounded(spectrum.error, 2),
        "model": _rounded(spectrum.model, 4),
    }


def _rounded(values: Floats, digits: int) -> list[float]:
    """Short numbers keep the page small."""
    return [float(f"{value:.{digits}g}") for value in np.nan_to_num(values).tolist()]
