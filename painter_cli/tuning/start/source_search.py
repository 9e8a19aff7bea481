"""From the data to the source models that explain them: a wide, rough search, and then a precise fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from painter_cli.config.schema import Config
from painter_cli.model.averaging import average_channels
from painter_cli.model.binning import choose_planes
from painter_cli.model.field import frequency_range
from painter_cli.model.instrument import Instrument
from painter_cli.model.samples import build_samples
from painter_cli.model.shapes import SourceModel
from painter_cli.model.subsets import thinned
from painter_cli.oifits.measurements import Block
from painter_cli.runtime.progress import Progress
from painter_cli.runtime.workers import Workers
from painter_cli.tuning.error_sizes import LARGEST, first_guess, learn_errors
from painter_cli.tuning.file_scales import as_recorded, learn_scales
from painter_cli.tuning.start import moves
from painter_cli.tuning.start.model_fit import Fit, ModelFitter
from painter_cli.tuning.start.model_search import MOST_SHAPES, Search, without_spots
from painter_cli.tuning.start.parameters import Parameters

_ROUGH_DATA, _PRECISE_DATA = 500, 1800  # V2
_NEAREST, _FARTHEST = 30, 150  # resolution elements: the least and greatest radius of the search
_WIDEST = 60  # resolution elements, of any shape
_SLACK, _LOOSE_SLACK = 0.02, 0.2  # by which the errors are raised, since simple shapes are never exact
_SPOTS_SLACK = 0.1
RIVAL = 9.0
"""Two solutions do about as well if their scores are within this: odds of about 1 in 100."""
_LOST, _FAR_LOST = 2.0, 3.0  # reduced chi-squares above which groups of stars, and of clumps, are tried too
_NULLS, _MOST_OF_THE_FLUX = 4.5, 0.8  # resolution elements that put two nulls within the data, and a share
_FITS = 1.5
_FAINT = 0.03  # A star with less than this share of the flux may be an artefact of the calibration.
_STANDS_OUT = 3.0  # times the gain in chi-square of the best further star, which shows what artefacts can gain
_LEAST_GAIN, _FEW_ROWS = 30.0, 20  # Noise alone gains up to about 25 at one of the places that are tried.
_FINALISTS = 3
_WORTH_A_TRIAL = 0.3  # Within this much of the best score, for each datum, a model may yet make the better image.
_CLOSE = 0.1  # A model goes on to the precise fit if its score is within this much, for each datum, of the best.


@dataclass(frozen=True)
class Found:
    """The outcome of the search."""

    search: Search  # on the precise data
    fits: list[Fit]  # the best first
    blocks: list[Block]  # the precise data
    instrument: Instrument  # as the best model's residuals show it, with whatever that model lacks taken for errors
    starts: list[SourceModel]  # for an image: the best model, and then others of different kinds


def find_sources(
    blocks: Sequence[Block], scatter: dict[str, float], config: Config, workers: Workers, progress: Progress
) -> Found:
    """`blocks` hold the continuum's V2 and closure phases, and `scatter` is their `channel_scatter`."""
    calibration, generator = config.calibration, np.random.default_rng(config.solver.seed)
    lowest, highest = frequency_range(blocks)
    radius, largest = search_radius(blocks, 0.5 / highest), min(1.2 / lowest, _WIDEST * 0.5 / highest)
    smearing = calibration.smearing if calibration.smearing != "auto" else None if calibration.learn else 0.0
    planes, guess = (
        choose_planes(blocks, 1),
        Instrument(first_guess(blocks, calibration), use_correlations=calibration.use_oi_corr),
    )

    data = thinned(average_channels(blocks, planes, radius / 3), _ROUGH_DATA, generator)
    fitter, loose = (
        ModelFitter(build_samples(slackened(data, slack), planes, guess), smearing=smearing)
        for slack in (_SLACK, _LOOSE_SLACK)
    )
    rough = Search(fitter, radius, largest, workers)
    fits = progress.stage("rough shapes", lambda: _rough_fits(rough, loose))
    close = [
        fit.model for fit in fits[:_FINALISTS] if rough.score(fit) < rough.score(fits[0]) + _CLOSE * fitter.count + 20
    ]

    reach = max(_NEAREST / 3 * fitter.resolution, *(averaging_radius(model) for model in close))
    data = thinned(average_channels(blocks, planes, reach), _PRECISE_DATA, generator)

    def calibrated(model: SourceModel, before: Instrument) -> tuple[Search, Instrument]:
        predictions = as_recorded(data, model.visibility, before)
        fitted = len(Parameters(model, fitter.resolution, smearing).start)
        instrument = replace(before, errors=learn_errors(data, predictions, fitted, scatter, calibration))
        samples = build_samples(data, planes, instrument)
        reference = np.abs(model.at(samples)[samples.v2.sample]) ** 2
        if any(block.free_flux for block in data):
            reference *= np.median(samples.v2.value / reference)
        return Search(ModelFitter(samples, reference, smearing), min(radius, 3 * reach), largest, workers), instrument

    search, instrument = calibrated(close[0], guess)
    best = search.settle(close[0]).model
    # A scale can mimic a shape that the model lacks, so it is believed only of a model that fits.
    if scales := learn_scales(data, planes, instrument, best, smearing, calibration):
        scaled = ModelFitter(build_samples(data, planes, replace(instrument, scales=scales)), smearing=smearing)
        left = scaled.whitened(scaled.residuals(scaled.refine(best, 5).model.at(scaled.samples)))[: scaled.count]
        honest = all(sizes.factor < _FITS * max(scatter.get(key, 1.0), 1.0) for key, sizes in instrument.errors.items())
        if (
            calibration.scale != "auto"
            or fits[0].misfit < _FITS * fitter.count
            or (honest and np.mean(left**2) < _FITS)
        ):
            instrument = replace(instrument, scales=scales)
    search, instrument = calibrated(best, instrument)
    finalists = progress.stage("precise shapes", lambda: _finished(search, [best, *close[1:]]))
    search, instrument = calibrated(finalists[0].model, instrument)
    models = [fit.model for fit in finalists]
    if finalists[0].misfit < _LOST * search.fitter.count:
        models += _aliases(search, models[0])
    finalists = search.ranked(workers.map(lambda model: search.settle(model, 1e-5), models)) or finalists
    # Shapes that miss precise data bend to make up for what they lack, so an image starts from a looser fit of them.
    start, loose_data = finalists[0].model, None
    if len(start.shapes) == 1:  # a star that a Gaussian fits better has light round it, which the image is to hold
        softer = [search.settle(model) for model in moves.as_gaussians(start, fitter.resolution)]
        if softer and search.score(softer[0]) < search.score(finalists[0]) - RIVAL:
            size = start.shapes[0].diameter
            core = start.with_shape(0, replace(start.shapes[0], diameter=0.8 * size))
            start, finalists = (
                search.settle(core.plus(moves.new_shape("gaussian", 0.2, size))).model,
                [*finalists, *softer],
            )
    if (plain := without_spots(start, fitter.resolution)) != start:
        # So do bright spots for a star's dark ones. Its disc is best shown by V2, with the spots taken for noise.
        start, loose_data = plain, slackened([block for block in data if not block.observable.is_phase], _SPOTS_SLACK)
    elif any(sizes.correlated >= LARGEST.correlated for sizes in instrument.errors.values()):
        loose_data = slackened(data, 2 * _SLACK)
    if loose_data:
        start = _refitted(
            replace(search, fitter=ModelFitter(build_samples(loose_data, planes, guess), smearing=smearing)), start
        )
    others = [
        fit.model
        for fit in fits[len(close) :]
        if rough.score(fit) < rough.score(fits[0]) + _WORTH_A_TRIAL * fitter.count
    ]
    return Found(search, finalists, data, instrument, [start, *others])


