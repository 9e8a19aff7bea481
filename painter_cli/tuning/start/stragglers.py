"""Stars that simple shapes could not show or place, found in the residuals of a trial image."""

import logging
from dataclasses import replace

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.model.layout import SkyComponent
from painter_cli.model.shapes import Shape
from painter_cli.solver.problem import Sky
from painter_cli.tuning.start.companions import descent_peaks
from painter_cli.tuning.start.model_fit import ModelFitter
from painter_cli.tuning.start.trials import Trial

logger = logging.getLogger(__name__)

_PEAKS = 4
_STEPS = 3  # of Gauss-Newton
_FAINTEST = 0.002  # share of the flux; no calibration is good enough to show less
_LEAST_GAIN = 50.0  # in chi-square
_STANDS_OUT = 3.0  # times the gain of the next peak that is no alias of it


def with_straggler(trial: Trial, fitter: ModelFitter, radius_mas: float) -> Trial:
    """The trial with one more star outside its field, if one stands out; otherwise the trial itself."""
    base, grid = trial.solved.at(fitter.samples), trial.layout.grid
    found = _best_star(trial, fitter, base, radius_mas)
    if found is None or found[0] < _LEAST_GAIN:
        return trial
    gain, star, visibility = found
    if star.flux < _FAINTEST or np.abs(star.position - grid.centre_mas).max() < grid.field_mas / 2:
        return trial
    if (after := _best_star(trial, fitter, visibility, radius_mas)) and gain < _STANDS_OUT * after[0]:
        return trial
    logger.info("The residuals of the trial image show one more %s, with %.2g %% of the flux.", star, 100 * star.flux)
    sky = trial.solved.sky
    sky = Sky(
        sky.cube * np.float32(1 - star.flux),
        np.column_stack([sky.shares * (1 - star.flux), np.full(len(sky.cube), star.flux)]),
    )
    layout = replace(trial.layout, components=(*trial.layout.components, SkyComponent(star)))
    model = trial.model.plus(replace(star, free=("diameter",)))
    return replace(trial, model=model, solved=replace(trial.solved, layout=layout, sky=sky))


def _best_star(
    trial: Trial, fitter: ModelFitter, base: Complexes, radius_mas: float
) -> tuple[float, Shape, Complexes] | None:
    """The gain in chi-square, the star, and the visibility with it."""
    found, before = [], fitter.misfit(base)
    for place in descent_peaks(fitter, base, radius_mas, _PEAKS):
        values = np.append(place, 0.0)
        for _ in range(_STEPS):
            point = _point(trial, fitter, values)
            moves = -2j * np.pi * values[2] * point[:, np.newaxis] * fitter.samples.frequency
            rows = fitter.softened(base + values[2] * (point - base), np.column_stack([moves, point - base]))
            values -= np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=1e-8)[0]
        if 0 < values[2] < 0.5:
            visibility = base + values[2] * (_point(trial, fitter, values) - base)
            east, north, share = values.tolist()
            found.append((before - fitter.misfit(visibility), Shape("star", share, 0.0, east, north), visibility))
    return max(found, key=lambda entry: entry[0], default=None)


def _point(trial: Trial, fitter: ModelFitter, place: Floats) -> Complexes:
    return trial.model.alone(Shape("star", east=float(place[0]), north=float(place[1]))).at(fitter.samples)
