"""The cube file: everything a run leaves, written and read back. docs/output.md describes the format."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits

from painter_cli.arrays import Floats
from painter_cli.atomic import atomic_write
from painter_cli.errors import DivergedError, InputError
from painter_cli.grid import Grid
from painter_cli.oifits.container import open_fits
from painter_cli.oifits.measurements import InputFile, Target
from painter_cli.oifits.observables import KINDS, OBSERVABLES
from painter_cli.planes import Planes
from painter_cli.products.cube_images import channels_hdu, image_hdu, image_hdus
from painter_cli.products.extras import Extras
from painter_cli.products.fit_table import fit_table, read_fit
from painter_cli.products.fits_io import HDU, read_columns, read_numbers, read_text_column, table
from painter_cli.products.observed import read_observed
from painter_cli.products.result import Solution
from painter_cli.products.sky_header import read_beam, read_grid, read_target, sky_header
from painter_cli.version import __version__

FORMAT = 1

_MEASURED_UNITS = {
    "mas": ("EAST", "NORTH", "DIAMETER", "LIMB_DIAMETER", "SEPARATION"),
    "deg": ("ANGLE", "ORIENTATION", "INCLINATION", "SKEW_ANGLE", "OFFSET"),
    "d": ("MJD",),
}
COLUMN_UNITS = {name + tail: unit for unit, names in _MEASURED_UNITS.items() for name in names for tail in ("", "_ERR")}
# These keywords of the primary header each hold a field of the Solution, unless that is None.
_KEYWORDS = {
    "SMEARING": ("smearing", "width that smears, in units of EFF_BAND"),
    "SMEARFIT": ("smearing_measured", "whether the data measured that width"),
    "SRCWAVE": ("sources_wave", "[m] wavelength of the table SOURCES"),
    "CONTRAST": ("contrast_limit", "faintest further companion that would show"),
    "CONTRRAD": ("contrast_radius", "[mas] radius out to which CONTRAST holds"),
    "IMGERR": ("image_error", "estimated error of the mean image"),
    "VARIABLE": ("variable", "whether the source changes between the dates"),
    "SHOWNMJD": ("shown_mjd", "[d] date that the cube and SOURCES show"),
}


def write_cube(path: Path, solution: Solution, extras: Extras | None = None) -> None:
    """Write the file whole or not at all."""
    _check_finite(path, solution.cube, solution.surroundings, solution.sigma, solution.draws)
    _write(path, cube_hdus(solution, extras or Extras()))


def cube_hdus(solution: Solution, extras: Extras) -> list[HDU]:
    primary, *images = image_hdus(solution, extras)
    primary.header.extend(_run_cards(solution))
    solution = replace(solution, warnings=tuple(dict.fromkeys(solution.warnings + extras.warnings)))
    return [primary, *images, *_draws(solution), *_records(solution)]


def _draws(solution: Solution) -> list[HDU]:
    if solution.draws is None:
        return []
    header = sky_header(solution.grid, solution.target)
    # A negative level is the step itself. Rounding to it moves less than 0.2 % of the flux, and no dither is added.
    packing = {"quantize_level": -0.004 / solution.grid.size**2, "quantize_method": -1, "compression_type": "RICE_1"}
    packing["tile_shape"] = (1, *solution.draws.shape[1:])
    return [fits.CompImageHDU(np.array(solution.draws, np.float32), header, "DRAWS", **packing)]


def write_truth(path: Path, cube: Floats, grid: Grid, planes: Planes, target: Target) -> None:
    """Write a known scene, (plane, y, x), with the cube file's axes and nothing about a run."""
    _check_finite(path, cube)
    _write(path, [image_hdu("PRIMARY", cube, sky_header(grid, target, planes)), channels_hdu(planes, {})])


def read_cube(path: Path) -> Solution:
    """Read what `write_cube` wrote. The planes come back with unit flux, and the fit as thinned."""
    with open_fits(path) as hdus:
        return read_solution(hdus, path)


def read_solution(hdus: fits.HDUList, path: Path) -> Solution:
    """As `read_cube`, from a file that is open. `path` names it in errors."""
    version = hdus[0].header.get("PNTRFMT")
    if not isinstance(version, int):
        raise InputError(f"{path}: not a cube made by `painter reconstruct` (it has no PNTRFMT keyword)")
    if version > FORMAT:
        raise InputError(f"{path}: has format {version}, but this painter reads up to {FORMAT}; upgrade painter")
    return _solution(hdus)


def _check_finite(path: Path, *cubes: Floats | None) -> None:
    if not all(np.isfinite(cube).all() for cube in cubes if cube is not None):
        raise DivergedError(f"{path}: not written, as the cube holds NaN or infinite values")


def _write(path: Path, hdus: list[HDU]) -> None:
    with atomic_write(path) as stream:
        fits.HDUList(hdus).writeto(stream, checksum=True)


