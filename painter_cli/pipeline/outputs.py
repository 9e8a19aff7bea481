"""The files of one run, which all lie beside its cube."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from painter_cli.atomic import check_writable
from painter_cli.config.load import parse_config
from painter_cli.errors import ConfigError, PainterError
from painter_cli.oifits.names import bare_name
from painter_cli.products.cube import read_cube, write_cube
from painter_cli.products.extras import Extras
from painter_cli.products.log import OPENING, staged_log
from painter_cli.products.result import Solution
from painter_cli.selection.folders import gather_inputs
from painter_cli.selection.identity import plain_name
from painter_cli.suffixes import output_format

_TARGET_LETTERS = 40  # This keeps a file's name within the system's limit, whatever the star is called.


@dataclass(frozen=True)
class Outputs:
    cube: Path
    with_report: bool = False
    with_model: bool = False

    def beside(self, ending: str) -> Path:
        return self.cube.with_name(re.sub(r"(?i)\.(fits?|fts)$", "", self.cube.name) + ending)

    @property
    def log(self) -> Path:
        return self.beside(".log")

    @property
    def report(self) -> Path:
        return self.beside(".html")

    @property
    def model(self) -> Path:
        return self.beside(".model.oifits")

    @property
    def checkpoint(self) -> Path:
        return self.beside(".checkpoint.npz")

    @property
    def not_rewritten(self) -> list[Path]:
        """A report or model that exists, and that this run does not replace."""
        return [path for path in (self.report, self.model) if path not in self._companions and path.exists()]

    @property
    def _companions(self) -> list[Path]:
        return [self.report] * self.with_report + [self.model] * self.with_model

    def check(self, inputs: Sequence[Path], overwrite: bool, resume: bool = False) -> None:
        """Refuse what exists or cannot be written. A log of ours with no cube, from a failed run, may be replaced."""
        if self.cube.name.lower().endswith(".gz"):
            raise ConfigError(f"{self.cube}: a cube is written as plain FITS; name it .fits, and compress it later")
        output_format(self.cube, "FITS")
        check_writable(self.cube, overwrite or resume)
        for path in self._companions:
            check_writable(path, overwrite or resume)
        check_writable(self.log, overwrite or _is_own_log(self.log))
        check_writable(self.checkpoint, True)
        replaced = [path for path in (self.cube, self.log, self.checkpoint, *self._companions) if path.exists()]
        if replaced and any(map(os.path.isdir, inputs)):
            inputs, _ = gather_inputs(inputs)
        for path, given in product(replaced, inputs):
            with suppress(OSError):
                if path.samefile(given):
                    raise ConfigError(f"{path}: is an input of this run; choose another output")

    def write(self, solution: Solution, extras: Extras, log: str) -> None:
        """The cube and its log. If either cannot be written, neither of an earlier run is replaced."""
        with staged_log(self.log, f"{log}Wrote {self.cube}.\n"):
            write_cube(self.cube, solution, extras)


def _is_own_log(path: Path) -> bool:
    """An empty file counts too: a shell has just made it, for this run's messages."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as stream:
                return stream.read(len(OPENING)) in (b"", OPENING.encode())
    return False


def default_cube(first_input: Path, targets: Sequence[str] = (), overwrite: bool = False) -> Path:
    """obs.oifits gives obs.cube.fits in the current folder, or obs.TARGET.cube.fits if that is another star's cube.

    A star that has a cube under its own name keeps to that name. Otherwise `overwrite` replaces obs.cube.fits.
    """
    stem = bare_name(Path(os.path.abspath(first_input)).name)  # noqa: PTH100 (Path.resolve would follow a link)
    plain = Path(f"{stem}.cube.fits")
    if not targets:
        return plain
    word = re.sub(r"[^\w+-]+", "-", targets[0]).strip("-")[:_TARGET_LETTERS] or "target"
    named = Path(f"{stem}.{word}.cube.fits")
    begun = os.path.lexists(named) or os.path.lexists(Outputs(named).checkpoint)
    return named if begun or (not overwrite and _is_of_another_star(plain, targets)) else plain


def _is_of_another_star(cube: Path, targets: Sequence[str]) -> bool:
    try:
        solution = read_cube(cube)
        names = (solution.target.name, *parse_config(solution.config).data.target)
    except PainterError:
        return False
    return set(map(plain_name, names)).isdisjoint(map(plain_name, targets))
