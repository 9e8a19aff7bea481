"""The files of one run, which all lie beside its cube."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from painter_cli.atomic import check_writable
from painter_cli.errors import ConfigError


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

    def check(self, inputs: Sequence[Path], overwrite: bool) -> None:
        """Refuse what exists or cannot be written. A log with no cube is that of a failed run, and may be replaced."""
        if self.cube.name.lower().endswith(".gz"):
            raise ConfigError(
                f"{self.cube}: a cube is written as plain FITS; name it .fits, and compress it afterwards"
            )
        check_writable(self.cube, overwrite)
        others = [self.report] * self.with_report + [self.model] * self.with_model
        for path in others:
            check_writable(path, overwrite)
        check_writable(self.log, True)
        for path in (self.cube, self.log, *others):
            if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
                raise ConfigError(f"{path}: is an input of this run; choose another output")


def default_cube(first_input: Path) -> Path:
    """obs.oifits gives obs.cube.fits in the current folder."""
    return Path(re.sub(r"(?i)(\.(oifits|oif|fits?|fts))*(\.gz)?$", "", first_input.name, count=1) + ".cube.fits")