def _rough_fits(rough: Search, loose: ModelFitter) -> Sequence[Fit]:
    """Models of every kind, the best first. `loose` has the same data under wider errors."""
    fitter, fits = rough.fitter, rough.first_models(loose)
    # A resolved star's nulls are found at once and cannot be mistaken. What it misses is its surface.
    main, share = fits[0].model.shapes[0], fits[0].model.shares[0]
    is_disc = main.profile == "star" and main.diameter > _NULLS * fitter.resolution and share > _MOST_OF_THE_FLUX
    if fits[0].misfit > _LOST * fitter.count and not is_disc:
        fits += rough.groups_of_stars(loose)
    fits = rough.grow(fits)
    if fits[0].misfit > _FAR_LOST * fitter.count and not is_disc:
        fits = rough.ranked(fits + rough.groups_of_clumps(loose))
    return fits


def _finished(search: Search, models: list[SourceModel]) -> list[Fit]:
    """Fit each to the precise data, prune the best, and look once more for a companion that only those data show."""
    fits = search.ranked(search.workers.map(search.settle, models)) or [search.fitter.refine(models[0])]
    best = search.simplify(fits[0])
    more = with_faint_star(search, best)
    if len(best.model.shapes) < MOST_SHAPES and search.score(more) < search.score(best) - search.margin(best):
        best, more = more, with_faint_star(search, more)
    best = _without_artefacts(search, best, best.cost - more.cost)
    # Larger models than the best lost to it by a margin or as artefacts, though their scores may be the lower.
    rivals = [fit for fit in fits[1:] if len(fit.model.shapes) <= len(best.model.shapes)]
    return search.ranked([best, *rivals]) or [best]


