"""The table SOURCES: the shapes that describe the source, with their errors, and how far they can be trusted."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from painter_cli.arrays import Columns, Floats
from painter_cli.assessment.fit_faults import calibration_faults
from painter_cli.assessment.posterior import departures
from painter_cli.model.field import LEAST_BASELINES, distinct_baselines
from painter_cli.model.shapes import Shape, SourceModel
from painter_cli.oifits.measurements import count_usable
from painter_cli.tuning.companions import point_rows
from painter_cli.tuning.dataset import Dataset
from painter_cli.tuning.fit import Fit, Posterior
from painter_cli.tuning.noise import given_sizes
from painter_cli.tuning.search import alike, faint_star_charge, wide

_ANGLES = {"ANGLE": 360, "ORIENTATION": 180, "SKEW_ANGLE": 360}  # degrees, after which each repeats
_LENGTHS = {"EAST": 1, "NORTH": 1, "SEPARATION": 1, "LIMB_DIAMETER": 1, "DIAMETER": 2}  # powers of the wavelength scale
_EXPLAINS = 2.0  # the robust reduced chi-square up to which the fit explains the data
_RIVAL = 9.0  # Two solutions do about as well if their scores are within this: odds of about 1 in 100.
_MINOR = 0.2  # Two solutions that differ only in extended shapes with less of the flux than this are one.
_OUTLINE = (
    0.3  # A field that moves more than this share of the shapes' light leaves them as no more than a first guess.
)
_LEAST_DATA_A_PARAMETER = 2
_SNAPSHOT_FIELD = 14  # resolution elements, of the field for which a snapshot's baselines are counted
_PLACES = 48  # at which the faintest visible companion is worked out
_STEP = 1e-2  # of a standard deviation, over which each value's slope is taken
_STAR_COST = 20.0  # about what the evidence charges for a faint star's place, flux and colour
_MARGIN = 1.5  # standard deviations of noise by which that star must clear its cost; set by injecting stars
_LOPSIDED = 0.1  # A ring with more skew than this has a bright side.

HALF_TURN = "another solution fits about as well: the same after a half turn"

Row = dict[str, float]


@dataclass(frozen=True)
class Sources:
    model: SourceModel
    order: tuple[int, ...]  # the model's shape in each row
    columns: Columns
    faults: tuple[str, ...]  # why SRCQUAL is poor
    contrast_limit: float | None  # flux ratio to the first row of the faintest further star that would have been seen
    contrast_radius: float | None = None  # mas, out to which that holds
    epochs: Columns = field(default_factory=dict)  # the table EPOCHS, if a source moves


def measure_sources(data: Dataset, at: Posterior, fits: Sequence[Fit]) -> Sources:
    """`at` is the linearised posterior about the first of `fits`, whose scores count from that one's."""
    model = fits[0].model
    shares, moved = model.seen_shares()
    order = sorted(model.listed, key=lambda i: (model.shapes[i].profile == "background", -shares[i]))
    if model.dates and model.shapes[order[0]].profile != "star":  # An orbit counts from its primary.
        order.sort(key=lambda index: index != 0)
    faults = _faults(data, at, fits, moved)
    steps, scale = departures(at), _wavelength_error(data)
    columns = {"KIND": np.array([model.shapes[index].profile for index in order])}
    columns |= _with_errors(at, steps, scale, partial(_source_rows, order=order))
    sources = Sources(model, tuple(order), columns, tuple(faults), None)
    if moving := [
        row
        for row, index in enumerate(order)
        if row and (model.shapes[index].track or model.shapes[order[0]].track) and model.shapes[index].profile == "star"
    ]:
        epochs: Columns = {"MJD": np.repeat(model.dates, len(moving)), "SOURCE": np.tile(moving, len(model.dates)) + 1}
        rows = partial(_epoch_rows, first=order[0], others=[order[row] for row in moving])
        sources = replace(sources, epochs=epochs | _with_errors(at, steps, scale, rows))
    limit, radius = _contrast_limit(data, fits[0])
    if fits[0].misfit > _EXPLAINS or not (limit := limit / float(shares[order[0]])) < 1:
        return sources
    return replace(sources, contrast_limit=float(f"{limit:.2g}"), contrast_radius=float(f"{radius:.3g}"))


