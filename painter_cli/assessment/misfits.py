"""The misfit after the calibration terms, and which file, instrument, night or plane it comes from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from painter_cli.arrays import Booleans, Columns, Floats, Integers
from painter_cli.dates import night_starts
from painter_cli.model.instrument import TERMS, Instrument, error_key, instrument_name, scale_groups
from painter_cli.model.prediction import Prediction
from painter_cli.oifits.measurements import Block, InputFile
from painter_cli.oifits.observables import KINDS, OBSERVABLES, Kind
from painter_cli.operators.nuisance import Marginaliser, join_nuisance
from painter_cli.solver.data_terms.outliers import trust_in_rows

_LOST = 0.3  # A row whose terms keep less than this of their prior is counted as lost.
_ROUNDS = 3
_PIXEL_ERROR = 5e-4  # in the visibility of a disc that is 30 pixels across


@dataclass(frozen=True)
class Squares:
    """The data of one observable: each datum's part of the chi-square, and where it comes from."""

    value: Floats
    block: Integers  # among those given
    mjd: Floats
    wave: Floats
    gain: Floats  # the factor that the scale of its file gave it
    lost: Booleans  # true for the first datum of each row that lost its fringes


def with_pixel_errors(blocks: Sequence[Block], predictions: Sequence[Prediction]) -> list[Block]:
    """With errors that allow for the pixels, which blur a star's limb. That shows only near a null."""
    found = []
    for block, prediction in zip(blocks, predictions, strict=True):
        modulus = np.nan_to_num(np.abs(prediction.visibility)) + _PIXEL_ERROR
        slope = np.linalg.norm(1 / modulus, axis=2) if block.observable.is_phase else 2 * modulus[..., 0]
        found.append(replace(block, error=np.hypot(block.error, _PIXEL_ERROR * slope)))
    return found


def squares_of(
    blocks: Sequence[Block], predictions: Sequence[Prediction], instrument: Instrument | None = None
) -> dict[Kind, Squares]:
    """With an `instrument`, after its terms are fitted; each row's data share the cost of the row's terms."""
    found = {}
    for kind in KINDS:
        if own := [index for index, block in enumerate(blocks) if block.kind == kind]:
            found[kind] = _squares(
                [blocks[i] for i in own], [predictions[i].model for i in own], np.array(own), instrument
            )
    return found


def _squares(blocks: list[Block], models: list[Floats], numbers: Integers, instrument: Instrument | None) -> Squares:
    used = [np.nonzero(np.isfinite(model)) for model in models]

    def joined(parts: Iterator[np.ndarray]) -> np.ndarray:
        return np.concatenate([part[where] for part, where in zip(parts, used, strict=True)])

    error = joined(block.file_error if instrument is None else instrument.own_error(block) for block in blocks)
    residuals = joined(b.observable.residual(m, b.value) for b, m in zip(blocks, models, strict=True)) / error
    value, gain, lost = residuals**2, np.ones(len(error)), np.zeros(len(error), bool)
    if instrument is not None and len(error):
        groups = [None if b.free_flux else own for b, own in zip(blocks, scale_groups(blocks, instrument), strict=True)]
        nuisance = join_nuisance(
            [instrument.nuisance(b, at[0], at[1], own) for b, at, own in zip(blocks, used, groups, strict=True)]
        )
        prior: Floats = np.ones(len(nuisance.starts))
        sizes = np.diff(nuisance.starts, append=len(error))
        for _ in range(_ROUNDS):
            loosened = replace(nuisance, basis=nuisance.basis / np.sqrt(prior)[nuisance.row, np.newaxis])
            left, terms, common = Marginaliser(loosened, joined(iter(models)), error)(residuals[:, np.newaxis])
            cost, prior = (
                (terms[..., 0] ** 2).sum(axis=1),
                trust_in_rows(np.abs(terms[..., 0]).max(axis=1, initial=0) / np.sqrt(prior)),
            )
        value, lost[nuisance.starts] = left[:, 0] ** 2 + (cost / sizes)[nuisance.row], prior < _LOST
        gain -= nuisance.scale * common[nuisance.group, 0] if nuisance.groups else 0
    block = np.repeat(numbers, [len(row) for row, _ in used])
    mjd = np.concatenate([b.mjd[row] for b, (row, _) in zip(blocks, used, strict=True)])
    return Squares(
        value,
        block,
        mjd,
        np.concatenate([b.wave[channel] for b, (_, channel) in zip(blocks, used, strict=True)]),
        gain,
        lost,
    )


