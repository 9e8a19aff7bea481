"""The search for a start, from the data to a trial image with its errors learned and its sources measured."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from painter_cli.assessment.sources import EXPLAINS, measure_sources
from painter_cli.config.schema import Config, DataConfig, ImageConfig
from painter_cli.model.averaging import average_channels
from painter_cli.model.field import LEAST_BASELINES, distinct_baselines, frequency_range
from painter_cli.model.instrument import Instrument
from painter_cli.model.samples import build_samples
from painter_cli.model.shapes import SourceModel
from painter_cli.model.spectral_plan import SpectralPlan
from painter_cli.model.subsets import masked, thinned, without_visphi
from painter_cli.oifits.measurements import Block, count_usable
from painter_cli.pipeline.choices import Explored
from painter_cli.planes import Planes
from painter_cli.runtime.workers import Workers
from painter_cli.solver.data_terms.free_terms import FreeTermFit
from painter_cli.tuning.error_sizes import channel_scatter, given_sizes
from painter_cli.tuning.file_scales import for_an_image
from painter_cli.tuning.start.first_image import best_trial, calibrated, on_finer_planes, with_errors, with_true_limb
from painter_cli.tuning.start.model_fit import ModelFitter
from painter_cli.tuning.start.moves import with_surroundings
from painter_cli.tuning.start.source_search import Found, averaging_radius, find_sources, slackened
from painter_cli.tuning.start.stragglers import with_straggler
from painter_cli.tuning.start.trials import Trial, Trials
from painter_cli.tuning.visphi_fit import judge_visphi

logger = logging.getLogger(__name__)

_TRIAL_PLANES, _TRIAL_LINE_PLANES = 6, 3
_LINE_SLACK = 0.1  # by which errors are raised where one Gaussian stands for all of a line
_SNAPSHOT_FIELD = 14  # resolution elements, of the field for which a snapshot's baselines are counted
_TRIAL_DATA = 2000  # V2
_LEAST_RADIUS = 4  # resolution elements, out to which averaged channels always follow the fringes


def explore(blocks: Sequence[Block], spectral: SpectralPlan, config: Config, workers: Workers) -> Explored:
    """This depends on the data, the seed and the components asked for, but not on the grid or the weights."""
    plain, scatter = without_visphi(blocks), channel_scatter(blocks)
    logger.info("Fitting simple shapes to the data.")
    found = find_sources(_continuum(plain, spectral), scatter, config, workers)
    if config.calibration.scale == "auto":
        found = replace(found, instrument=for_an_image(found.instrument, found.blocks))
    models = found.starts
    radius = max(averaging_radius(models[0]), _LEAST_RADIUS * 0.5 / frequency_range(blocks)[1])
    trials, visphi = trials_of(blocks, spectral, radius, config)
    models = [with_line_light(model, trials, spectral, found) for model in models]
    # An image can fit whatever errors a snapshot has, so only the shapes' residuals show them.
    snapshot = distinct_baselines(blocks, _SNAPSHOT_FIELD * trials.resolution) < LEAST_BASELINES
    shapes_suffice = snapshot and found.fits[0].misfit < EXPLAINS * found.search.fitter.count
    if oriented_by_visphi := bool(visphi) and not count_usable(blocks, "t3phi"):
        trial = _oriented(trials, visphi, models[0], found.instrument, scatter, workers)
    elif shapes_suffice:
        trial = trials.from_model(models[0], found.instrument)
        logger.info("The data are a snapshot, which these shapes explain: %s.", found.starts[0])
    else:
        trial = best_trial(trials, models, found.instrument, scatter, workers)

    def completed(trial: Trial) -> Trial:
        if not trial.apart or not config.image.components or config.image.support != "none":
            return trial
        return with_straggler(trial, trials.fitter(trial.layout.instrument), found.search.radius_mas)

    finer = spectral.finer
    if shapes_suffice:
        trial = loose = with_errors(trials, trial, dict(found.instrument.errors))
    else:
        trial, loose = calibrated(trials, trial, scatter, completed)
        if finer and (mended := on_finer_planes(loose, lambda: trials_of(blocks, finer, radius, config)[0])):
            logger.info(
                "The spectrum is not smooth enough for %d planes, so %d are solved.",
                len(spectral.solved),
                len(finer.solved),
            )
            (trials, loose), spectral, visphi = mended, finer, trials_of(blocks, finer, radius, config)[1]
            trial = replace(trial, solved=trial.solved.on_planes(trials.planes))
            trial, loose = calibrated(trials, trial, scatter, completed)
    if oriented_by_visphi and trial.model.shapes[: len(models[0].shapes)] != models[0].shapes:
        found = replace(found, fits=[replace(fit, model=fit.model.turned()) for fit in found.fits])
    trial = with_true_limb(trials, trial, loose)
    judge = replace(trials, blocks=trials.continuum)
    as_imaged = judge.misfit(found.fits[0].model, trial.layout.instrument)
    sources = measure_sources(found, as_imaged, list(given_sizes(config.calibration)))
    dropped, warnings, errors = [], [], dict(trial.layout.instrument.errors)
    for verdict in (
        judge_visphi(trials, loose, visphi, scatter) if config.calibration.learn or _tests_visphi(config) else ()
    ):
        if verdict.kept or oriented_by_visphi or not _tests_visphi(config):
            errors |= verdict.errors
            logger.info("VISPHI of %s is used: %s.", verdict.instrument, verdict.evidence)
        else:
            dropped.append(verdict.instrument)
            warnings.append(
                f"VISPHI of {verdict.instrument} is dropped, as no cube fits it without harm ({verdict.evidence}); "
                "calibration.test_visphi = false keeps it"
            )
    layout = replace(trial.layout, instrument=replace(trial.layout.instrument, errors=errors))
    trial = replace(trial, solved=replace(trial.solved, layout=layout))
    return Explored(
        trial, max(radius, averaging_radius(trial.model)), tuple(dropped), sources, tuple(warnings), spectral is finer
    )


def _continuum(blocks: Sequence[Block], spectral: SpectralPlan) -> Sequence[Block]:
    outside = masked(blocks, [spectral.continuum(block.wave) for block in blocks])
    return outside if count_usable(outside, "v2") else blocks


def with_line_light(model: SourceModel, trials: Trials, spectral: SpectralPlan, found: Found) -> SourceModel:
    """The continuum's model plus a Gaussian for the light of the lines, so that the image has a field and a start."""
    inside = masked(trials.blocks, [~spectral.continuum(block.wave) for block in trials.blocks])
    if not count_usable(inside, "v2"):
        return model
    fitter = ModelFitter(build_samples(slackened(inside, _LINE_SLACK), trials.planes))
    return with_surroundings(fitter, model, "gaussian", found.search.largest_mas / 3, 1)[0]