def _wavelength_error(data: Dataset) -> float:
    """Every length is on the scale of the instrument whose wavelengths are best known."""
    given = data.config.sources.wavelength_relative_error
    return min(block.wavelength_error for block in data.blocks) if given == "auto" else given


def _faults(data: Dataset, at: Posterior, fits: Sequence[Fit], moved: float) -> list[str]:
    (best, *rivals), faults = fits, []
    count, parameters = len(at.fitter.data.value), len(at.free.start) - 1
    if best.misfit > _EXPLAINS:
        faults.append(f"simple shapes do not explain the data: their reduced chi-square is {best.misfit:.3g}")
    elif moved > _OUTLINE:
        faults.append(f"simple shapes do not explain the data: the image has {moved:.0%} of their light elsewhere")
    faults += calibration_faults(best.instrument, list(given_sizes(data.config.calibration)))
    if count < _LEAST_DATA_A_PARAMETER * parameters:
        faults.append(f"{count} data are too few for the {parameters} numbers that describe the shapes")
    extended = best.model.texture or any(shape.profile in ("gaussian", "ring") for shape in best.model.shapes)
    if extended and distinct_baselines(data.blocks, _SNAPSHOT_FIELD * data.resolution) < LEAST_BASELINES:
        faults.append("a snapshot cannot tell these extended shapes from others")
    main, turned = _main_shapes(best.model), best.model.turned()
    close = [f.model for f in rivals if f.score < _RIVAL and not alike(_main_shapes(f.model), main, data.resolution)]
    others = [model for model in close if not alike(model, turned, data.resolution)]
    skewed = any(math.hypot(shape.skew_east, shape.skew_north) > _LOPSIDED for shape in main.shapes)
    lopsided = skewed or not alike(main, main.turned(), data.resolution)
    if len(others) < len(close) or (lopsided and not count_usable(data.blocks, "t3phi")):
        faults.append(HALF_TURN)
    return faults + [f"another solution fits about as well: {model}" for model in others[:1]]


def _main_shapes(model: SourceModel) -> SourceModel:
    """A round Gaussian stands in for a star that is just resolved, so it is not another solution."""
    shapes = [
        replace(s, profile="star", diameter=1.6 * s.diameter)
        if (s.profile, s.free) == ("gaussian", ("diameter",))
        else s
        for s in model.shapes
    ]
    pairs = zip(shapes, model.shares, strict=True)
    return replace(model, shapes=tuple(shape for shape, share in pairs if shape.profile == "star" or share > _MINOR))


def _row(shape: Shape, share: float, first: Shape, first_share: float) -> Row:
    """NaN for what was not fitted. Diameters are squared, as the fit is linear in that even where it is 0."""

    def fitted(name: str, value: float) -> float:
        return value if name in shape.free else math.nan

    east, north = (math.nan,) * 2 if shape.profile == "background" else (shape.position - first.position).tolist()
    # A star's diameter is that of the uniform disc with the same visibility on short baselines.
    uniform = math.sqrt(1 - shape.darkening / 5 + 2 * shape.width**2 / math.log(2))
    size = uniform if shape.profile == "star" else 1 + shape.elongation
    skew, aspect = shape.stretch @ [shape.skew_east, shape.skew_north], (1 - shape.elongation) / (1 + shape.elongation)
    return {
        "EAST": east,
        "NORTH": north,
        "DIAMETER": fitted("diameter", (shape.diameter * size) ** 2),
        "FRACTION": share,
        **_place(east, north),
        "RATIO": share / first_share,
        "SPECTRAL_INDEX": shape.index - first.index,
        "LIMB_DIAMETER": fitted("darkening", shape.diameter),
        "DARKENING": fitted("darkening", 3 * shape.darkening / (2 + shape.darkening)),
        "ASPECT": fitted("stretch_1", aspect),
        "ORIENTATION": fitted("stretch_1", (90 - math.degrees(math.atan2(shape.stretch_2, shape.stretch_1)) / 2) % 180),
        "WIDTH": fitted("width", shape.width),
        "SKEW": fitted("skew_east", math.hypot(shape.skew_east, shape.skew_north)),
        "SKEW_ANGLE": fitted("skew_east", math.degrees(math.atan2(*skew)) % 360),
        "INCLINATION": fitted("skew_east", math.degrees(math.acos(aspect))),
    }


