"""Whether the cube fits the data, as a whole and in each run of planes, and what is to blame if it does not."""

import math
from collections.abc import Sequence

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.assessment.misfits import Grouping, Squares
from painter_cli.model.instrument import TERMS, Instrument
from painter_cli.oifits.observables import OBSERVABLES, Kind
from painter_cli.planes import Planes
from painter_cli.tuning.noise import LARGEST

WORST_FIT = 2.0  # reduced chi-square after the calibration terms, without the outliers
_OUTLIERS = 0.03  # This share of the data is left out of that chi-square, the worst first.
_WORST_PLANE = 3.0  # the same for a single plane, beyond what its few data would scatter by
_CULPRIT = 2.5  # A group is named if its chi-square is this many times that of the rest.


def fit_faults(calibrated: dict[Kind, Squares], planes: Planes, grouping: Grouping) -> list[str]:
    faults = [
        f"the fit is bad: {OBSERVABLES[kind].label} has a reduced chi-square of {chi2:.3g} after the calibration "
        f"terms, even without its worst {_OUTLIERS:.0%}{_culprit(squares, grouping)}"
        for kind, squares in calibrated.items()
        if not (chi2 := trimmed_mean(squares.value)) <= WORST_FIT
    ]
    return faults or _plane_faults(calibrated, planes) or _group_faults(calibrated, grouping)


def outlier_cautions(calibrated: dict[Kind, Squares]) -> list[str]:
    return [
        f"a few outliers make up most of the chi-square of {OBSERVABLES[kind].label}; "
        f"without the worst {_OUTLIERS:.0%} it is {chi2:.3g}"
        for kind, squares in calibrated.items()
        if (chi2 := trimmed_mean(squares.value)) <= WORST_FIT < np.mean(squares.value) / 2
    ]


def calibration_faults(instrument: Instrument, given: Sequence[str]) -> list[str]:
    """Learned sizes at their limits have taken up more than any instrument errs by. `given` are those set by hand."""
    words = {"gain": "gains of V2", "offset": "offsets of the phases"}
    return [
        f"the calibration errors are too large to believe: the {words[name]} of {key.partition('/')[0]} reach their "
        "limit, so either its calibration failed or the image is wrong"
        for key, sizes in instrument.errors.items()
        for name in TERMS
        if name in words and name not in given and getattr(sizes, name) >= 0.97 * getattr(LARGEST, name)
    ]


def trimmed_mean(squares: Floats) -> float:
    """The mean of all but the worst few."""
    return float(np.sort(squares)[: len(squares) - int(_OUTLIERS * len(squares))].mean()) if len(squares) else 0.0


def _beyond(squares: Floats, limit: float) -> bool:
    return bool(len(squares)) and trimmed_mean(squares) > limit * (1 + 4 * math.sqrt(2 / len(squares)))


def _plane_faults(calibrated: dict[Kind, Squares], planes: Planes) -> list[str]:
    bad = np.zeros(len(planes), bool)
    for squares in calibrated.values():
        plane = planes.nearest(squares.wave)
        bad |= [_beyond(squares.value[plane == index], _WORST_PLANE) for index in range(len(planes))]
    edges = np.flatnonzero(np.diff(np.concatenate([[0], bad, [0]]))).reshape(-1, 2)
    runs = ", ".join(
        f"{planes.wave_min[first] * 1e6:.5g} to {planes.wave_max[stop - 1] * 1e6:.5g}" for first, stop in edges
    )
    return [f"the fit is bad from {runs} um, though not as a whole"] if runs else []


def _group_faults(calibrated: dict[Kind, Squares], grouping: Grouping) -> list[str]:
    """A small instrument that the others outvote."""
    return [
        f"the fit is bad: {OBSERVABLES[kind].label} of {name} has a reduced chi-square of "
        f"{trimmed_mean(squares.value[own]):.3g}"
        for kind, squares in calibrated.items()
        for group, name, own in grouping(squares)
        if group == "instrument" and _beyond(squares.value[own], 2 * WORST_FIT)
    ]


def _culprit(squares: Squares, grouping: Grouping) -> str:
    """The group without which the rest fits best, if it stands out."""
    groups = [
        (trimmed_mean(squares.value[~own]), trimmed_mean(squares.value[own]), group, name)
        for group, name, own in grouping(squares)
        if own.mean() <= 0.75
    ]
    rest, chi2, group, name = min(groups, key=lambda entry: entry[0], default=(1.0, 0.0, "", ""))
    return f"; the {group} {name} has {chi2:.3g} and the rest {rest:.3g}" if chi2 > _CULPRIT * rest else ""
