"""What the `output` section adds to the cube file, and what limits the file, checked before anything is solved."""

import logging
from dataclasses import dataclass

from painter_cli.config.schema import OutputConfig
from painter_cli.oifits.measurements import Observation
from painter_cli.planes import Planes
from painter_cli.products.flux import Flux, plan_flux
from painter_cli.products.line import Line, plan_line
from painter_cli.products.wave_axis import uneven_warning

logger = logging.getLogger(__name__)

_NO_SPECTRUM = (
    "line maps: with no spectrum (output.flux), the line's strength is estimated from the images. It is taken to be "
    "in emission, and dark somewhere on the bright continuum; otherwise it comes out too weak, and an absorption "
    "line comes out wrong"
)
_NO_VISPHI = (
    "line maps: with no VISPHI, the data do not say where one plane lies against another, so the photocentres and "
    "velocities rest on how the planes were registered"
)


@dataclass(frozen=True)
class Extras:
    flux: Flux | None = None
    convolved: bool = False
    line: Line | None = None
    warnings: tuple[str, ...] = ()


def plan_extras(config: OutputConfig, observation: Observation, planes: Planes) -> Extras:
    """Raise ConfigError or InputError for what `write_cube` could not deliver, and log what limits the rest."""
    flux = None if config.flux == "none" else plan_flux(config, observation.spectra, planes)
    line = None if config.line_um is None else plan_line(config.line_um, config.line_rest_um, planes)
    warnings = list(flux.warnings if flux else ())
    if line and not flux:
        warnings.append(_NO_SPECTRUM)
    if line and not observation.count("visphi"):
        warnings.append(_NO_VISPHI)
    if uneven := uneven_warning(planes):
        warnings.append(uneven)
    for warning in warnings:
        logger.warning("%s", warning)
    return Extras(flux, config.convolved, line, tuple(warnings))