class Grouping:
    """Names each datum's file, instrument and night."""

    def __init__(self, blocks: Sequence[Block], files: Sequence[InputFile]) -> None:
        self._names = {
            "file": np.array([str(files[block.file].path) if files else "" for block in blocks]),
            "instrument": np.array(list(map(instrument_name, blocks))),
        }
        self._nights = night_starts(np.unique(np.concatenate([block.mjd for block in blocks])).tolist())

    def __call__(self, squares: Squares) -> Iterator[tuple[str, str, Booleans]]:
        """The kind of group, its name, and its data."""
        for group, names in self._names.items():
            for name in dict.fromkeys(names[np.unique(squares.block)].tolist()):
                yield group, name, (names == name)[squares.block]
        night = np.where(np.isfinite(squares.mjd), np.searchsorted(self._nights, squares.mjd, side="right") - 1, -1)
        for number in np.unique(night[night >= 0]).tolist():
            start = float(self._nights[number])
            yield "night", f"{date(1858, 11, 17) + timedelta(start)} (MJD {start:.2f})", night == number


def misfit_table(raw: dict[Kind, Squares], calibrated: dict[Kind, Squares], grouping: Grouping) -> Columns:
    """Both come from the same blocks, though the calibrated ones may have their channels averaged."""
    rows = []
    for kind, squares in raw.items():
        after = {(group, name): own for group, name, own in grouping(calibrated[kind])}
        for group, name, own in grouping(squares):
            if (same := after.get((group, name))) is not None:
                scale = calibrated[kind].gain[same].mean() if (group, kind) == ("file", "v2") else np.nan
                rows.append(
                    (
                        group,
                        name,
                        kind,
                        own.sum(),
                        squares.value[own].mean(),
                        calibrated[kind].value[same].mean(),
                        scale,
                    )
                )
    rows.sort(key=lambda row: row[0])
    names = ("GROUP", "NAME", "KIND", "COUNT", "CHI2", "CHI2_CALIBRATED", "SCALE")
    return {name: np.array(column) for name, column in zip(names, zip(*rows, strict=True), strict=True)}


def calibration_table(
    blocks: Sequence[Block], instrument: Instrument, calibrated: dict[Kind, Squares], assumed: Sequence[str]
) -> Columns:
    """`assumed` names the sizes that are only their prior, each as its `error_key` and its own name."""
    rows, keys = [], np.array(list(map(error_key, blocks)))
    for key, block in {error_key(block): block for block in blocks}.items():
        sizes, squares = instrument.sizes(block), calibrated[block.kind]
        lost, offset = int(squares.lost[keys[squares.block] == key].sum()), float(f"{np.degrees(sizes.offset):.2g}")
        terms = (np.nan, np.nan, offset) if OBSERVABLES[block.kind].is_phase else (sizes.gain, sizes.tilt, np.nan)
        priors = " ".join(name.upper() for name in TERMS if f"{key}/{name}" in assumed)
        rows.append((instrument_name(block), block.kind, sizes.factor, *terms, sizes.correlated, lost, priors))
    names = ("INSTRUMENT", "KIND", "ERROR_FACTOR", "GAIN", "TILT", "OFFSET", "CORRELATED", "LOST_ROWS", "ASSUMED")
    return {name: np.array(column) for name, column in zip(names, zip(*rows, strict=True), strict=True)}
