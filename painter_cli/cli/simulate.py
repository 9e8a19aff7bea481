"""`painter simulate`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from painter_cli.cli import options
from painter_cli.errors import ConfigError, InputError
from painter_cli.suffixes import output_format

if TYPE_CHECKING:
    from painter_cli.arrays import Floats
    from painter_cli.inputs.resample import SkyImage
    from painter_cli.simulation.canvas import Scene
    from painter_cli.simulation.coverage import Coverage
    from painter_cli.simulation.faults import Faults

SCENES = ("two_stars", "binary", "spotted_star", "star_ring", "line_disk", "narrow_line", "ellipse")
ARRAYS = ("3t", "4t", "5t", "6t", "mask")
FIELD_IN_FRINGES = 8.7  # the field of the paper's experiment, in lambda / Bmax
LIKE_PLANES = 64
NARROW_LINE_CHANNELS = 400
MAX_VOXELS = 2**28


class Number(click.FloatRange):
    """A range that also refuses NaN, which passes every comparison with a limit."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


@dataclass(frozen=True)
class _Request:
    scene: str
    array: str | None
    like: tuple[Path, ...]
    targets: tuple[str, ...]
    channels: int | None
    wavelength_um: tuple[float, float] | None
    field_mas: float | None
    size: int | None


_SHARE, _FACTOR, _ANGLE = Number(0, 1), Number(1e-6, 1e6), Number(0, 180)
_FAULTS: dict[str, tuple[click.ParamType | None, str]] = {
    "v2_gain": (_SHARE, "Relative error of each row of V2, common to its channels."),
    "v2_tilt": (_SHARE, "Relative error of each row's slope, at the ends of the band."),
    "t3phi_offset_deg": (_ANGLE, "Error of each row of T3PHI, common to its channels."),
    "systematics": (
        click.Choice(("hidden", "in-errors", "correlated")),
        "Whether those three are in the error bars, and in OI_CORR too.  [default: hidden]",
    ),
    "v2_scale": (_FACTOR, "One factor on every V2."),
    "error_factor": (_FACTOR, "The stated error bars over the true ones."),
    "lost_rows": (_SHARE, "Share of the rows of V2 that lost their fringes."),
    "smearing": (Number(0, 10), "Average over this many times EFF_BAND; 1 is a real channel."),
    "tellurics": (_SHARE, "Share of the channels that are dim and noisy, as their error bars say."),
    "noisy_channels": (_SHARE, "Share of the channels that are noisier than their error bars say."),
    "false_visphi_deg": (_ANGLE, "A curved phase at each telescope, added to VISPHI."),
    "amplitude": (
        click.Choice(("v2", "visamp", "correlated-flux", "squared-flux")),
        "How the amplitudes are given.  [default: v2]",
    ),
    "total_flux": (None, "Give a correlated flux its total flux, as OI_FLUX."),
}
"""The fields of `Faults`, each with the type of its flag (None for a switch) and its help."""


def _fault_options(function: Callable[..., None]) -> Callable[..., None]:
    for name, (kind, text) in reversed(_FAULTS.items()):
        flag = f"--{name.replace('_', '-')}"
        function = click.option(flag, type=kind, is_flag=kind is None, default=None, help=text)(function)
    return function


