"""The Python interface."""

import io
import os
from collections.abc import Callable, Iterable, Mapping
from functools import cache, cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from astropy.io import fits
from numpy.typing import ArrayLike

from painter_cli.arrays import Columns, Floats
from painter_cli.atomic import atomic_write, check_writable
from painter_cli.config.load import load_config
from painter_cli.errors import ConfigError
from painter_cli.oifits.container import open_fits_and_bytes
from painter_cli.oifits.observables import OBSERVABLES
from painter_cli.pipeline.outputs import Outputs
from painter_cli.products.cube import COLUMN_UNITS, cube_hdus
from painter_cli.products.draws import Blurred, blurred, region_mask
from painter_cli.products.figures.options import COLORMAP, FigureOptions
from painter_cli.products.log import collect_log
from painter_cli.products.observed import observed_header
from painter_cli.products.result import Solution
from painter_cli.products.sky_header import sky_header
from painter_cli.products.stored import StoredCube, stored_cube
from painter_cli.suffixes import output_format

if TYPE_CHECKING:
    from astropy.table import Table
    from astropy.wcs import WCS
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]


class Result:
    """A finished reconstruction. `reconstruct` and `read` make it."""

    def __init__(self, solution: Solution, stored: Callable[[], StoredCube], write: Callable[[Path, bool], None]):
        self._solution, self._stored, self._write = solution, cache(stored), write

    @cached_property
    def _blurred(self) -> Blurred:
        return blurred(self._stored())

    def __repr__(self) -> str:
        solution = self._solution
        planes, grid = solution.planes, solution.grid
        chi2 = ", ".join(f"{OBSERVABLES[kind].label} {value:.2f}" for kind, value in solution.chi2.items())
        lines = [
            f"<Result for {solution.target.name!r}: {solution.quality}",
            f"{len(planes)} plane{'s' * (len(planes) > 1)} from {planes.wave_min[0] * 1e6:.5g} to "
            f"{planes.wave_max[-1] * 1e6:.5g} um, {grid.size} x {grid.size} pixels of {grid.pixel_mas:.3g} mas",
            f"reduced chi-square: {chi2}",
            *([] if solution.image_error is None else [f"error of the image: {solution.image_error:.2g}"]),
            *(f"fault: {fault}" for fault in solution.faults),
        ]
        if solution.sources:
            lines.append(f"sources ({solution.sources_quality}): {', '.join(solution.sources['KIND'])}")
        if solution.variable:
            lines.append("variable: the source changes between the dates")
        return "\n  ".join(lines) + ">"

    @property
    def cube(self) -> Floats:
        """(plane, y, x), float32, North up the rows and East toward column 0; each plane sums to 1."""
        return self._solution.cube

    @property
    def surroundings(self) -> Floats | None:
        """The cube less its central star; None unless the star was solved apart."""
        return self._solution.surroundings

    @property
    def sigma(self) -> Floats | None:
        """The bootstrap scatter of each pixel of the cube; None unless uncertainty.samples was set."""
        return self._solution.sigma

    @property
    def draws(self) -> Floats | None:
        """(draw, y, x): other versions of the mean of the planes that the data allow; None if the cube has none.

        Blur them to `resolution_mas` before you read them, as `significance` and `region_flux` do.
        """
        return self._solution.draws

    @property
    def image_error(self) -> float | None:
        """The estimated error of the mean of the planes, in the measure of `painter compare`; None without draws."""
        return self._solution.image_error

    @property
    def significance(self) -> Floats | None:
        """(y, x): the mean of the planes over the scatter of the draws, both at the resolution; None without draws."""
        return self._blurred.significance()

    @property
    def resolution_mas(self) -> float:
        """lambda / (2 Bmax), the FWHM of the Gaussian blur at which the draws are read."""
        return self._stored().resolution_mas

    def region_flux(self, region: ArrayLike, /) -> tuple[float, float | None]:
        """The share of the mean image's flux in a region, and its error, which is None if the cube has no draws.

        `region` is a circle (east, north, radius) in mas from the phase centre, or a boolean mask (y, x).
        The image is first blurred to the resolution, so a circle of that radius holds 94 % of a point's flux.
        """
        return self._blurred.flux(region_mask(region, self._solution.grid))

    @property
    def wavelengths(self) -> Floats:
        """(plane,), in metres."""
        return self._solution.planes.wave

    @property
    def pixel_mas(self) -> float:
        """The side of a pixel."""
        return self._solution.grid.pixel_mas

    @property
    def wcs(self) -> "WCS":
        """The cube's astropy WCS. Its wavelength axis is linear, so for uneven planes use `wavelengths`."""
        from astropy.wcs import WCS

        solution = self._solution
        header = sky_header(solution.grid, solution.target, solution.planes, solution.observed.frame) + observed_header(
            solution.observed
        )
        wcs = WCS(header)
        wcs.array_shape = solution.cube.shape
        return wcs

    @property
    def chi2(self) -> dict[str, float]:
        """Reduced chi-square of each observable used: "v2", "t3phi", "visphi"."""
        return {str(kind): value for kind, value in self._solution.chi2.items()}

    @property
    def quality(self) -> str:
        """Either "good" or "poor"."""
        return self._solution.quality

    @property
    def faults(self) -> list[str]:
        """Why the quality is poor; empty if it is good."""
        return list(self._solution.faults)

    @property
    def sources(self) -> "Table":
        """The table SOURCES, empty if the cube has none. Its `meta` holds their "quality" and "faults"."""
        solution = self._solution
        return _table(solution.sources, quality=solution.sources_quality, faults=list(solution.source_faults))

    @property
    def variable(self) -> bool | None:
        """Whether the source changes between the dates of the data; None if that was not tested."""
        return self._solution.variable

    @property
    def epochs(self) -> "Table":
        """The table EPOCHS, empty unless sources move. Its `meta["shown_mjd"]` is the date that the cube shows."""
        return _table(self._solution.epochs, shown_mjd=self._solution.shown_mjd)

    def plot(
        self,
        kind: str = "image",
        *,
        light: str = "auto",
        stretch: str = "auto",
        colormap: str = COLORMAP,
        field_mas: float | None = None,
        wavelength_um: tuple[float, float] | None = None,
        title: str | None = None,
        marks: bool = True,
        contour: bool = True,
    ) -> "Figure":
        """The Matplotlib figure that `painter plot` draws. Its `savefig` writes it.

        kind: "image" (the mean of the planes), "channels", "line", "fit", "draws" or "track".
        light: "all", or "surroundings" to leave out the central star.
        stretch: "linear", "sqrt", "square" or "log"; for the fit, "log" or "linear" is the axis of V2.
        colormap: the name of any of Matplotlib's.
        field_mas: the side of the map. By default it holds the flux.
        wavelength_um: (low, high), the planes to show in the image or the channels, or those of the line.
        title: by default the target's name.
        marks: whether stars get their symbols.
        contour: whether what is significant is outlined, in a cube that has draws.
        """
        from painter_cli.products.figures.make import make_figure

        options = FigureOptions(kind, light, stretch, colormap, field_mas, wavelength_um, title, marks, contour)
        return make_figure(self._stored(), options)

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the cube file, and the log beside it. A result from `read` has no log."""
        self._write(_path(path, "path"), overwrite)


def reconstruct(
    files: PathLike | Iterable[PathLike],
    config: PathLike | Mapping[str, Any] | None = None,
    *,
    threads: int | None = None,
) -> Result:
    """Make a cube from the OIFITS files of one observation.

    `config` is a TOML file, or a mapping such as {"image": {"size": 64}} or {"image.size": 64}. The command
    `painter config` lists the keys. Bad input raises `PainterError`. Messages go to the logger "painter_cli".
    """
    from painter_cli.pipeline.request import read_request  # these bring the solver, which `read` does without
    from painter_cli.pipeline.resume import begin_afresh
    from painter_cli.pipeline.solve import solve

    several = isinstance(files, Iterable) and not isinstance(files, str | bytes | fits.HDUList)
    paths = [_path(file, "files") for file in (files if several else [files])]  # type: ignore[union-attr]
    if not paths:
        raise ConfigError("files: name at least one OIFITS file")
    if threads is not None and not (isinstance(threads, Integral) and threads >= 1):
        raise ConfigError(f"threads: must be a whole number of at least 1, not {threads!r}")
    settings = load_config(_path(config, "config") if isinstance(config, str | os.PathLike) else config)
    with collect_log() as log:
        request = read_request(paths, settings)
        solution = solve(request, begin_afresh, threads and int(threads))
    extras, inputs = request.extras, [file.path.absolute() for file in solution.files]

    def write(path: Path, overwrite: bool) -> None:
        outputs = Outputs(path)
        outputs.check(inputs, overwrite)
        outputs.write(solution, extras, log.text)

    def stored() -> StoredCube:
        """As the file would be read, since writing it rounds the draws."""
        fits.HDUList(cube_hdus(solution, extras)).writeto(stream := io.BytesIO())
        return stored_cube(fits.HDUList.fromstring(stream.getvalue()), Path())

    return Result(solution, stored, write)


def read(path: PathLike) -> Result:
    """Open a cube file that painter wrote. Its planes come back with unit flux, whatever flux the file gives them."""
    source = _path(path, "path")
    with open_fits_and_bytes(source) as (hdus, stream):
        stored = stored_cube(hdus, source)
        stream.seek(0)
        contents = stream.read()

    def write(path: Path, overwrite: bool) -> None:
        output_format(path, "FITS")
        check_writable(path, overwrite)
        with atomic_write(path) as copy:
            copy.write(contents)

    return Result(stored.solution, lambda: stored, write)


def _table(columns: Columns, **meta: object) -> "Table":
    from astropy.table import Table

    return Table(columns, units={name: COLUMN_UNITS[name] for name in columns if name in COLUMN_UNITS}, meta=meta)


def _path(given: object, argument: str) -> Path:
    """With a leading ~ as the home folder."""
    if isinstance(given, fits.HDUList):
        raise ConfigError(
            f"{argument}: takes a file's path, not an HDUList; pass hdus.filename(), "
            "or save your changes with hdus.writeto(path) and pass that path"
        )
    if not isinstance(given, str | bytes | os.PathLike):
        raise ConfigError(f"{argument}: takes a file's path, not {type(given).__name__}")
    return Path(os.path.expanduser(os.fsdecode(given)))  # noqa: PTH111  (Path.expanduser raises on "~name.fits")
