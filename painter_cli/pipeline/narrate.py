"""What the log says of the inputs, the progress and the outcome."""

import logging
import math
import time
from dataclasses import asdict

from painter_cli.oifits.measurements import Observation
from painter_cli.oifits.observables import OBSERVABLES
from painter_cli.pipeline.plan import Plan
from painter_cli.planes import Planes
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


def tell_inputs(observation: Observation, planes: Planes) -> None:
    logger.info("%s %s, %s", OPENING, __version__, time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime()))
    for file in observation.files:
        logger.info("Input: %s (SHA-256 %s)", file.path, file.sha256[:16])
    for note in observation.notes:
        logger.info("%s", note)
    for warning in observation.warnings:
        logger.warning("%s", warning)
    logger.info("Planes: %d, centred from %.5g to %.5g um.", len(planes), planes.wave[0] * 1e6, planes.wave[-1] * 1e6)


def tell_plan(plan: Plan, transforms: list[str]) -> None:
    weights = {name: value for name, value in asdict(plan.weights).items() if value and name != "wavelets"}
    logger.info(
        "Start: %s. Weights: %s.",
        plan.config.image.start,
        ", ".join(f"{k} = {v:g}" for k, v in weights.items()) or "none",
    )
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
    for warning in solution.warnings[len(observation.warnings) :]:
        logger.warning("%s", warning)
    for fault in solution.faults:
        logger.warning("the quality is poor, because %s", fault)
    logger.info("Quality: %s.", solution.quality)
