"""Nights or instruments that contradict the others in a way that a mean image would hide.

Both tests hold each part of the data against one sky, which may be a compromise between them. They are meant for a
source that does not move: a moving one fails them too, as their messages say.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from painter_cli.arrays import Floats, Integers
from painter_cli.dates import calendar_date, night_starts
from painter_cli.model.instrument import Instrument, instrument_name
from painter_cli.model.prediction import Visibility, predict
from painter_cli.oifits.measurements import Block
from painter_cli.operators.nuisance import Marginaliser

_SIGMAS = 5.0
_LEAST_CORRELATION = 0.7  # Phases follow the sky's, or their negative, if they correlate with them this well.
_AGREEING_ROWS = 3  # A sign must rest on more rows than this, counted by their weight.
_LEAST_TURN_DEG = 0.3  # A smaller turn moves a source five resolution elements out by under 3 % of one.
_LEAST_SERIES = 3  # With fewer baselines and triangles than this, their scatter says nothing of a night's error.
_LEAST_EXPLAINED = 0.5  # Below this share, the misfit is that of a wrong sky rather than of a rotated one.
_STEP = 1e-4  # radians, for the derivative of the data with the sky's rotation


def sign_faults(blocks: Sequence[Block], sky: Visibility, instrument: Instrument) -> list[str]:
    """Instruments, or else nights, whose closure phases have the other sign than those of the rest."""
    closures = [block for block in blocks if block.kind == "t3phi"]
    if not closures:
        return []
    sums = []
    for block, prediction in zip(closures, predict(closures, sky), strict=True):
        weight = np.where(block.usable, instrument.own_error(block) ** -2.0, 0)
        # The sine is the part of a phase that has a sign: 0 and 180 degrees are their own negatives.
        data, model = np.sin(block.value), np.sin(np.nan_to_num(prediction.model))
        products = [weight * data * model, weight * data**2, weight * model**2, block.usable]
        sums.append(np.sum(products, axis=2).T)
    rows = np.concatenate(sums)
    for key, names in (("instruments", _instruments(closures)), ("mjd", _nights(closures))):
        signs = {name: _sign(rows[names == name]) for name in dict.fromkeys(names.tolist()) if name}
        sides = [[name for name in signs if signs[name] == sign] for sign in (1, -1)]
        if all(sides):
            sides.sort(key=lambda side: list(signs).index(side[0]))  # Of two equal sides, the later is called odd.
            usual, odd = sorted(sides, key=lambda side: -rows[np.isin(names, side), 3].sum())
            moved = ", unless the source has moved" * (key == "mjd")
            return [
                f"the fit is bad: the phases of {', '.join(odd)} fit with the other sign than those of "
                f"{', '.join(usual)}{moved}; leave one out with data.{key}"
            ]
    return []


def _sign(rows: Floats) -> int:
    """1 or -1 if these rows' phases clearly follow the sky's with that sign, and otherwise 0.

    The columns are the weighted sums of data times model, of each one's square, and the number of data.
    """
    product, data, model, count = rows.sum(axis=0)
    signal = max(data - count, data / 4)  # Noise adds about 1 for each datum, which is no part of the signal.
    scatter = (rows[:, 0] ** 2).sum()  # The channels of a row share their errors, so one or two rows prove nothing.
    agreed = product**2 > max(_SIGMAS**2 * model, _AGREEING_ROWS * scatter)
    return int(np.sign(product)) if agreed and product**2 > _LEAST_CORRELATION**2 * signal * model else 0


def turn_faults(blocks: Sequence[Block], sky: Visibility, instrument: Instrument) -> list[str]:
    """The night that sees the sky rotated against the other nights, as when its uv coordinates are wrong."""
    blocks = [block for block in blocks if block.kind != "visphi" and not block.free_flux]
    nights = _nights(blocks) if blocks else np.array([], str)
    names = [name for name in dict.fromkeys(nights.tolist()) if name]
    if len(names) < 2:
        return []
    rows, series = np.concatenate(list(_turn_sums(blocks, sky, instrument))), _series(blocks)
    found = []
    for name in names:
        own, rest = (_turn(rows[part], series[part]) for part in (nights == name, nights != name))
        turn, sigmas = math.degrees(own[0] - rest[0]), abs(own[0] - rest[0]) / math.sqrt(own[1] + rest[1])
        if sigmas > _SIGMAS and abs(turn) > _LEAST_TURN_DEG and _explained(rows[nights == name]) > _LEAST_EXPLAINED:
            found.append((round(sigmas, 6), name, turn))
    if not found:
        return []
    _, name, turn = max(found)  # Two nights alone are equally to blame, and the later is named.
    return [
        f"the nights disagree: in {name} the sky is rotated by about {turn:+.2g} degrees, North through East, against "
        "the rest, so either the source moves or that night's baselines are wrong; image each apart with data.mjd"
    ]


def _turn_sums(blocks: Sequence[Block], sky: Visibility, instrument: Instrument) -> Iterator[Floats]:
    """For each block, (row, 2): the slope and the curvature of each row's likelihood in the sky's rotation."""
    rotation = np.array([[math.cos(_STEP), math.sin(_STEP)], [-math.sin(_STEP), math.cos(_STEP)]])
    turned = predict(blocks, lambda frequency, *rest: sky(frequency @ rotation, *rest))
    for block, before, after in zip(blocks, predict(blocks, sky), turned, strict=True):
        used, residual = np.nonzero(block.usable), block.observable.residual
        error, model = instrument.own_error(block)[used], before.model[used]
        change, miss = residual(after.model[used], model) / _STEP / error, -residual(model, block.value[used]) / error
        left = Marginaliser(instrument.nuisance(block, *used), model, error)(change[:, np.newaxis])[0][:, 0]
        yield np.column_stack([np.bincount(used[0], left * other, len(block.rows)) for other in (miss, change)])


def _turn(rows: Floats, series: Integers) -> tuple[float, float]:
    """The rotation that these rows ask for, in radians, and its variance.

    A baseline or a triangle may err in one way all night, so the variance is at least that between them.
    """
    slope, curvature = (np.bincount(series, column) for column in rows.T)
    total, count = curvature.sum(), np.count_nonzero(curvature)
    if count < _LEAST_SERIES or total <= 0:
        return 0.0, math.inf
    turn = slope.sum() / total
    others = (slope.sum() - slope) / np.maximum(total - curvature, 1e-12 * total)  # the turn without each series
    return turn, max(1 / total, ((others - turn) ** 2).sum() * (count - 1) / count)


def _explained(rows: Floats) -> float:
    """The fall in chi-square from rotating these rows together, as a share of that from rotating each its own way."""
    slope, curvature = rows[rows[:, 1] > 0].T
    return float(slope.sum() ** 2 / curvature.sum() / (slope**2 / curvature).sum()) if slope.any() else 0.0


def _series(blocks: Sequence[Block]) -> Integers:
    """(row,): a number for each baseline and triangle. A row with no stations is a series of its own."""
    names = [
        f"{instrument_name(block)} {(index, row) if block.stations is None else sorted(block.stations[row])}"
        for index, block in enumerate(blocks)
        for row in range(len(block.rows))
    ]
    return np.unique(names, return_inverse=True)[1]


def _instruments(blocks: Sequence[Block]) -> np.ndarray:
    """(row,): the INSNAME of each row of the blocks."""
    return np.repeat([block.instrument for block in blocks], [len(block.rows) for block in blocks])


def _nights(blocks: Sequence[Block]) -> np.ndarray:
    """(row,): the name of each row's night; empty if it has no date."""
    mjd = np.concatenate([block.mjd for block in blocks])
    starts = night_starts(np.unique(mjd).tolist())
    names = np.array(["", *(f"the night {calendar_date(start)} (MJD {start:.2f})" for start in starts)])
    return names[np.where(np.isfinite(mjd), np.searchsorted(starts, mjd, side="right"), 0)]
