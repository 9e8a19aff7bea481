"""Whether the dates agree on one sky, and the places of a companion that moves.

A still source pays only for one linear test. Where that finds a change, or no still sky fits, models in which a star
has a place on each date go through the same race as the still ones, and must beat their winner.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.dates import NIGHT_GAP_DAYS, night_starts, spans
from painter_cli.model.shapes import Shape, SourceModel
from painter_cli.model.subsets import masked
from painter_cli.oifits.measurements import count_usable
from painter_cli.tuning.dataset import Dataset
from painter_cli.tuning.fit import Fit, Fitter, Posterior
from painter_cli.tuning.noise import given_instrument
from painter_cli.tuning.propose import RESOLVED
from painter_cli.tuning.search import SHAPE_MOVES, TIGHT, Search, finish, precise, race, shapes_alone

_HOUR = 1 / 24
_MODES = 60  # of the field, the broadest, that the test lets change
_CHANGES = np.geomspace(0.003, 1, 12)  # sizes of a change that are tried, as shares of each unknown's prior
_STEP_HOURS = 1.5  # between the dates of a track within a night
_MOST_DATES = 200
_SEEDS = 2  # dates on which the source is sought afresh
_GRID_DATA, _GRID_FLOOR, _GRID_REACH = 120, 0.05, 36  # V2 of a date, their error floor, and resolution elements
_MOST_V2 = 1200  # of all the dates together, while the shapes are chosen
_PROMISING = 4.0  # reduced chi-square of shapes alone, under their error floor
_UNMOVED = 1e-9  # mas. Only the date that is shown has an offset of exactly 0, which holds it there.


def change_evidence(at: Posterior) -> float:
    """By how many times the price of a part the score gains, if the sky may drift or swing over the dates.

    The test is linear, about the still sky. All that was fitted may adjust, the errors that last for a night included.
    """
    data = at.fitter.data
    if np.ptp(data.mjd) < _HOUR:
        return 0.0
    starts = night_starts(np.unique(data.mjd).tolist())
    dates = np.searchsorted(starts, data.mjd, "right") if len(starts) > 1 else data.mjd
    order = np.searchsorted(np.sort(dates), dates) + np.searchsorted(np.sort(dates), dates, "right")  # twice the rank
    drift, rows, root = ((order - order.mean()) / order.std())[at.noise.datum], at.rows, at.root()
    gains, misfit = [0.0], max(at.misfit, 1)
    for weight in (drift, drift**2 - 1)[: 1 if len(starts) == 2 else 2]:
        columns = at.sky_rows(_MODES) * weight[:, np.newaxis].astype(np.float32)
        products = (rows.T @ columns).astype(float)
        taken = root @ products[1:]
        curvature, axes = np.linalg.eigh((columns.T.astype(float) @ columns - taken.T @ taken) / misfit)
        slope = (products[0] + at.remaining_step(root) @ products[1:]) @ axes / misfit
        shrunk = 1 + np.outer(_CHANGES**2, np.maximum(curvature, 0))
        gains.append(np.max((np.outer(_CHANGES, slope) ** 2 / shrunk - np.log(shrunk)).sum(axis=1)))
    return float(max(gains)) / at.fitter.price(at.misfit)


def find_motion(data: Dataset, still: Fit, changes: bool) -> list[Fit]:
    """As `find_sky`, with a star that moves. There are none unless the best beats the `still` fit.

    Unless the source is known to have `changes`, only stars without surroundings are tried, and briefly.
    """
    data, entries = replace(data, timed=True), list[Fit]()
    search = Search(Fitter(data.reduced(1, data.radius / 3, _MOST_V2), TIGHT))
    for dates in reversed(_schedules(data.mjd)):
        seeds = [_bare(still.model)] * changes + _seeds(data, dates, changes)
        if not (seeds or entries):  # Even the shortest visits show no group of bare stars.
            return []
        parts = [_part(data, dates, date) for date in range(len(dates))]
        guesses = [Fit(seed, given_instrument(data)) for seed in seeds if _companions(seed)]
        for _ in range(2):  # The second time, the shapes have been fitted to all the dates.
            tracked = data.workers.map(lambda fit: _tracked(fit, dates, parts, data), guesses)  # noqa: B023
            guesses = search.ranked([*search.fitted(tracked, 15), *guesses])[:2]
        entries += guesses
    if not any(changes or fit.misfit < _PROMISING for fit in entries):
        return []
    grown = search.improve(entries, (_both_move, *SHAPE_MOVES), width=2, rounds=4)
    if not (grown := [fit for fit in grown if fit.model.dates][:2]):
        return []
    fits = finish(data, race(data, grown))
    fitter = precise(data, fits[0].model)
    beaten = fits[0].model.dates and fitter(fits[0], 1).score < fitter(still, 6).score
    return fits if beaten else []


def _schedules(mjd: Floats) -> list[list[float]]:
    """The dates of a track: the middle of each night, or else several within each long night."""
    nights = [mjd[(mjd >= first) & (mjd <= last)] for first, last in spans(np.unique(mjd).tolist(), NIGHT_GAP_DAYS)]
    once, often = [float(night.mean()) for night in nights], list[float]()
    for night in nights:
        count = min(1 + round(np.ptp(night) / _HOUR / _STEP_HOURS), len(np.unique(night)))
        times = np.quantile(night, np.linspace(0, 1, count), method="nearest") if count > 1 else [night.mean()]
        often += np.unique(times).tolist()
    return [dates for dates in (once, often)[: 1 + (len(often) > len(once))] if 1 < len(dates) <= _MOST_DATES]


def _seeds(data: Dataset, dates: list[float], surrounded: bool) -> list[SourceModel]:
    """Models with a companion, from each of the dates with the most V2. Only if `surrounded` may they have more."""
    mjd = data.mjd[: count_usable(data.blocks, "v2")]
    nearest = np.searchsorted(np.add(dates[1:], dates[:-1]) / 2, mjd)
    seeds = []
    for date in np.argsort(-np.bincount(nearest), kind="stable")[:_SEEDS].tolist():
        if part := _part(data, dates, date):
            found = [fit for fit in shapes_alone(part) if _companions(fit.model) and fit.misfit < _PROMISING]
            seeds += [fit.model for fit in found[:1] + [fit for fit in found[1:] if len(fit.model.shapes) == 2][:1]]
    return [seed for seed in seeds if surrounded or _only_stars(seed, data.resolution)]


def _part(data: Dataset, dates: list[float], date: int) -> Dataset | None:
    """The data that are nearest to one of the dates, if they have any V2."""
    nearest = (np.abs(np.subtract.outer(block.mjd, dates)).argmin(axis=1) for block in data.blocks)
    blocks = masked(data.blocks, [(own == date)[:, np.newaxis] for own in nearest])
    if not count_usable(blocks, "v2"):
        return None
    return replace(data, blocks=blocks, timed=False).reduced(1, data.radius / 3, 4 * _GRID_DATA)


def _bare(model: SourceModel) -> SourceModel:
    return replace(model, shapes=tuple(replace(model.shapes[i], textured=False) for i in model.listed), texture=None)


def _only_stars(model: SourceModel, resolution: float) -> bool:
    return all(s.profile in ("star", "background") and s.diameter < 2 * RESOLVED * resolution for s in model.shapes)


def _companions(model: SourceModel) -> list[int]:
    """The stars but the first, the brightest first."""
    stars = [index for index, shape in enumerate(model.shapes) if index and shape.profile == "star"]
    return sorted(stars, key=lambda index: -model.shapes[index].flux)


def _tracked(fit: Fit, dates: list[float], parts: Sequence[Dataset | None], data: Dataset) -> Fit:
    """With the brightest companion at its best place on each date."""
    if not _companions(fit.model):
        return fit
    index = _companions(fit.model)[0]
    star = replace(fit.model.shapes[index], track=(), centred=False)
    model = fit.model.with_shape(index, star)
    places = np.array([star.position if part is None else _best_place(model, index, part) for part in parts])
    shown = int(np.abs(np.subtract(dates, np.median(data.mjd))).argmin())
    offsets = places - places[shown] + _UNMOVED * (np.arange(len(dates)) != shown)[:, np.newaxis]
    track = tuple((date, east, north) for date, (east, north) in zip(dates, offsets.tolist(), strict=True))
    star = replace(star.moved(*(places[shown] - star.position).tolist()), track=track)
    return replace(fit, model=model.with_shape(index, star))


def _best_place(model: SourceModel, index: int, part: Dataset) -> Floats:
    """East and North, from a grid that holds any orbit of that size, or else the star's surroundings."""
    data, star = part.reduced(1, part.radius / 3, _GRID_DATA), model.shapes[index]
    samples, (baselines, legs, signs), resolution = data.samples, data.legs, data.resolution
    wanted = 2.2 * math.hypot(star.east, star.north) / resolution + 5
    centre = np.zeros(2) if wanted < _GRID_REACH else star.position
    steps = np.arange(-(reach := min(wanted, _GRID_REACH)), reach, 0.35) * resolution
    own = model.fractions(samples.wave)[:, index] * model.alone(star).at(samples)
    rest, shifts = (model.at(samples) - own).astype(np.complex64), (centre - star.position)[:, np.newaxis] + steps
    east, north = (
        np.exp(-2j * np.pi * np.outer(*pair)).astype(np.complex64)
        for pair in zip(shifts, samples.frequency.T, strict=True)
    )
    weight, costs = (1 / Fitter(data, _GRID_FLOOR).floored.error).astype(np.float32), []
    value = data.value.astype(np.float32)
    for row in north * own.astype(np.complex64):
        visibility = rest + row * east
        closure = (np.angle(visibility)[:, legs] * signs.astype(np.float32)).sum(axis=2)
        misses = (
            np.abs(visibility[:, baselines]) ** 2 - value[: len(baselines)],
            2 * np.sin((closure - value[len(baselines) :]) / 2),
        )
        costs.append(np.log1p((np.hstack(misses) * weight) ** 2 / 9).sum(axis=1))
    row, column = np.unravel_index(np.argmin(costs), np.shape(costs))
    return centre + steps[[column, row]]


def _both_move(fit: Fit, at: Posterior) -> list[Fit]:
    """The first star moves too, against surroundings that stand still. It starts opposite the companion."""
    first, *others = fit.model.shapes
    moving = [shape for shape in others if shape.track]
    if first.track or not moving or not any(shape.profile in ("gaussian", "ring") for shape in others):
        return []

    def scaled(shape: Shape, share: float) -> Shape:
        return replace(shape, track=tuple((date, share * east, share * north) for date, east, north in moving[0].track))

    def shared(share: float) -> Fit:
        shapes = (scaled(first, -share), *(scaled(s, 1 - share) if s is moving[0] else s for s in others))
        return replace(fit, model=replace(fit.model, shapes=shapes))

    return [shared(0.05), shared(0.3)]
