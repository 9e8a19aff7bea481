"""Keys that are set, but have no effect because of another key."""

from collections.abc import Iterator
from pathlib import Path

from painter_cli.config.schema import Config


def idle_key_warnings(config: Config) -> list[str]:
    return [
        f"{key} has no effect unless {condition}"
        for keys, applies, condition in _conditions(config)
        for key in keys.split()
        if not applies and _value(config, key) != _value(Config(), key)
    ]


def _conditions(config: Config) -> Iterator[tuple[str, bool, str]]:
    """Keys with spaces between them, whether they apply, and in words when they do."""
    data, image, output = config.data, config.image, config.output
    phases = bool({"t3phi", "visphi"} & set(data.use))
    yield (
        "data.visphi_model data.visphi_sign data.visphi_error_floor_deg",
        "visphi" in data.use,
        'data.use has "visphi"',
    )
    yield "data.t3phi_error_floor_deg", "t3phi" in data.use, 'data.use has "t3phi"'
    yield "data.phase_weight data.t3phi_sign", phases, 'data.use has "t3phi" or "visphi"'
    yield "data.visphi_reference_um", data.visphi_model == "reference", 'data.visphi_model = "reference"'
    yield "image.support_radius_mas", image.support in ("disc", "square"), 'image.support is "disc" or "square"'
    yield "image.point_diameter_mas image.point_spectral_index", bool(image.point_source), "image.point_source = true"
    weights = config.regularization
    # A stored config spells out the weights that are off, and those are not worth a warning.
    reweighted = weights.total_variation != 0 or weights.reweighting == 0
    yield "regularization.reweighting", reweighted, "regularization.total_variation is above 0"
    yield "regularization.wavelets", weights.spatial != 0, "regularization.spatial is above 0"
    yield "output.flux_unit", output.flux != "none", "output.flux is set"
    yield "output.flux_wavelength_unit", isinstance(output.flux, Path), "output.flux names a file"
    yield "output.line_rest_um", output.line_um is not None, "output.line_um is set"


def _value(config: Config, key: str) -> object:
    section, name = key.split(".")
    return getattr(getattr(config, section), name)
