"""What the page's image viewer (viewer.js) is given: the cubes, packed, and the view that each opens on."""

import base64
import math
import zlib
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import matplotlib
import numpy as np

from painter_cli.arrays import Floats
from painter_cli.products.draws import Blurred, blurred_top, resolution_beam
from painter_cli.products.figures.options import COLORMAP
from painter_cli.products.report.contours import STEPS_A_PIXEL, contour_paths, significant_path
from painter_cli.products.report.regions import Region
from painter_cli.products.stored import StoredCube
from painter_cli.products.view import (
    LOG_DECADES,
    POWERS,
    binned,
    choose_planes_view,
    choose_view,
    source_marks,
    star_hides_surroundings,
    whole_field,
)

COLORMAPS = (COLORMAP, "viridis", "afmhot", "cubehelix", "gray", "gray_r")
# A pixel is stored as a whole number: _LEVELS times the fourth root of its share of the peak. That is good to 0.05 %
# at the peak, and to 0.5 % at a ten-thousandth of it.
_LEVELS, _ROOT = 4095, 4
_MOST_PIXELS = 2**25  # in one cube, which bounds the browser's memory
_MOST_BYTES = 4_000_000  # of one cube once it is packed, which bounds the size of the page


def viewer_data(stored: StoredCube, regions: Sequence[Region], seen: Blurred) -> dict[str, Any]:
    solution, grid = stored.solution, stored.solution.grid
    return {
        "layers": _layers(stored),
        "draws": _draws(stored, seen),
        "waves": (solution.planes.wave * 1e6).tolist(),
        "grid": {"size": grid.size, "pixel": grid.pixel_mas, "east": grid.east[0], "north": grid.north[0]},
        "field": asdict(whole_field(grid)),
        "beam": asdict(solution.beam),
        "sources": [asdict(mark) for mark in source_marks(solution)],
        "regions": [
            {"east": grid.east[one.column], "north": grid.north[one.row], "radius": one.radius_mas, "label": one.label}
            for one in regions
        ],
        "colormaps": {name: matplotlib.colormaps[name](np.arange(256), bytes=True).tolist() for name in COLORMAPS},
        "powers": POWERS,
        "logDecades": LOG_DECADES,
        "packing": {"levels": _LEVELS, "root": _ROOT, "contourSteps": STEPS_A_PIXEL},
    }


def _layers(stored: StoredCube) -> list[dict[str, Any]]:
    """The cubes among which the reader chooses. The page opens on the first."""
    solution = stored.solution
    spectrum = {"flux": None, "unit": "Share of the plane's flux"}
    if stored.flux is not None:
        spectrum = {"flux": stored.flux.tolist(), "unit": f"Flux ({stored.unit})"}
    layers = [_layer("All light", stored, solution.cube, solution.sigma) | spectrum]
    if (around := solution.surroundings) is not None:
        layer = _layer("Surroundings, without the star", stored, around, solution.sigma, without_star=True)
        layers.insert(0 if star_hides_surroundings(solution) else 1, layer | spectrum)
    if line := stored.line:
        unit = "Line / continuum" if stored.flux is None else spectrum["unit"]
        layer = _layer(f"Line {line.name}, without the continuum", stored, line.sign * line.cube, None)
        layers.append(layer | {"flux": None, "unit": unit, "isLine": True, "drawTop": None})
    return layers


def _layer(
    name: str, stored: StoredCube, cube: Floats, sigma: Floats | None, without_star: bool = False
) -> dict[str, Any]:
    solution, mean = stored.solution, cube.mean(axis=0)
    view = choose_view(solution, mean, without_star)
    return _packed(cube) | {
        "name": name,
        "view": asdict(view),
        "planeTop": choose_planes_view(solution, cube, without_star).top,
        "drawTop": None if solution.draws is None else blurred_top(stored, mean, view),
        "contours": None if sigma is None else contour_paths(cube, sigma),
    }


def _draws(stored: StoredCube, seen: Blurred) -> dict[str, Any] | None:
    """A cube whose first plane is the blurred image, and whose others are the blurred draws."""
    if seen.draws is None or (significance := seen.significance()) is None:
        return None
    more = {"contour": significant_path(significance), "beam": asdict(resolution_beam(stored))}
    return _packed(np.array([seen.image, *seen.draws])) | more


def _packed(cube: Floats) -> dict[str, Any]:
    """The cube, binned on the sky if the page has no room for all of it."""
    factor = math.ceil(math.sqrt(cube.size / _MOST_PIXELS))
    while len(packed := _pack(small := binned(cube, factor))) > _MOST_BYTES and small.shape[-1] > 1:
        factor = math.ceil(factor * math.sqrt(len(packed) / _MOST_BYTES))
    text = base64.b64encode(packed).decode()
    return {"packed": text, "peak": float(abs(small).max()), "side": small.shape[-1], "factor": factor}


def _pack(cube: Floats) -> bytes:
    peak, packer = abs(cube).max() or 1, zlib.compressobj(4)
    planes = (np.rint(np.sign(plane) * _LEVELS * (abs(plane) / peak) ** (1 / _ROOT)).astype("<i2") for plane in cube)
    return b"".join([*(packer.compress(plane.tobytes()) for plane in planes), packer.flush()])
