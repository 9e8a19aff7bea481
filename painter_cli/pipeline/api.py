"""The Python interface."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from painter_cli.arrays import Floats
from painter_cli.config.load import load_config
from painter_cli.errors import ConfigError
from painter_cli.pipeline.outputs import Outputs
from painter_cli.pipeline.request import read_request
from painter_cli.pipeline.resume import begin_afresh
from painter_cli.pipeline.solve import solve
from painter_cli.products.extras import Extras
from painter_cli.products.log import collect_log
from painter_cli.products.result import Solution

PathLike = str | os.PathLike[str]


class Result:
    """A finished reconstruction. `reconstruct` makes it."""

    def __init__(self, solution: Solution, extras: Extras, log: str) -> None:
        self._solution, self._extras, self._log = solution, extras, log
        self._inputs = [file.path.absolute() for file in solution.files]

    @property
    def cube(self) -> Floats:
        """(plane, y, x), float32, North up the rows and East toward column 0; each plane sums to 1."""
        return self._solution.cube

    @property
    def wavelengths(self) -> Floats:
        """(plane,), in metres."""
        return self._solution.planes.wave

    @property
    def pixel_mas(self) -> float:
        return self._solution.grid.pixel_mas

    @property
    def chi2(self) -> dict[str, float]:
        """Reduced chi-square of each observable used: "v2", "t3phi", "visphi"."""
        return {str(kind): value for kind, value in self._solution.chi2.items()}

    @property
    def quality(self) -> str:
        """Either "good" or "poor"."""
        return self._solution.quality

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the cube file, and the log beside it."""
        outputs = Outputs(Path(path))
        outputs.check(self._inputs, overwrite)
        outputs.write(self._solution, self._extras, self._log)


def reconstruct(
    files: PathLike | Sequence[PathLike],
    config: PathLike | Mapping[str, Any] | None = None,
    *,
    threads: int | None = None,
) -> Result:
    """Make a cube from the OIFITS files of one observation.

    `config` is a TOML file or a mapping such as {"image": {"size": 64}}. Bad input raises `PainterError`.
    Messages go to the logger "painter_cli".
    """
    paths = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    if not paths:
        raise ConfigError("files: name at least one OIFITS file")
    if threads is not None and threads < 1:
        raise ConfigError(f"threads: must be at least 1, not {threads}")
    settings = load_config(Path(config) if isinstance(config, os.PathLike) else config)
    with collect_log() as log:
        request = read_request(paths, settings)
        solution = solve(request, begin_afresh, threads)
    return Result(solution, request.extras, log.text)