def _refitted(search: Search, model: SourceModel) -> SourceModel:
    """The model fitted to other data. A faint star that only made up for what the shapes lack is not needed there."""
    fit = search.fitter.refine(model)
    if not _faint_stars(fit.model):
        return fit.model
    return _without_artefacts(search, fit, fit.cost - with_faint_star(search, fit).cost).model


def _faint_stars(model: SourceModel) -> list[int]:
    return [i for i, share in enumerate(model.shares) if i and share < _FAINT and model.shapes[i].profile == "star"]


def _aliases(search: Search, model: SourceModel) -> list[SourceModel]:
    """The model after a half turn, and with its faintest companion at other places, where those fit about as well."""
    fitter, shapes = search.fitter, model.shapes
    guesses = [model.turned()] * (len(shapes) > 1)
    if companions := [i for i, shape in enumerate(shapes) if i and shape.profile == "star" and not shape.centred]:
        last = min(companions, key=lambda index: shapes[index].flux)
        rest = replace(model, shapes=shapes[:last] + shapes[last + 1 :])
        guesses += moves.with_companions(
            fitter, rest, shapes[last], search.radius_mas, 4, faint=shapes[last].flux < _FAINT
        )
    fits = search.workers.map(lambda guess: fitter.refine(guess, 6, 3e-3), guesses)
    return [fit.model for fit in search.ranked(fits) if fit.misfit < 1.2 * fitter.misfit(model.at(fitter.samples)) + 30]


def with_faint_star(search: Search, fit: Fit) -> Fit:
    star = moves.new_shape("star", 1.0, 0.2 * search.fitter.resolution)
    guesses = moves.with_companions(search.fitter, fit.model, star, search.radius_mas, 2, faint=True)
    fits = search.workers.map(lambda model: search.fitter.refine(model, 6, hold_sizes=True), guesses)
    return min([fit, *fits], key=lambda found: found.cost)


def needed_gain(search: Search, noise: float) -> float:
    """In chi-square, for a faint star to be believed. A snapshot's few rows can ripple in step with a false one."""
    return max(_STANDS_OUT * noise, _LEAST_GAIN * (1 + _FEW_ROWS / search.fitter.rows))


def _without_artefacts(search: Search, fit: Fit, noise: float) -> Fit:
    """Drop each faint star that gains little more than the next one would, whose gain in chi-square is `noise`.

    Errors that the model of the instrument misses make many such peaks. A real companion stands alone.
    """
    while True:
        model, shapes, faint = fit.model, fit.model.shapes, _faint_stars(fit.model)
        lesser = [search.fitter.refine(replace(model, shapes=shapes[:i] + shapes[i + 1 :]), 6) for i in faint]
        if not lesser or (least := min(lesser, key=lambda found: found.cost)).cost - fit.cost > needed_gain(
            search, noise
        ):
            return fit
        fit = least


def search_radius(blocks: Sequence[Block], resolution: float) -> float:
    """As far as the channels still show a companion's fringes, within limits."""
    powers = [float(np.median(wave[1:] / np.diff(wave))) for block in blocks if len(wave := np.unique(block.wave)) > 1]
    return resolution * float(np.clip(2 * np.median(powers) if powers else 0, _NEAREST, _FARTHEST))


def averaging_radius(model: SourceModel) -> float:
    """The distance from the origin, in mas, whose fringes averaged channels must still follow.

    Faint flux counts as nearer than it is, and a halo not at all, since the long baselines do not see it.
    """
    radii = [
        (np.hypot(*shape.position) + 0.5 * shape.diameter * (shape.profile != "gaussian" or share > 0.3))
        * np.clip(np.sqrt(share / 0.2), 0.4, 1)
        for shape, share in zip(model.shapes, model.shares, strict=True)
    ]
    return float(max(radii))


def slackened(blocks: Sequence[Block], slack: float) -> list[Block]:
    """With the errors raised by `slack`: as a share of the visibility, and in radians."""

    def floor(block: Block) -> np.ndarray | float:
        size = np.abs(block.value)
        return 0.7 * slack if block.observable.is_phase else 0.3 * slack * (size + np.sqrt(size))

    return [replace(block, error=np.hypot(block.error, floor(block)), loadings=None) for block in blocks]
