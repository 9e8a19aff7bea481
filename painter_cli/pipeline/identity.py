"""What must be the same for one run to carry on another. A hash that a release has stored must never change."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from painter_cli.config.keys import KEYS
from painter_cli.config.render import to_toml
from painter_cli.config.schema import Config, OutputConfig, SolverConfig, UncertaintyConfig
from painter_cli.errors import InputError
from painter_cli.oifits.measurements import InputFile

# The keys that are hashed whatever their value, in their order. Any other counts only when it is not at its default.
_FIRST_KEYS = {
    "data": "target instruments wavelength_um mjd use planes visphi_model visphi_reference_um visphi_sign "
    "v2_error_floor "
    "v2_relative_error_floor t3phi_error_floor_deg visphi_error_floor_deg v2_weight phase_weight robust average",
    "image": "size pixel_mas start support support_radius_mas point_source point_diameter_mas "
    "point_spectral_index background",
    "regularization": "spatial spectral ridge compactness wavelets total_variation reweighting smoothness "
    "chromatic sparsity tune",
    "solver": "iterations transform seed checkpoint_seconds keep_checkpoint",
    "uncertainty": "samples",
    "output": "flux flux_unit flux_wavelength_unit convolved line_um line_rest_um",
}


def identity(files: Sequence[InputFile], settings_hash: str) -> dict[str, str]:
    return {"data": " ".join(file.sha256 for file in files), "settings": settings_hash}


def hash_settings(config: Config) -> str:
    """Of all but what may differ when a run is resumed: its budget, and what is made of the result.

    The start and the mask count by their content, wherever they lie.
    """
    images = {name: path for name, path in vars(config.image).items() if isinstance(path, Path)}
    solving = replace(
        config,
        image=replace(config.image, **{name: _digest(path) for name, path in images.items()}),  # type: ignore[arg-type]
        solver=SolverConfig(SolverConfig().budget, config.solver.transform, config.solver.planes, config.solver.seed),
        uncertainty=UncertaintyConfig(),
        output=OutputConfig(sources=config.output.sources),
    )
    hashed = {section: names.split() for section, names in _FIRST_KEYS.items()}
    for section, keys in KEYS.items():
        for name, key in keys.items():
            if name not in hashed.get(section, ()) and getattr(getattr(solving, section), name) != key.default:
                hashed.setdefault(section, []).append(name)
    return hashlib.sha256(to_toml(solving, hashed).encode(errors="backslashreplace")).hexdigest()


def _digest(path: Path) -> str:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file") from error
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error
