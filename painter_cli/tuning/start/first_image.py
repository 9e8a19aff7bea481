"""From source models to a first image: try each until one fits, look for what it lacks, and learn the errors."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from painter_cli.model.field import edge_flux
from painter_cli.model.instrument import ErrorSizes, Instrument
from painter_cli.model.samples import build_samples
from painter_cli.model.shapes import SourceModel
from painter_cli.model.spectral_plan import SpectralPlan
from painter_cli.model.subsets import masked
from painter_cli.oifits.measurements import count_usable
from painter_cli.runtime.workers import Workers
from painter_cli.solver.data_terms.free_terms import FreeTermFit
from painter_cli.tuning.error_sizes import channel_scatter, given_sizes, learn_errors
from painter_cli.tuning.file_scales import as_recorded
from painter_cli.tuning.start.limb import fitted_limb
from painter_cli.tuning.start.model_fit import ModelFitter
from painter_cli.tuning.start.model_search import alike
from painter_cli.tuning.start.moves import with_surroundings
from painter_cli.tuning.start.source_search import Found, slackened
from painter_cli.tuning.start.stragglers import with_straggler
from painter_cli.tuning.start.trials import FITS, WIDEST, Trial, Trials, parameters_of

logger = logging.getLogger(__name__)

# A model's residuals hold all that its shapes lack, so the first trials believe no more of them than this.
_FIRST_SIZES = ErrorSizes(gain=0.06, tilt=0.02, offset=np.radians(1), correlated=0.5)
_MODELS = 2  # tried after the first
_NEAR_EQUAL = 0.15  # in score
_WIDENING = 1.7
_EDGE_FLUX = 0.01  # More than this share of the flux at the edge asks for a wider field.
_SETTLED = 1.25  # The sizes have settled once new ones change the misfit by less than this factor.
_MISSES, _TOO_FEW_PLANES = 1.1, 1.3  # a misfit, and the factor by which twice the planes must lower it
_ROUNDS = 3
_FAINT = 0.05  # share of the flux
_STILL_LOST = 1.7  # misfit
_STRONG_LINE = 3.0  # times the misfit of the continuum
_LINE_SLACK = 0.1  # by which errors are raised where one Gaussian stands for all of a line


def best_trial(
    trials: Trials, models: Sequence[SourceModel], instrument: Instrument, scatter: dict[str, float], workers: Workers
) -> Trial:
    """`models` are in order of merit, and `instrument` is as the first one's residuals show it."""
    given = given_sizes(trials.config.calibration)
    errors = {key: replace(_capped(sizes, scatter.get(key, 1.0)), **given) for key, sizes in instrument.errors.items()}
    instrument = replace(instrument, errors=errors)
    tried = [trials.from_model(models[0], instrument)]
    if tried[0].misfit > FITS and tried[0].model_misfit > FITS:
        plans = [(models[0], False)] * _could_hold(tried[0])
        for model in models[1:]:
            if not any(_same_start(model, other, trials.resolution) for other in (models[0], *(m for m, _ in plans))):
                plans.append((model, True))
        tried += workers.map(lambda plan: trials.from_model(plan[0], instrument, apart=plan[1]), plans[:_MODELS])
    best = _best(trials, tried)
    for widening in (_WIDENING, _WIDENING**2):
        fits = min(best.misfit, best.model_misfit) < FITS
        if edge_flux(best.image) * best.image.sum() < _EDGE_FLUX / (1 if fits else 5):
            break
        if widening > _WIDENING and best.layout.grid.field_mas > WIDEST * trials.resolution:
            break
        tried.append(trials.from_model(best.model, instrument, widening, best.apart))
        if (best := _best(trials, [best, tried[-1]])) is not tried[-1]:
            break
    if min(best.misfit, best.model_misfit) > _STILL_LOST:  # the image may yet find what no shapes did, given time
        again = trials.carried_on(best, best.weights, far=True)
        tried[next(index for index, trial in enumerate(tried) if trial is best)] = best = min(
            best, again, key=lambda trial: trial.misfit
        )
    logger.info("Starts tried on a coarse grid (the lowest score wins, or the first of near equals):")
    for trial in tried:
        figures = trial.layout.grid.field_mas, trial.model_misfit, trial.misfit, trials.score(trial)
        line = "  %s %s; field %.3g mas, misfit %.3g as shapes and %.3g as an image, score %.2f"
        logger.info(
            line, "*" if trial is best else "-", f"{trial.model}{'' if trial.apart else ', all in the image'}", *figures
        )
    return best


def _could_hold(trial: Trial) -> bool:
    """Whether the trial has components that an image of about its size could take in."""
    half = 0.75 * trial.layout.grid.field_mas
    shapes = [part.shape for part in trial.layout.components]
    return bool(shapes) and all(np.abs(shape.position).max() + shape.reach < half for shape in shapes)


def _same_start(one: SourceModel, other: SourceModel, resolution: float) -> bool:
    """Whether they differ only in faint shapes, which an image adds or removes by itself."""
    return alike(one.brighter_than(_FAINT), other.brighter_than(_FAINT), resolution)


