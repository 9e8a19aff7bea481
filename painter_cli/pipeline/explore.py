"""The search for a start, from the data to a trial image with its errors learned and its sources measured."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from painter_cli.assessment.sources import EXPLAINS, measure_sources
from painter_cli.config.schema import Config
from painter_cli.model.field import LEAST_BASELINES, distinct_baselines, resolution_of
from painter_cli.model.spectral_plan import SpectralPlan
from painter_cli.model.subsets import without_visphi
from painter_cli.oifits.measurements import Block, count_usable
from painter_cli.pipeline.choices import Explored
from painter_cli.runtime.progress import Progress
from painter_cli.runtime.workers import Workers
from painter_cli.tuning.error_sizes import channel_scatter, given_sizes
from painter_cli.tuning.file_scales import for_an_image
from painter_cli.tuning.start.first_image import (
    best_trial,
    calibrated,
    on_finer_planes,
    oriented,
    with_errors,
    with_line_light,
    with_true_limb,
)
from painter_cli.tuning.start.source_search import Found, averaging_radius, find_sources
from painter_cli.tuning.start.trial_data import continuum_of, trials_of
from painter_cli.tuning.visphi_fit import VisphiVerdict, judge_visphi

logger = logging.getLogger(__name__)

_SNAPSHOT_FIELD = 14  # resolution elements, of the field for which a snapshot's baselines are counted
_LEAST_RADIUS = 4  # resolution elements, out to which averaged channels always follow the fringes


def explore(
    blocks: Sequence[Block], spectral: SpectralPlan, config: Config, workers: Workers, progress: Progress
) -> Explored:
    """This depends on the data, the seed and the components asked for, but not on the grid or the weights."""
    scatter = channel_scatter(blocks)
    logger.info("Fitting simple shapes to the data.")
    found = find_sources(continuum_of(without_visphi(blocks), spectral), scatter, config, workers, progress)
    if config.calibration.scale == "auto":
        found = replace(found, instrument=for_an_image(found.instrument, found.blocks))
    radius = max(averaging_radius(found.starts[0]), _LEAST_RADIUS * resolution_of(blocks))
    usual, models = with_line_light(trials_of(blocks, spectral, radius, config), found, spectral)
    trials = usual
    if phases_from_visphi := bool(trials.visphi) and not count_usable(blocks, "t3phi"):
        models = [oriented(trials, first := models[0])]
        if models[0] is not first:
            found = replace(found, fits=[replace(fit, model=fit.model.turned()) for fit in found.fits])

    if _is_explained_snapshot(blocks, found, trials.resolution):
        logger.info("The data are a snapshot, which these shapes explain: %s.", found.starts[0])
        trial = loose = with_errors(
            trials, trials.from_model(models[0], found.instrument), dict(found.instrument.errors)
        )
    else:
        trial = progress.stage("trials", lambda: best_trial(trials, models, found.instrument, scatter, workers))
        trial, loose = progress.stage("errors", lambda: calibrated(trials, trial, scatter, found.search.radius_mas))
        finer = spectral.finer
        if finer and (mended := on_finer_planes(usual, loose, lambda: trials_of(blocks, finer, radius, config))):
            message = "The spectrum is not smooth enough for %d planes, so %d are solved."
            logger.info(message, len(spectral.solved), len(finer.solved))
            trials = replace(mended, strong_lines=usual.strong_lines)
            trial = replace(trial, solved=trial.solved.on_planes(trials.planes))
            trial, loose = calibrated(trials, trial, scatter, found.search.radius_mas)
    trial = with_true_limb(trials, trial, loose)

    as_imaged = trials.of_continuum.misfit(found.fits[0].model, trial.layout.instrument)
    sources = measure_sources(found, as_imaged, list(given_sizes(config.calibration)))
    verdicts = judge_visphi(trials, loose, scatter) if config.calibration.learn or _tests_visphi(config) else []
    dropped = [each for each in verdicts if not each.kept and _tests_visphi(config) and not phases_from_visphi]
    errors = dict(trial.layout.instrument.errors)
    for verdict in verdicts:
        if verdict not in dropped:
            errors |= verdict.errors
            logger.info("VISPHI of %s is used: %s.", verdict.instrument, verdict.evidence)
    return Explored(
        with_errors(trials, trial, errors),
        max(radius, averaging_radius(trial.model)),
        tuple(verdict.instrument for verdict in dropped),
        sources,
        tuple(map(_why_dropped, dropped)),
        finer=trials is not usual,
        strong_lines=trials.strong_lines,
    )


def _is_explained_snapshot(blocks: Sequence[Block], found: Found, resolution: float) -> bool:
    """An image can fit whatever errors a snapshot has, so only the shapes' residuals show them."""
    snapshot = distinct_baselines(blocks, _SNAPSHOT_FIELD * resolution) < LEAST_BASELINES
    return snapshot and found.fits[0].misfit < EXPLAINS * found.search.fitter.count


def _tests_visphi(config: Config) -> bool:
    """A sign given by hand has always meant that VISPHI is kept."""
    return config.calibration.test_visphi and config.data.visphi_sign == "auto"


def _why_dropped(verdict: VisphiVerdict) -> str:
    return (
        f"VISPHI of {verdict.instrument} is dropped, as no cube fits it without harm ({verdict.evidence}); "
        "calibration.test_visphi = false keeps it"
    )
