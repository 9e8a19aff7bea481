"""What the log says of the inputs, the progress and the outcome."""

import logging
import math
import time
from collections import Counter
from dataclasses import asdict
from typing import Any

from painter_cli.arrays import Columns
from painter_cli.config.load import parse_config
from painter_cli.dates import calendar_date
from painter_cli.model.spectral_plan import SpectralPlan
from painter_cli.oifits.measurements import Observation
from painter_cli.oifits.observables import OBSERVABLES
from painter_cli.pipeline.plan import Plan
from painter_cli.products.log import OPENING
from painter_cli.products.result import Solution
from painter_cli.version import __version__

logger = logging.getLogger(__name__)

_HEADINGS = (
    "iteration",
    "chi2 V2",
    "chi2 T3PHI",
    "chi2 VISPHI",
    "objective",
    "primal",
    "dual",
    "rho data",
    "rho image",
)


_SIZES = {
    "ERROR_FACTOR": "error bars times {:g}",
    "GAIN": "gains of {:.1%}",
    "TILT": "tilts of {:.1%}",
    "OFFSET": "offsets of {:g} deg",
    "CORRELATED": "{:g} of an error bar common to each row",
    "LOST_ROWS": "{} rows that are outliers",
}
_SOURCE_WORDS = {
    "FRACTION": "share of the flux",
    "DIAMETER": "diameter",
    "SEPARATION": "separation",
    "ANGLE": "position angle",
    "RATIO": "flux ratio",
}
_PLACE_WORDS = {"EAST": "East", "NORTH": "North", "SEPARATION": "separation", "ANGLE": "position angle"}


def tell_inputs(observation: Observation, spectral: SpectralPlan) -> None:
    planes = spectral.written
    logger.info("%s %s, %s", OPENING, __version__, time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime()))
    for file in observation.files:
        logger.info("Input: %s (SHA-256 %s)", file.path, file.sha256[:16])
    for note in observation.notes:
        logger.info("%s", note)
    for warning in observation.warnings:
        logger.warning("%s", warning)
    logger.info("Planes: %d, centred from %.5g to %.5g um.", len(planes), planes.wave[0] * 1e6, planes.wave[-1] * 1e6)
    for low, high in spectral.lines:
        logger.info("The source changes in a line from %.5g to %.5g um.", low * 1e6, high * 1e6)
    if len(spectral.solved) < len(planes):
        logger.info(
            "They are interpolated from %d that are solved, %d of them in lines or broad features.",
            len(spectral.solved),
            spectral.in_line.sum(),
        )


def tell_plan(plan: Plan, transforms: list[str]) -> None:
    weights = {name: value for name, value in asdict(plan.weights).items() if value and name != "wavelets"}
    logger.info(
        "Start: %s. Weights: %s.",
        plan.config.image.start,
        ", ".join(f"{k} = {v:g}" for k, v in weights.items()) or "none",
    )
    if parts := plan.choices.layout.components:
        logger.info("Solved beside the image: %s.", "; ".join(str(part.shape) for part in parts))
    samples = plan.problem.samples
    logger.info(
        "Solving for %d Fourier samples (transform: %s) and %d phases; the noise scale is %.4g.",
        *(len(samples) - samples.planes, " and ".join(transforms), len(samples.phases.value), samples.noise_scale),
    )
    logger.info("%s", "".join(f"{heading:>12}" for heading in _HEADINGS))


def tell_progress(row: dict[str, float]) -> None:
    iteration, *values = row.values()
    logger.info(
        "%12d%s", iteration, "".join(f"{'-':>12}" if math.isnan(value) else f"{value:12.4g}" for value in values)
    )


def tell_outcome(solution: Solution, observation: Observation, outliers: int) -> None:
    if outliers:
        logger.info("Outliers: %d data had their weight halved or more.", outliers)
    for name, values in solution.fractions.items():
        logger.info("%s: from %.3f in the first plane to %.3f in the last.", name, values[0], values[-1])
    if any(solution.grid.centre_mas):
        logger.info(
            "VISPHI puts the middle of the image %.3g mas East and %.3g mas North of the phase centre.",
            *solution.grid.centre_mas,
        )
    logger.info(
        "Reduced chi-square of the cube: %s.",
        ", ".join(f"{OBSERVABLES[k].label} {v:.3g}" for k, v in solution.chi2.items()),
    )
    _tell_calibration(solution)
    _tell_assumed(solution)
    _tell_sources(solution)
    _tell_scope_of_sources(solution)
    _tell_motion(solution)
    if solution.image_error is not None:
        logger.info("The estimated error of the mean image (IMGERR) is %.3g %%.", 100 * solution.image_error)
    for warning in solution.warnings[len(observation.warnings) :]:
        logger.warning("%s", warning)
    for fault in solution.faults:
        logger.warning("the quality is poor, because %s", fault)
    logger.info("Quality: %s.", solution.quality)