def _capped(sizes: ErrorSizes, scatter: float) -> ErrorSizes:
    terms = np.minimum(sizes.terms, _FIRST_SIZES.terms).tolist()
    return ErrorSizes(min(sizes.factor, max(scatter, 1.0)), *terms)


def oriented(trials: Trials, model: SourceModel) -> SourceModel:
    """The model or its half turn, whichever VISPHI favours: for shapes that were fitted with no phase."""
    samples = build_samples([*trials.blocks, *trials.visphi], trials.planes)
    fit = FreeTermFit(samples)
    return min(model, model.turned(), key=lambda one: float(np.log1p(fit.residuals(one.at(samples)) ** 2 / 16).sum()))


def with_line_light(trials: Trials, found: Found, spectral: SpectralPlan) -> tuple[Trials, list[SourceModel]]:
    """The starts. If they miss the lines by far, each gets a Gaussian for that light, so that the image has a field."""
    inside = masked(trials.blocks, [~spectral.continuum(block.wave) for block in trials.blocks])
    if not count_usable(inside, "v2"):
        return trials, found.starts
    line, continuum = (
        own.misfit(found.starts[0], found.instrument) for own in (replace(trials, blocks=inside), trials.of_continuum)
    )
    if line < _STRONG_LINE * max(continuum, 1):
        return trials, found.starts
    fitter = ModelFitter(build_samples(slackened(inside, _LINE_SLACK), trials.planes))
    models = [
        with_surroundings(fitter, model, "gaussian", found.search.largest_mas / 3, 1)[0] for model in found.starts
    ]
    return replace(trials, strong_lines=True), models


def on_finer_planes(usual: Trials, trial: Trial, finer: Callable[[], Trials]) -> Trials | None:
    """The data in more planes of continuum, if the trial misses the `usual` continuum and those mend it."""
    if usual.of_continuum.misfit(trial.solved, trial.layout.instrument) < _MISSES:
        return None
    trials = finer()
    solved = trial.solved.on_planes(trials.planes)
    before, after = (
        trials.misfit(solved, solved.layout.instrument),
        trials.carried_on(replace(trial, solved=solved), trial.weights),
    )
    return trials if _TOO_FEW_PLANES * after.misfit < min(before, trial.misfit) else None


def _best(trials: Trials, tried: list[Trial]) -> Trial:
    """The first whose score is about the least, since the order is that of the models' own merit."""
    scores = list(map(trials.score, tried))
    return next(trial for trial, score in zip(tried, scores, strict=True) if score <= min(scores) + _NEAR_EQUAL)


def calibrated(trials: Trials, trial: Trial, scatter: dict[str, float], radius_mas: float) -> tuple[Trial, Trial]:
    """Learn the errors from a loosely held image's residuals, and that image with those errors, until they agree.

    A star that the residuals show within `radius_mas` is added. Returns the trial with the errors, and the loose one.
    """
    # A loose image can fit the noise between channels, and the more so the smaller the errors are taken to be.
    least = channel_scatter(
        trials.continuum, as_recorded(trials.continuum, trial.solved.visibility, trial.layout.instrument)
    )
    loose = trials.loosened(trial) if trial.layout.envelope else trial
    for attempt in range(1, _ROUNDS + 1):
        models = as_recorded(trials.continuum, loose.solved.visibility, loose.layout.instrument)
        fitted = parameters_of(loose.solved, trials.resolution)
        errors = learn_errors(trials.continuum, models, fitted, scatter, trials.config.calibration, least)
        before, loose = loose.misfit, with_errors(trials, loose, errors)
        more = _completed(trials, loose, radius_mas) if attempt < _ROUNDS else loose
        if attempt == _ROUNDS or (1 / _SETTLED < loose.misfit / before < _SETTLED and more is loose):
            break
        loose = trials.loosened(more)
    best = with_errors(trials, trial if loose.model == trial.model else loose, errors)
    return replace(best, model_misfit=trials.misfit(best.model, best.layout.instrument)), loose


def _completed(trials: Trials, trial: Trial, radius_mas: float) -> Trial:
    image = trials.config.image
    if not trial.apart or not image.components or image.support != "none":
        return trial
    return with_straggler(trial, trials.fitter(trial.layout.instrument), radius_mas)


def with_true_limb(trials: Trials, trial: Trial, loose: Trial) -> Trial:
    """The trial made anew from the disc that the loose one shows, if it is of one resolved star which no shape fits."""
    envelope = trial.layout.envelope
    if not trial.guided or trial.model_misfit < FITS or len(envelope) > 1 or envelope[0].profile != "star":
        return trial
    if (first := trial.model.shapes[0]).diameter != envelope[0].diameter:
        return trial
    model = trial.model.with_shape(0, fitted_limb(first, loose.image, loose.layout.grid, trials.resolution))
    return trials.from_model(model, trial.layout.instrument, apart=trial.apart)


def with_errors(trials: Trials, trial: Trial, errors: dict[str, ErrorSizes]) -> Trial:
    layout = replace(trial.layout, instrument=replace(trial.layout.instrument, errors=errors))
    fitter = trials.fitter(layout.instrument)
    misfit = fitter.misfit(trial.solved.at(fitter.samples)) / fitter.count
    return replace(trial, solved=replace(trial.solved, layout=layout), misfit=misfit, noise=fitter.samples.flux_error)