def _run_cards(solution: Solution) -> list[tuple[str, object, str]]:
    cards: list[tuple[str, object, str]] = []
    if longest := max((np.hypot(*fit.frequency.T).max(initial=0) for fit in solution.fit.values()), default=0):
        cards.append(("RESOLUT", float(0.5 / longest), "[mas] lambda / (2 Bmax)"))
    cards.append(("NITER", solution.iterations, "iterations of the main solve"))
    for kind in KINDS:
        suffix = OBSERVABLES[kind].suffix
        if math.isfinite(solution.chi2.get(kind, math.nan)):
            cards.append((f"CHI2{suffix}", float(solution.chi2[kind]), f"reduced chi-square of {kind.upper()}"))
        if math.isfinite(calibrated := solution.calibrated_chi2.get(kind, math.nan)):
            cards.append((f"CHICA{suffix}", float(calibrated), "the same after the calibration terms"))
        if kind in solution.fit:
            cards.append((f"NDATA{suffix}", len(solution.fit[kind].value), f"number of {kind.upper()} data"))
    for keyword, (name, comment) in _KEYWORDS.items():
        if (value := getattr(solution, name)) is not None:
            cards.append((keyword, value, comment))
    if solution.sources_quality:
        cards.append(("SRCQUAL", solution.sources_quality, "good or poor: the table SOURCES"))
    return [
        *cards,
        ("QUALITY", solution.quality, "good or poor; MESSAGES has the reasons"),
        ("PNTRFMT", FORMAT, "version of this file's format"),
        ("PNTRVER", __version__, "version of the program"),
        ("PNTRSET", solution.settings_hash, ""),
        ("CREATOR", f"painter {__version__}", ""),
    ]


def _records(solution: Solution) -> list[fits.BinTableHDU]:
    files = solution.files
    levels = ["fault"] * len(solution.faults) + ["warning"] * len(solution.warnings)
    levels += ["sources"] * len(solution.source_faults)
    measured = {"SOURCES": solution.sources, "CALIBRATION": solution.calibration, "MISFITS": solution.misfits}
    measured["EPOCHS"] = solution.epochs
    return [
        table("ITERATIONS", {name.upper(): np.asarray(values, float) for name, values in solution.history.items()}),
        table("INPUTS", {"PATH": [str(file.path) for file in files], "SHA256": [file.sha256 for file in files]}),
        table("CONFIG", {"LINE": solution.config.split("\n")}),
        fit_table(solution.fit),
        table("MESSAGES", {"LEVEL": levels, "TEXT": [*solution.faults, *solution.warnings, *solution.source_faults]}),
        *(table(name, columns, COLUMN_UNITS) for name, columns in measured.items() if columns),
        *([table("CHOICES", {"LINE": solution.choices.split("\n")})] if solution.choices else []),
    ]


def _solution(hdus: fits.HDUList) -> Solution:
    header, channels = hdus[0].header, read_numbers(hdus["CHANNELS"])
    flux = channels.get("FLUX", np.ones(1)).reshape(-1, 1, 1)
    names = [name for name in ("PRIMARY", "SURROUNDINGS", "SIGMA") if name in hdus]
    cubes = {name: (hdus[name].data / flux).astype(np.float32) for name in names}
    messages = list(zip(*(read_text_column(hdus["MESSAGES"], name) for name in ("LEVEL", "TEXT")), strict=True))
    inputs = zip(*(read_text_column(hdus["INPUTS"], name) for name in ("PATH", "SHA256")), strict=True)
    return Solution(
        cube=cubes["PRIMARY"],
        grid=read_grid(header),
        planes=Planes(channels["WAVE"], channels["WAVE_MIN"], channels["WAVE_MAX"]),
        target=read_target(header),
        files=tuple(InputFile(Path(name), digest) for name, digest in inputs),
        config="\n".join(read_text_column(hdus["CONFIG"], "LINE")),
        iterations=header["NITER"],
        history={name.lower(): values for name, values in read_numbers(hdus["ITERATIONS"]).items()},
        chi2={kind: header[key] for kind in KINDS if (key := f"CHI2{OBSERVABLES[kind].suffix}") in header},
        fit=read_fit(hdus["FIT"]),
        beam=read_beam(header),
        faults=tuple(text for level, text in messages if level == "fault"),
        warnings=tuple(text for level, text in messages if level == "warning"),
        surroundings=cubes.get("SURROUNDINGS"),
        fractions={name: values for name, values in channels.items() if name.endswith("_FRACTION")},
        sigma=cubes.get("SIGMA"),
        settings_hash=header["PNTRSET"],
        sources=read_columns(hdus, "SOURCES"),
        source_faults=tuple(text for level, text in messages if level == "sources"),
        epochs=read_columns(hdus, "EPOCHS"),
        calibration=read_columns(hdus, "CALIBRATION"),
        misfits=read_columns(hdus, "MISFITS"),
        calibrated_chi2={kind: header[key] for kind in KINDS if (key := f"CHICA{OBSERVABLES[kind].suffix}") in header},
        observed=read_observed(header),
        draws=np.array(hdus["DRAWS"].data, np.float32) if "DRAWS" in hdus else None,
        choices="\n".join(read_columns(hdus, "CHOICES").get("LINE", ())),
        **{name: header.get(keyword) for keyword, (name, _) in _KEYWORDS.items()},
    )