def rows_of(table: Columns) -> list[dict[str, Any]]:
    return [
        dict(zip(table, values, strict=True))
        for values in zip(*(column.tolist() for column in table.values()), strict=True)
    ]


def _tell_calibration(solution: Solution) -> None:
    chi2 = ", ".join(f"{OBSERVABLES[kind].label} {value:.3g}" for kind, value in solution.calibrated_chi2.items())
    logger.info("After the calibration terms: %s. Smearing: %g times EFF_BAND.", chi2, solution.smearing)
    for row in rows_of(solution.calibration):
        sizes = [
            text.format(row[name])
            for name, text in _SIZES.items()
            if row[name] > 0 and (name, row[name]) != ("ERROR_FACTOR", 1)
        ]
        logger.info(
            "  %s of %s: %s",
            OBSERVABLES[row["KIND"]].label,
            row["INSTRUMENT"],
            ", ".join(sizes) or "the error bars as given",
        )
    groups: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for row in rows_of(solution.misfits):
        groups.setdefault((row["GROUP"], row["NAME"]), []).append(row)
    counts = Counter(group for group, _ in groups)
    for (group, name), rows in groups.items():
        scale = "".join(f"; V2 is scaled by {row['SCALE']:.3f}" for row in rows if abs(row["SCALE"] - 1) > 1e-3)
        if counts[group] > 1 or scale:
            fits = ", ".join(
                f"{OBSERVABLES[r['KIND']].label} {r['CHI2']:.3g} ({r['CHI2_CALIBRATED']:.3g} after)" for r in rows
            )
            logger.info("  %s %s: %s%s", group, name, fits, scale)


def _tell_assumed(solution: Solution) -> None:
    for row in rows_of(solution.calibration):
        if names := row.get("ASSUMED"):
            logger.info(
                "Only the prior, since the data do not measure it: %s of %s of %s.",
                *(", ".join(names.split()), OBSERVABLES[row["KIND"]].label, row["INSTRUMENT"]),
            )
    if solution.smearing_measured is False:
        logger.info("The smearing is assumed, and was not measured from these data.")


def _tell_sources(solution: Solution) -> None:
    if not solution.sources:
        return
    logger.info("Sources (%s), with lengths in mas:", solution.sources_quality)
    for number, row in enumerate(rows_of(solution.sources)):
        names = ("FRACTION", "DIAMETER", *(("SEPARATION", "ANGLE", "RATIO") if number else ()))
        values = [
            f"{_SOURCE_WORDS[name]} {with_error(row[name], row[f'{name}_ERR'])}"
            for name in names
            if not math.isnan(row[name])
        ]
        logger.info("  %s: %s", row["KIND"], ", ".join(values))
    if solution.contrast_limit is not None:
        logger.info("  A further star would have been seen from a flux ratio of %g.", solution.contrast_limit)
    for fault in solution.source_faults:
        logger.info("  They are poor, because %s.", fault)


def _tell_scope_of_sources(solution: Solution) -> None:
    if not solution.sources:
        return
    if solution.contrast_limit is not None and solution.contrast_radius is not None:
        logger.info(
            "The limit on a further star holds out to %.3g mas from the first source.", solution.contrast_radius
        )
    if solution.sources_wave is not None:
        logger.info("The fluxes and sizes of the sources are those at %.5g um.", solution.sources_wave * 1e6)
    if not parse_config(solution.config).sources.wavelength_relative_error:
        logger.info(
            "The errors of lengths leave out that of the wavelength scale; sources.wavelength_relative_error adds it."
        )


def _tell_motion(solution: Solution) -> None:
    if solution.variable is not None:
        verdict = "yes, the source changes between the dates" if solution.variable else "no, the dates agree on one sky"
        logger.info("Variable: %s.", verdict)
    if solution.shown_mjd is not None:
        logger.info(
            "The cube and its sources show MJD %.4f (%s).", solution.shown_mjd, calendar_date(solution.shown_mjd)
        )
    if solution.epochs:
        logger.info("Positions on each date, in mas from the first source and in degrees:")
    for row in rows_of(solution.epochs):
        values = [f"{word} {with_error(row[name], row[f'{name}_ERR'])}" for name, word in _PLACE_WORDS.items()]
        logger.info("  MJD %.4f, source %d: %s", row["MJD"], row["SOURCE"], ", ".join(values))


def with_error(value: float, error: float) -> str:
    """To two figures of the error."""
    places = max(1 - math.floor(math.log10(error)), 0) if 1e-12 < error < math.inf else 3
    return f"{value:.{places}f} +- {error:.{places}f}"