def _source_rows(model: SourceModel, order: list[int]) -> list[Row]:
    shapes, shares = model.shapes, model.seen_shares()[0]
    return [_row(shapes[index], shares[index], shapes[order[0]], shares[order[0]]) for index in order]


def _epoch_rows(model: SourceModel, first: int, others: list[int]) -> list[Row]:
    places = np.array([shape.position + shape.offsets(np.array(model.dates)) for shape in model.shapes])
    return [_place(*place) for place in (places[others] - places[first]).transpose(1, 0, 2).reshape(-1, 2).tolist()]


def _place(east: float, north: float) -> Row:
    angle = math.degrees(math.atan2(east, north)) % 360 if east or north else math.nan
    return {"EAST": east, "NORTH": north, "SEPARATION": math.hypot(east, north), "ANGLE": angle}


def _with_errors(at: Posterior, steps: Floats, scale: float, rows_of: Callable[[SourceModel], list[Row]]) -> Columns:
    """Each value with its error, from the posterior's `departures` and the relative error of the wavelength `scale`."""

    def table(values: Floats) -> dict[str, Floats]:
        rows = rows_of(at.model(values))
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    best, steps = table(at.values), _STEP * steps
    # A step is taken both ways, since on one side a diameter of 0 cannot shrink.
    changed = [[table(at.values + sign * step) for step in steps] for sign in (1, -1)]
    columns, slopes = dict[str, Floats](), dict[str, Floats]()
    for name, value in best.items():
        both = np.array([[own[name] - value for own in side] for side in changed])
        both = (both + _ANGLES[name] / 2) % _ANGLES[name] - _ANGLES[name] / 2 if name in _ANGLES else both
        slopes[name] = np.where(np.abs(both[0]) >= np.abs(both[1]), both[0], -both[1]) / _STEP
        slopes[name] = np.vstack([slopes[name], scale * _LENGTHS.get(name, 0) * value])
        error = np.minimum(np.linalg.norm(slopes[name], axis=0), _ANGLES.get(name, math.inf) / 2)
        if name == "DIAMETER":  # Two errors reach as far as the square's two errors do, on the farther side.
            above, below, value = np.sqrt([value + 2 * error, np.maximum(value - 2 * error, 0), value])
            error = np.maximum(above - value, value - below) / 2
        columns |= {name: value, f"{name}_ERR": error}
    product = columns["EAST_ERR"] * columns["NORTH_ERR"]
    correlation = (slopes["EAST"] * slopes["NORTH"]).sum(axis=0) / np.where(product > 0, product, np.nan)
    return columns | {"EAST_NORTH_CORR": correlation}


def _contrast_limit(data: Dataset, best: Fit) -> tuple[float, float]:
    """The share of the flux at which the search would find a further star nine times in ten, and out to what radius."""
    at = Posterior.linearised(wide(data, best.model), best)
    radius, turns = at.fitter.data.radius, np.arange(_PLACES) * np.pi * (3 - math.sqrt(5))
    radii = np.linspace(2 * data.resolution, radius, _PLACES)[:, np.newaxis]
    changes = point_rows(at, radii * np.column_stack([np.sin(turns), np.cos(turns)]))[:, 1:]
    taken = at.root() @ (at.rows[:, 1:].T @ changes.astype(np.float32))  # what the rest of the fit would absorb
    information = float(np.quantile((changes**2).sum(axis=0) - (taken**2).sum(axis=0), 0.1))
    needed = _STAR_COST + at.fitter.price(best.misfit) + faint_star_charge(at, best.misfit)
    # A fit without the star raises the errors instead, and so loses only the logarithm of its misfit.
    needed = (count := len(at.fitter.data.value)) * math.expm1(min(needed / count, 10))
    return (math.sqrt(needed) + _MARGIN) / math.sqrt(max(information, 1e-30)), radius
