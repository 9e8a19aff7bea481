"""The table SOURCES: the shapes that describe the source, with their errors, and how far they can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from painter_cli.arrays import Columns, Floats
from painter_cli.assessment.fit_faults import calibration_faults
from painter_cli.model.shapes import Shape, SourceModel
from painter_cli.tuning.start.model_search import alike, without_spots
from painter_cli.tuning.start.parameters import Parameters
from painter_cli.tuning.start.source_search import RIVAL, Found, needed_gain, with_faint_star

MEASURED = ("EAST", "NORTH", "DIAMETER", "FRACTION", "SEPARATION", "ANGLE", "RATIO")
# Robust reduced chi-squares up to which shapes explain the data: under the errors that their own residuals show, and
# under the smaller ones of an image, which fits some of the noise as well.
EXPLAINS, _EXPLAINS_AS_IMAGED = 2.0, 3.5
_FAINT_SPOTS = 0.03  # share of the flux
_MINOR = 0.2  # Two solutions that differ only in extended shapes with less of the flux than this are one.
_LEAST_DATA_A_PARAMETER = 2
_PLACES = 48  # at which the faintest visible companion is worked out


@dataclass(frozen=True)
class Sources:
    model: SourceModel
    order: tuple[int, ...]  # the model's shape in each row
    columns: Columns
    faults: tuple[str, ...]  # why SRCQUAL is poor
    contrast_limit: float | None  # flux ratio to the first row of the faintest further star that would have been seen


def measure_sources(found: Found, misfit_as_imaged: float, given: Sequence[str] = ()) -> Sources:
    """`misfit_as_imaged` is the best model's reduced chi-square under the errors that an image's residuals show.

    `given` names the sizes of the errors that the config fixes.
    """
    fitter, best = found.search.fitter, found.fits[0]
    model, misfit = best.model, best.misfit / fitter.count
    order = sorted(
        range(len(model.shapes)), key=lambda i: (model.shapes[i].profile == "background", -model.shapes[i].flux)
    )
    free, covariance = fitter.covariance(model)
    values, errors = _values(model, order), _errors(free, covariance * max(misfit, 1), order)
    shapes = [model.shapes[index] for index in order]
    columns: Columns = {"KIND": np.array([shape.profile for shape in shapes])}
    for name, own, error in zip(MEASURED, values.T, errors.T, strict=True):
        columns |= {name: own, f"{name}_ERR": np.where(np.isnan(own), np.nan, error)}
    described = [_described(shape, shapes[0]) for shape in shapes]
    columns |= {name: np.array([row[name] for row in described]) for name in described[0]}
    faults = []
    if not (explained := misfit <= EXPLAINS and misfit_as_imaged <= _EXPLAINS_AS_IMAGED):
        worst = max(misfit, misfit_as_imaged)
        faults.append(f"simple shapes do not explain the data: their reduced chi-square is {worst:.3g}")
    if sum(shape.flux for shape in without_spots(model, fitter.resolution).shapes) < (1 - _FAINT_SPOTS) * sum(
        shape.flux for shape in shapes
    ):
        faults.append("some shapes lie on a star's disc, and only stand in for the pattern of its surface")
    faults += calibration_faults(found.instrument, given)
    if fitter.count < _LEAST_DATA_A_PARAMETER * len(free.start):
        faults.append(f"{fitter.count} data are too few for the {len(free.start) - 1} numbers that describe the shapes")
    for rival in found.fits[1:]:
        differs = not alike(_main_shapes(rival.model), _main_shapes(model), fitter.resolution)
        if differs and found.search.score(rival) < found.search.score(best) + RIVAL:
            turned = alike(rival.model, model.turned(), fitter.resolution)
            faults.append(
                f"another solution fits about as well: {'the same after a half turn' if turned else rival.model}"
            )
            break
    limit = _contrast_limit(found, free) / float(model.shares[order[0]]) if explained else math.inf
    return Sources(model, tuple(order), columns, tuple(faults), float(f"{limit:.2g}") if limit < 1 else None)


def _main_shapes(model: SourceModel) -> SourceModel:
    pairs = zip(model.shapes, model.shares, strict=True)
    return replace(model, shapes=tuple(shape for shape, share in pairs if shape.profile == "star" or share > _MINOR))


def uniform_diameter(shape: Shape) -> float:
    """For a star, that of the uniform disc with the same visibility on short baselines; otherwise the long axis."""
    if shape.profile == "star":
        return shape.diameter * math.sqrt(1 - shape.darkening / 5)
    return math.nan if shape.profile == "background" else shape.diameter * (1 + shape.elongation)


def _values(model: SourceModel, order: list[int]) -> Floats:
    """(row, column of MEASURED)."""
    first, rows = model.shapes[order[0]], []
    for index in order:
        shape = model.shapes[index]
        east, north = (math.nan,) * 2 if shape.profile == "background" else (shape.position - first.position).tolist()
        angle = math.degrees(math.atan2(east, north)) % 360 if east or north else math.nan
        rows.append(
            [
                east,
                north,
                uniform_diameter(shape),
                model.shares[index],
                math.hypot(east, north),
                angle,
                shape.flux / first.flux,
            ]
        )
    return np.array(rows)


def _errors(free: Parameters, covariance: Floats, order: list[int]) -> Floats:
    """The covariance carried to each value, through its slope along each parameter."""

    def at(values: Floats) -> Floats:
        table = _values(free.model(values), order)
        table[:, 2] **= 2  # the fit is linear in the square of the diameter, even where that is 0
        return table

    steps, base = 1e-3 * np.sqrt(np.maximum(covariance.diagonal(), 1e-30)), at(free.start)
    slopes = np.array([at(free.start + step) - base for step in np.diag(steps)])
    slopes[..., 5] = (slopes[..., 5] + 180) % 360 - 180
    slopes /= steps[:, np.newaxis, np.newaxis]
    errors = np.sqrt(np.abs(np.einsum("prc,pq,qrc->rc", slopes, covariance, slopes)))
    # Two errors reach as far as the square's two errors do, on the side where that is farther.
    area, diameter = base[:, 2], np.sqrt(base[:, 2])
    above, below = np.sqrt(area + 2 * errors[:, 2]), np.sqrt(np.maximum(area - 2 * errors[:, 2], 0))
    errors[:, 2] = np.maximum(above - diameter, diameter - below) / 2
    errors[:, 5] = np.minimum(errors[:, 5], 180)
    return errors


def _described(shape: Shape, first: Shape) -> dict[str, float]:
    """The rest of a shape; NaN for what was not fitted."""

    def fitted(name: str, value: float) -> float:
        return value if name in shape.free else math.nan

    skew = shape.stretch @ [shape.skew_east, shape.skew_north]
    return {
        "SPECTRAL_INDEX": shape.index - first.index,
        "LIMB_DIAMETER": fitted("darkening", shape.diameter),
        "DARKENING": fitted("darkening", 3 * shape.darkening / (2 + shape.darkening)),
        "ASPECT": fitted("stretch_1", (1 - shape.elongation) / (1 + shape.elongation)),
        "ORIENTATION": fitted("stretch_1", (90 - math.degrees(math.atan2(shape.stretch_2, shape.stretch_1)) / 2) % 180),
        "WIDTH": fitted("width", shape.width),
        "SKEW": fitted("skew_east", math.hypot(shape.skew_east, shape.skew_north)),
        "SKEW_ANGLE": fitted("skew_east", math.degrees(math.atan2(*skew)) % 360),
    }


def _contrast_limit(found: Found, free: Parameters) -> float:
    """The share of the flux at which a further star would be believed, at nine in ten places within the search."""
    search, best = found.search, found.fits[0]
    fitter, samples = search.fitter, search.fitter.samples
    base, turns = best.model.at(samples), np.arange(_PLACES) * np.pi * (3 - math.sqrt(5))
    radii = np.geomspace(2 * fitter.resolution, max(search.radius_mas, 3 * fitter.resolution), _PLACES)
    points = [
        Shape("star", east=r * math.sin(a), north=r * math.cos(a))
        for r, a in zip(radii.tolist(), turns.tolist(), strict=True)
    ]
    changes = fitter.whitened(
        fitter.residuals(base, np.column_stack([best.model.alone(p).at(samples) - base for p in points]))
    )
    others = fitter.linearised(free, free.start)[:, 1:]
    overlap = others.T @ changes[:, 1:]
    explained = (overlap * np.linalg.solve(others.T @ others + np.diag(free.precision), overlap)).sum(axis=0)
    information = float(np.quantile((changes[:, 1:] ** 2).sum(axis=0) - explained, 0.1))
    gain = needed_gain(search, best.cost - with_faint_star(search, best).cost)
    return math.sqrt(max(gain, search.margin(best)) / max(information, 1e-30))
