"""The spectral line of a cube that has no line maps: where its run found one, and the maps made afterwards."""

import json
import logging
from typing import Any

import numpy as np

from painter_cli.arrays import Integers
from painter_cli.errors import ConfigError
from painter_cli.products.line import Line, line_maps
from painter_cli.products.result import Solution
from painter_cli.products.stored import StoredCube, StoredLine

logger = logging.getLogger(__name__)

_WIDEST_LINE = 0.015  # Share of the wavelength. A broader feature, such as one of dust, has no velocities to map.


def found_line(solution: Solution) -> Integers | None:
    """The planes of the line that the run found and resolved. Of several, that in which the image changes most."""
    wave, cube = solution.planes.wave, solution.cube
    narrow = [(low, high) for low, high in _features(solution.choices) if high - low < _WIDEST_LINE * low]
    lines = [np.flatnonzero((wave > low) & (wave < high)) for low, high in narrow]
    lines = [planes for planes in lines if 1 < len(planes) < len(wave)]
    return max(lines, key=lambda planes: abs(cube[planes] - cube[planes[0]]).sum(), default=None)


def map_line(stored: StoredCube, inside: Integers) -> StoredLine:
    """Maps of a line that fills these planes, with zero velocity at its middle.

    Only the planes beside it serve as its continuum, so that other lines and the curve of a wide band stay out.
    """
    solution, wave = stored.solution, stored.solution.planes.wave
    if not 1 < len(inside) < len(wave):
        raise ConfigError(
            f"wavelength_um: holds {len(inside)} of the {len(wave)} planes, but a line needs 2 or more inside "
            "and 1 or more outside"
        )
    rest, width = (wave[inside[0]] + wave[inside[-1]]) / 2, np.ptp(wave[inside])
    adjacent = np.clip([inside[0] - 1, inside[-1] + 1], 0, len(wave) - 1)
    near = np.union1d(np.flatnonzero(abs(wave - rest) < width), adjacent)
    if stored.flux is None:
        logger.warning(
            "this cube has no spectrum (output.flux), so the line is taken to be in emission and its strength is "
            "estimated from the images; the maps of an absorption line come out wrong"
        )
    flux, line = None if stored.flux is None else stored.flux[near], Line(np.isin(near, inside), rest)
    maps = line_maps(solution.cube[near], flux, solution.grid, solution.planes.take(near), solution.beam, line)
    angles = zip(("EAST", "NORTH", "LINE_EAST", "LINE_NORTH"), [*maps.shift.T, *maps.position.T], strict=True)
    rows = {"VELOCITY": maps.plane_velocity, "LINE_RATIO": maps.ratio, **dict(angles)}
    return StoredLine(maps.cube, maps.flux, maps.velocity, rows, rest)


def _features(choices: str) -> list[tuple[float, float]]:
    """The limits in m of each spectral feature that was solved apart from the continuum.

    The table CHOICES holds the planes that were solved, and those of one feature share a negative number in `runs`.
    """
    found: list[tuple[float, float]] = []

    def note(record: dict[str, Any]) -> dict[str, Any]:
        if record.get("record") == "Planes" and record["runs"] and record["edges"]:
            runs, edges = np.array(record["runs"]["array"]), record["edges"]["array"]
            low, high = (
                np.append(record["wave_min"]["array"][0], edges),
                np.append(edges, record["wave_max"]["array"][-1]),
            )
            found.extend((low[runs == run].min(), high[runs == run].max()) for run in np.unique(runs[runs < 0]))
        return record

    json.loads(choices or "null", object_hook=note)
    return found
