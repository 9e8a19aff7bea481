"""From the data to all that is chosen before the main solve: the sky, the errors, the VISPHI and the sources."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from painter_cli.assessment.fit_faults import calibration_faults
from painter_cli.assessment.sources import measure_sources
from painter_cli.config.schema import Config, RegularizationConfig
from painter_cli.model.averaging import average_channels
from painter_cli.model.binning import AUTO_PLANES
from painter_cli.model.samples import build_samples
from painter_cli.model.sky import SolvedSky
from painter_cli.model.spectral_plan import SpectralPlan
from painter_cli.oifits.measurements import Block, count_usable
from painter_cli.pipeline.choices import Explored
from painter_cli.runtime.progress import Progress
from painter_cli.runtime.workers import Workers
from painter_cli.solver.data_terms.free_terms import FreeTermFit
from painter_cli.tuning.dataset import Dataset
from painter_cli.tuning.division import layout_of
from painter_cli.tuning.fit import Fit, Posterior
from painter_cli.tuning.lines import first_sky, line_light
from painter_cli.tuning.motion import change_evidence, find_motion
from painter_cli.tuning.noise import given_sizes
from painter_cli.tuning.parameters import SMEARING
from painter_cli.tuning.rehearsal import Rehearsal, with_errors
from painter_cli.tuning.search import find_sky, precise
from painter_cli.tuning.weights import choose_weights

logger = logging.getLogger(__name__)

# The search's sky is the prior image up to this robust reduced chi-square, or twice this with a field.
_EXPLAINS = 1.5
_INTERPOLATION = 0.1  # what interpolation between the solved planes may add to that
# Where the calibration terms reach their limits, the error bars are raised by this factor. The cube is poor anyway,
# and a solver that chased what no sky explains would leave only noise.
_DISTRUST = 3.0
# Real nights never quite agree. So a change that no moving star explains must gain this many times the price of a part,
# unless no still sky is believable.
_CHANGES = 2.0
_SHOWN = 4  # candidates that are logged, and kept for the draws


def explore(
    blocks: Sequence[Block], spectral: SpectralPlan, config: Config, workers: Workers, progress: Progress
) -> Explored:
    """This depends on the data, the seed and the components asked for, but not on the grid or the weights."""
    logger.info("Fitting shapes, a random field and the calibration errors to the data.")
    data = Dataset.of(blocks, spectral, config, workers)
    fits, at, variable = _best_sky(data, progress)
    data = replace(data, timed=bool(fits[0].model.dates))
    if only_visphi := bool(count_usable(blocks, "visphi")) and not count_usable(blocks, "t3phi"):
        fits = _oriented(fits, blocks, spectral)
        at = _posterior(data, fits[0])
    logger.info("Candidates, by how far twice their log-evidence is behind the best:")
    for fit in fits[:_SHOWN]:
        logger.info("  %6.0f  %s; misfit %.2f", fit.score, fit.model, fit.misfit)
    warnings = _kind_cautions(data, fits[0], progress)
    instrument, assumed = at.concluded()
    if calibration_faults(instrument, list(given := given_sizes(config.calibration))) and "factor" not in given:
        errors = {key: replace(own, factor=_DISTRUST * own.factor) for key, own in instrument.errors.items()}
        instrument = replace(instrument, errors=errors)
    light = line_light(blocks, spectral, data, fits[0])
    layout = layout_of(replace(fits[0], instrument=instrument), data, spectral, light)
    if _needs_every_plane(spectral, at, fits[0]):
        layout = replace(layout, planes=spectral.written)
    radius = max([data.radius_for(fits[0].model), *(shape.diameter / 2 for shape in light)])
    averaged = average_channels(instrument.stretched(blocks), layout.planes, radius)
    coarse = SolvedSky(layout, first_sky(averaged, layout, light))
    fitted = fits[0].misfit < _EXPLAINS * (2 if fits[0].model.texture else 1)
    # The search sees no VISPHI, so without closure phases its sky lacks whatever is lopsided.
    explained = fitted and not only_visphi
    rehearsal = Rehearsal.of(
        averaged,
        data,
        choose_weights(RegularizationConfig(), explained, bool(spectral.lines), bool(spectral.in_line.any())),
    )
    if not fitted and config.calibration.learn:
        coarse = progress.stage("errors", lambda: rehearsal.recalibrated(coarse))
    tests = config.calibration.test_visphi and config.data.visphi_sign == "auto"  # A given sign keeps VISPHI.
    warnings, dropped = warnings + _smearing_cautions(instrument.smearing, config), []
    for verdict in rehearsal.judge_visphi(coarse) if config.calibration.learn or tests else []:
        if verdict.kept or only_visphi or not tests:
            coarse = with_errors(coarse, verdict.errors)
            logger.info("VISPHI of %s is used: %s.", verdict.instrument, verdict.evidence)
        else:
            dropped.append(verdict.instrument)
            warnings.append(
                f"VISPHI of {verdict.instrument} is dropped, as no cube fits it without harm ({verdict.evidence}); "
                "calibration.test_visphi = false keeps it"
            )
    sources = measure_sources(data, at, fits)
    return Explored(
        coarse,
        light,
        explained,
        tuple(fits[:_SHOWN]),
        radius,
        tuple(dropped),
        sources,
        tuple(warnings),
        assumed,
        variable,
    )


def _posterior(data: Dataset, fit: Fit) -> Posterior:
    return Posterior.linearised(precise(data, fit.model), fit)


def _believable(fit: Fit, lenient: bool = False) -> bool:
    """Whether it fits the data, and unless `lenient` with calibration errors that an instrument can have."""
    return fit.misfit < _EXPLAINS and (lenient or not calibration_faults(fit.instrument, []))


def _best_sky(data: Dataset, progress: Progress) -> tuple[list[Fit], Posterior, bool]:
    """The candidates, the posterior about the first, and whether the source changes."""
    fits = find_sky(data, progress)
    at = _posterior(data, fits[0])
    change = change_evidence(at) if data.config.sources.motion else 0.0
    if data.config.sources.motion and (change > 1 or not _believable(fits[0], lenient=bool(fits[0].model.texture))):
        logger.info("Looking for a star that moves.")
        moving = list(progress.stage("motion", lambda: find_motion(data, fits[0], change > 1)))
        if moving and _believable(moving[0]):
            return moving, _posterior(data, moving[0]), True
    return fits, at, change > (_CHANGES if _believable(fits[0]) else 1)


def _needs_every_plane(spectral: SpectralPlan, at: Posterior, fit: Fit) -> bool:
    """Whether the shapes change too fast with wavelength to be interpolated between the few planes that are solved."""
    model, samples, planes = at.model(at.values), at.fitter.data.samples, spectral.solved
    if spectral.lines or not len(planes) < len(spectral.written) <= AUTO_PLANES:
        return False
    if len(spectral.written) <= samples.planes:
        # Fewer planes also mean averaged channels, which are biased near the nulls of a precise visibility.
        radius = at.fitter.data.radius_for(model)
        data = at.fitter.data.reduced(len(planes), radius, len(samples))
        averaged = Posterior(replace(at.fitter, data=data), fit)
        if averaged.noise.misfit(averaged.visibility, averaged.shared) / len(data.value) > at.misfit + _INTERPOLATION:
            return True
    own, other, weight = planes.blend(samples.wave)
    near, far = (
        model.visibility(samples.frequency, planes.wave[index], samples.width, samples.mjd) for index in (own, other)
    )
    interpolated = at.visibility + near + weight * (far - near) - model.at(samples)
    allowed = _INTERPOLATION * len(spectral.written) / len(planes) / 2  # Many more planes must gain much more.
    return at.noise.misfit(interpolated, at.shared) / len(at.fitter.data.value) > at.misfit + allowed


def _oriented(fits: list[Fit], blocks: Sequence[Block], spectral: SpectralPlan) -> list[Fit]:
    """The fits, or their half turns if VISPHI favours that: V2 alone cannot tell."""
    samples = build_samples(blocks, spectral.solved, timed=bool(fits[0].model.dates))
    phases, visibility = FreeTermFit(samples), fits[0].model.at(samples)
    same, turned = (np.log1p(phases.residuals(own) ** 2 / 16).sum() for own in (visibility, visibility.conj()))
    return fits if same <= turned else [replace(fit, model=fit.model.turned()) for fit in fits]


def _kind_cautions(data: Dataset, fit: Fit, progress: Progress) -> list[str]:
    """If the user has named the kinds of shape, a free search says whether the data clearly prefer others."""
    if not (kinds := data.config.sources.kinds):
        return []
    if sorted(fit.model.shapes[index].profile for index in fit.model.listed) != sorted(kinds):
        return [f"sources.kinds: no such shapes fit the data, and the nearest that do are {fit.model}"]
    free = replace(data, config=replace(data.config, sources=replace(data.config.sources, kinds=())))
    rival = progress.stage("free", lambda: find_sky(free, progress)[0])
    fitter = precise(free, rival.model)
    if (lead := fitter(fit, 3).score - fitter(rival, 3).score) < fitter.price(1):
        return []
    return [f"sources.kinds: the data prefer {rival.model}, by {lead:.0f} in twice the log-evidence"]


def _smearing_cautions(smearing: float, config: Config) -> list[str]:
    if config.calibration.smearing != "auto" or smearing < SMEARING[1]:
        return []
    return [
        f"the smearing has reached its limit of {smearing:g} times EFF_BAND, so the channels may be wider than the "
        "file says; set calibration.smearing to their true width"
    ]
