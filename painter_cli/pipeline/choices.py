"""The automatic choices that no config key holds, and their form as JSON in cubes and checkpoints."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from painter_cli.assessment.sources import Sources
from painter_cli.grid import Grid
from painter_cli.model.instrument import ErrorSizes, Instrument, instrument_name
from painter_cli.model.layout import Layout, SkyComponent
from painter_cli.model.shapes import Shape, SourceModel
from painter_cli.model.sky import SolvedSky
from painter_cli.model.texture import Spectrum, Texture
from painter_cli.oifits.measurements import Block
from painter_cli.planes import Planes
from painter_cli.solver.problem import Sky
from painter_cli.solver.weights import Weights
from painter_cli.tuning.fit import Fit


@dataclass(frozen=True)
class Choices:
    grid: Grid  # that is written, in the layout's frame
    layout: Layout
    radius_mas: float  # out to which averaged channels follow the fringes
    dropped_visphi: tuple[str, ...] = ()  # instruments
    sources: Sources | None = None
    warnings: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()  # what an earlier release's search found against the cube
    fits: tuple[Fit, ...] = ()  # the search's candidates, the best first
    assumed: tuple[str, ...] = ()  # the instrument's values that are no more than their prior
    variable: bool | None = None  # whether the source changes between the dates; None if that was not tested

    def used(self, blocks: Sequence[Block]) -> list[Block]:
        """Without the VISPHI that is dropped, and on one scale of wavelength."""
        kept = [b for b in blocks if b.kind != "visphi" or instrument_name(b) not in self.dropped_visphi]
        return self.layout.instrument.stretched(kept)


@dataclass(frozen=True)
class Explored:
    """All that the search for a start has learned."""

    coarse: SolvedSky  # the best fit on a coarse grid, with the errors that were learned
    line_light: tuple[Shape, ...]  # a first guess at the light of the lines
    explained: bool  # whether that fit is good enough to be the prior image
    fits: tuple[Fit, ...]
    radius_mas: float
    dropped_visphi: tuple[str, ...]
    sources: Sources
    warnings: tuple[str, ...]
    assumed: tuple[str, ...]
    variable: bool


_RECORDS = (
    Choices,
    Explored,
    Fit,
    SolvedSky,
    Sky,
    Layout,
    SkyComponent,
    Shape,
    SourceModel,
    Texture,
    Spectrum,
    Sources,
)
_BY_NAME: dict[str, Any] = {
    record.__name__: record for record in (*_RECORDS, Instrument, ErrorSizes, Weights, Grid, Planes)
}


def to_json(value: Any) -> str:
    """Exactly, so that a run which is carried on gives the cube of an unbroken one."""
    # Astropy is slow to write a long string, so the text is broken into lines after some of its commas.
    items = json.dumps(_plain(value), separators=(",\n", ":")).split("\n")
    return "\n".join("".join(items[first : first + 10]) for first in range(0, len(items), 10))


def from_json(text: str) -> Any:
    """Raises ValueError for what `to_json` did not write. A field that is absent takes its default."""
    try:
        return _rich(json.loads(text))
    except (KeyError, TypeError) as error:
        raise ValueError(f"unknown record: {error}") from error


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {"record": type(value).__name__} | {f.name: _plain(getattr(value, f.name)) for f in fields(value)}
    if isinstance(value, np.ndarray):
        return {"array": value.ravel().tolist(), "shape": value.shape, "type": value.dtype.str}
    if isinstance(value, Mapping):
        return {"pairs": [[key, _plain(item)] for key, item in value.items()]}
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value


def _rich(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_rich, value))
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.array(value["array"], value["type"]).reshape(value["shape"])
    if "pairs" in value:
        return {key: _rich(item) for key, item in value["pairs"]}
    return _BY_NAME[value.pop("record")](**{name: _rich(item) for name, item in value.items()})