@click.command("simulate", short_help="Make noisy OIFITS, and its truth, from a known scene.")
@click.argument("scene")
@click.option("-o", "--output", type=options.PATH, help="The OIFITS file.  [default: SCENE.oifits]")
@click.option("--array", type=click.Choice(ARRAYS), help="Telescopes, or an aperture mask.  [default: 6t]")
@click.option("--like", type=options.PATH, multiple=True, metavar="FILE", help="Take the coverage of this OIFITS.")
@options.targets
@click.option("--channels", type=click.IntRange(1, 4096), help="Spectral channels.  [default: 8; narrow_line 400]")
@click.option("--wavelength-um", type=Number(0.01, 1e4), nargs=2, metavar="LO HI", help="The first and last channel.")
@click.option("--field-mas", type=Number(1e-4, 1e7), help="Width of the scene.  [default: suits the array]")
@click.option("--size", type=click.IntRange(32, 1024), help="Pixels on a side of a named scene.  [default: 128]")
@click.option("--snr-db", type=Number(-20, 160), default=30.0, show_default=True, help="20 log10 of signal to noise.")
@click.option("--noise-floor", type=Number(0, 1), default=0.0, help="Further noise on each visibility.  [default: 0]")
@click.option(
    "--visphi",
    type=click.Choice(("none", "absolute", "offset", "offset+delay")),
    help="What is taken out of each row of VISPHI.  [default: offset, or none if --like has none]",
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Seed of the noise.")
@_fault_options
@options.overwrite
def command(
    output: Path | None, snr_db: float, noise_floor: float, visphi: Any, seed: int, overwrite: bool, **choices: Any
) -> None:
    """Observe SCENE, and write the data as OIFITS 2 with the true cube beside it (NAME.truth.fits).

    SCENE is a FITS image or cube, or one of: two_stars, binary, spotted_star, star_ring, line_disk, narrow_line,
    ellipse.
    """
    from painter_cli.atomic import check_writable
    from painter_cli.oifits.write import write_oifits
    from painter_cli.oifits.write_tables import map_fits
    from painter_cli.simulation.faults import Faults
    from painter_cli.simulation.observe import Noise, observe

    asked = {name: value for name in _FAULTS if (value := choices.pop(name)) is not None}
    request, faults = _Request(**choices), Faults(**asked)
    _check(request)
    _check_faults(faults)
    output = output or Path(f"{_name(request)}.oifits")
    output_format(output, "FITS")
    check_writable(output, overwrite)
    truth = output.with_suffix(".truth.fits")
    check_writable(truth, overwrite)
    for path in (output, truth):
        if path.exists() and any(source.exists() and path.samefile(source) for source in _sources(request)):
            raise ConfigError(f"{path}: is an input of this command; name another output with -o")

    sky, coverage, usual_visphi = _plan(request)
    model: Any = visphi or usual_visphi
    data = observe(sky, coverage, Noise(snr_db, noise_floor), None if model == "none" else model, seed, faults)
    counts = {
        kind: sum(b.usable.sum() for b in data.blocks if b.kind == kind.lower()) for kind in ("V2", "T3PHI", "VISPHI")
    }
    if visphi not in (None, "none") and not counts["VISPHI"]:
        raise ConfigError(f"--visphi {visphi}: there are too few channels for anything to be left of VISPHI")
    if faults.false_visphi_deg and not counts["VISPHI"]:
        raise ConfigError("--false-visphi-deg: there is no VISPHI to add it to; ask for some with --visphi")
    history = [f"Simulated with SNR {snr_db:g} dB, noise floor {noise_floor:g}, seed {seed}"]
    history += [f"Fault: {name} = {value}" for name, value in asked.items()]
    write_oifits(output, data.target, data.blocks, data.stations, history)
    _write_truth(truth, sky, data)
    if not all(map_fits(*block.value.shape) for block in data.blocks if block.phase_model != "absolute"):
        click.echo(f"warning: {output}: VISREFMAP would pass 64 MiB, so it is left out", err=True)
    if faults.gives_visamp:
        counts = {"VISAMP": counts.pop("V2"), **counts}
    click.echo(f"{output}: " + ", ".join(f"{count} {kind}" for kind, count in counts.items()))
    click.echo(f"{truth}: {' x '.join(map(str, sky.cube.shape[::-1]))} pixels of {sky.grid.pixel_mas:.4g} mas")


def _sources(request: _Request) -> tuple[Path, ...]:
    return request.like if request.scene in SCENES else (*request.like, Path(request.scene))


def _name(request: _Request) -> str:
    return Path(Path(request.scene).name.removesuffix(".gz")).stem


def _check(request: _Request) -> None:
    if request.scene not in SCENES and not Path(request.scene).suffix and not Path(request.scene).is_file():
        raise ConfigError(f"{request.scene}: is neither a file nor a scene; the scenes are {', '.join(SCENES)}")
    if request.scene not in SCENES and request.size:
        raise ConfigError("--size is for the named scenes; a FITS image keeps its pixels")
    if request.like and (request.array or request.channels):
        raise ConfigError("--like takes the baselines and channels from the file; leave out --array and --channels")
    if request.targets and not request.like:
        raise ConfigError("--target chooses a star in the file of --like, which is not given")
    if request.wavelength_um and not request.wavelength_um[0] * (1 + 1e-6) < request.wavelength_um[1]:
        raise ConfigError("--wavelength-um: LO must be less than HI")


def _check_faults(faults: "Faults") -> None:
    if faults.total_flux and faults.amplitude in ("v2", "visamp"):
        raise ConfigError("--total-flux goes with --amplitude correlated-flux or squared-flux")
    if faults.systematics != "hidden" and not (faults.v2_gain or faults.v2_tilt or faults.t3phi_offset_deg):
        raise ConfigError("--systematics describes --v2-gain, --v2-tilt and --t3phi-offset-deg; give one of them")


def _plan(request: _Request) -> tuple["Scene", "Coverage", str]:
    """The scene, where it is sampled, and the kind of VISPHI to make unless another is asked for."""
    import numpy as np

    from painter_cli.inputs.image_file import read_image
    from painter_cli.simulation import coverage as coverages

    image = None if request.scene in SCENES else read_image(Path(request.scene))
    if request.like:
        from painter_cli.config.schema import DataConfig
        from painter_cli.selection.observation import load_observation

        selection = DataConfig(request.targets, wavelength_um=request.wavelength_um, visphi_sign=1)
        observation = load_observation(request.like, selection)
        coverage = coverages.of_observation(observation, _name(request))
        wave = coverage.wave
        if request.scene != "narrow_line":
            wave = np.unique(np.quantile(wave, np.linspace(0, 1, LIKE_PLANES), method="nearest"))
        sky = _sky(request, image, wave, FIELD_IN_FRINGES / coverage.highest_frequency)
        return sky, coverage, "offset" if observation.count("visphi") else "none"

    array = coverages.ARRAYS[request.array or "6t"]
    coverage = coverages.of_array(array, _channels(request, image, array.band_um), _name(request))
    field_mas = array.field_mas * round(coverage.wave[0] * 1e6 / array.band_um[0], 5)
    return _sky(request, image, coverage.wave, field_mas), coverage, "offset"


def _channels(request: _Request, image: "SkyImage | None", band_um: tuple[float, float]) -> "Floats":
    """Wavelengths in m: as asked, or else the image's own, or else eight across the array's band."""
    import numpy as np

    usual = NARROW_LINE_CHANNELS if request.scene == "narrow_line" else 8
    count = request.channels or (usual if image is None or len(image.data) == 1 else len(image.data))
    low, high = np.array(request.wavelength_um or band_um) * 1e-6
    if image is not None and image.wave is not None and not request.wavelength_um:
        if not request.channels:
            return np.unique(image.wave.astype(np.float32))
        low, high = image.wave[0], image.wave[-1]
    wave = np.linspace(low, high, count) if count > 1 else np.array([(low + high) / 2])
    if len(np.unique(wave.astype(np.float32))) < count:
        raise ConfigError(
            f"--channels: {count} distinct channels do not fit in the band; widen it with --wavelength-um"
        )
    return wave


def _sky(request: _Request, image: "SkyImage | None", wave: "Floats", usual_field_mas: float) -> "Scene":
    from painter_cli.grid import Grid
    from painter_cli.simulation import scenes
    from painter_cli.simulation.canvas import Canvas

    size = (request.size or 128) if image is None else max(image.data.shape[1:])
    if len(wave) * size**2 > MAX_VOXELS:
        raise ConfigError(f"a truth of {size} x {size} x {len(wave)} would pass 1 GiB; use fewer pixels or channels")
    grid = Grid(size, (request.field_mas or usual_field_mas) / size)
    if image is None:
        return scenes.SCENES[request.scene](Canvas(grid, wave))
    if image.east is None or image.north is None:
        rows, columns = image.data.shape[1:]
        east, north = Grid(columns, grid.pixel_mas).east, Grid(rows, grid.pixel_mas).north
    else:
        zoom = grid.pixel_mas / abs(image.north[1] - image.north[0]) if request.field_mas else 1
        east, north = image.east * zoom, image.north * zoom
    try:
        return scenes.from_image(image.data, east, north, image.wave, wave)
    except InputError as error:
        raise InputError(f"{request.scene}: {error}") from error


def _write_truth(path: Path, sky: "Scene", coverage: "Coverage") -> None:
    from painter_cli.planes import Planes
    from painter_cli.products.cube import write_truth

    write_truth(path, sky.cube, sky.grid, Planes(sky.wave, *sky.limits), coverage.target)