def _tests_visphi(config: Config) -> bool:
    """A sign given by hand has always meant that VISPHI is kept."""
    return config.calibration.test_visphi and config.data.visphi_sign == "auto"


def trials_of(
    blocks: Sequence[Block], spectral: SpectralPlan, radius_mas: float, config: Config
) -> tuple[Trials, list[Block]]:
    """The data for trial images, and their VISPHI. They keep some of the planes and, if they are many, of the rows."""
    kept = _trial_planes(spectral)
    data = masked(blocks, [np.isin(spectral.solved.nearest(block.wave), kept) for block in blocks])
    planes: Planes = spectral.solved.take(kept)
    if not count_usable(data, "v2"):
        data, planes = list(blocks), spectral.solved
    data = average_channels(data, planes, radius_mas)
    visphi = [block for block in data if block.kind == "visphi"]
    generator = np.random.default_rng(config.solver.seed)
    image = ImageConfig(**{name: getattr(config.image, name) for name in _COMPONENT_KEYS})
    plain = Config(
        DataConfig(robust=config.data.robust),
        image,
        solver=replace(config.solver, transform="auto"),
        calibration=config.calibration,
    )
    if (share := 2 * _TRIAL_DATA / max(count_usable(visphi, "visphi"), 1)) < 1:
        visphi = masked(visphi, [generator.random((len(block.uv), 1)) < share for block in visphi])
    data = thinned(without_visphi(data), _TRIAL_DATA, generator)
    return Trials.of(data, _continuum(data, spectral), planes, plain), visphi


_COMPONENT_KEYS = ("point_source", "point_diameter_mas", "point_spectral_index", "background", "components", "support")


def _trial_planes(spectral: SpectralPlan) -> np.ndarray:
    """Evenly through the continuum, and through the lines, whose light may lie elsewhere."""
    continuum, lines = np.flatnonzero(~spectral.in_line), np.flatnonzero(spectral.in_line)
    counts = (
        (len(continuum) if len(continuum) <= 8 else _TRIAL_PLANES),
        (_TRIAL_LINE_PLANES if len(continuum) else _TRIAL_PLANES),
    )
    picks = [
        own[((np.arange(count) + 0.5) * len(own) / count).astype(int)]
        for own, count in zip((continuum, lines), counts, strict=True)
        if len(own)
    ]
    return np.unique(np.concatenate(picks))


def _oriented(
    trials: Trials,
    visphi: list[Block],
    model: SourceModel,
    instrument: Instrument,
    scatter: dict[str, float],
    workers: Workers,
) -> Trial:
    """The shapes have seen no phase, so VISPHI decides which way round they lie."""

    def misfit(turned: SourceModel) -> float:
        samples = build_samples([*trials.blocks, *visphi], trials.planes)
        return float(np.log1p(FreeTermFit(samples).residuals(turned.at(samples)) ** 2 / 16).sum())

    return best_trial(trials, [min(model, model.turned(), key=misfit)], instrument, scatter, workers)
