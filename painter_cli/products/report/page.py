"""Fill the report's template from a cube file."""

import base64
from dataclasses import dataclass
from pathlib import Path

import jinja2
import matplotlib
import numpy as np

from painter_cli.arrays import Floats
from painter_cli.oifits.container import open_fits
from painter_cli.oifits.observables import OBSERVABLES
from painter_cli.products.cube import read_cube
from painter_cli.products.fits_io import read_numbers
from painter_cli.products.report import plots, sky
from painter_cli.products.report.regions import Region, brightest_regions
from painter_cli.products.result import Solution

_LINE_IMAGES = ("LINE", "LINE_FLUX", "VELOCITY")


@dataclass(frozen=True)
class _Further:
    """What a cube file holds beyond its Solution."""

    version: str
    counts: dict[str, int]  # of each observable, before thinning
    flux: Floats | None
    unit: str
    line: dict[str, Floats]  # the line's images; empty if there is none
    photocentres: dict[str, Floats]


def render(cube_path: Path) -> str:
    solution, further = read_cube(cube_path), _read_further(cube_path)
    regions = brightest_regions(solution)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["uri"] = lambda png: "data:image/png;base64," + base64.b64encode(png).decode()
    with matplotlib.rc_context():
        matplotlib.rcdefaults()  # whatever the user's matplotlibrc says
        matplotlib.rcParams["axes.formatter.useoffset"] = False
        figures = _figures(solution, further, regions)
    return environment.get_template("page.html").render(
        name=cube_path.name,
        run=solution,
        further=further,
        regions=regions,
        figures=figures,
        maps=_maps(solution, further),
        waves=[f"{wave * 1e6:.6g}" for wave in solution.planes.wave],
        sky=sky,
    )


def _read_further(path: Path) -> _Further:
    with open_fits(path) as hdus:
        header, has_line = hdus[0].header, "PHOTOCENTRES" in hdus
        return _Further(
            version=header["PNTRVER"],
            counts={kind: header.get(f"NDATA{observable.suffix}", 0) for kind, observable in OBSERVABLES.items()},
            flux=read_numbers(hdus["CHANNELS"]).get("FLUX"),
            unit=header.get("BUNIT", "").removesuffix("/pixel"),
            line={name: np.array(hdus[name].data, np.float32) for name in _LINE_IMAGES if has_line},
            photocentres=read_numbers(hdus["PHOTOCENTRES"]) if has_line else {},
        )


def _maps(solution: Solution, further: _Further) -> dict[str, list[sky.SkyMap]]:
    """Those that follow the slider, the means over the planes, and those of the line."""
    maps = {
        "planes": [sky.brightness_map("Plane", solution.cube, solution.sigma)],
        "means": [sky.brightness_map("Mean image", solution.cube.mean(axis=0, keepdims=True))],
        "line": [],
    }
    if (around := solution.surroundings) is not None:
        maps["planes"].append(sky.brightness_map("Surroundings, without the star", around, solution.sigma))
        maps["means"].append(sky.brightness_map("Mean surroundings", around.mean(axis=0, keepdims=True)))
    if line := further.line:
        sign, what = (1, "emission") if line["LINE_FLUX"].sum() >= 0 else (-1, "absorption")
        maps["planes"].append(sky.brightness_map(f"Line {what}, without the continuum", sign * line["LINE"]))
        total = sky.brightness_map(f"Integrated line {what}", sign * line["LINE_FLUX"][np.newaxis])
        maps["line"] = [total, sky.velocity_map(line["VELOCITY"])]
    return maps


def _figures(solution: Solution, further: _Further, regions: list[Region]) -> dict[str, bytes]:
    planes = solution.planes
    figures: dict[str, bytes] = {
        "coverage": plots.coverage(solution.fit, planes),
        "spectra": plots.spectra(planes, regions, solution.fractions, further.flux),
        "convergence": plots.convergence(solution.history),
    }
    figures |= {str(kind): plots.observable(kind, points, planes) for kind, points in solution.fit.items()}
    if rows := further.photocentres:
        figures |= {"profile": plots.line_profile(rows), "photocentres": plots.photocentres(rows)}
    return figures
