"""A cube file as the figures and the report need it: its Solution, and what the `output` section added."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

from painter_cli.arrays import Floats, Integers
from painter_cli.oifits.container import open_fits
from painter_cli.oifits.observables import OBSERVABLES, Kind
from painter_cli.products.cube import read_solution
from painter_cli.products.fits_io import read_numbers, unescape
from painter_cli.products.result import Solution


@dataclass(frozen=True)
class StoredLine:
    cube: Floats  # (plane, y, x), less the continuum
    flux: Floats  # (y, x), its integral over velocity
    velocity: Floats  # (y, x), km/s; NaN where the line is faint
    rows: dict[str, Floats]  # the table PHOTOCENTRES
    rest: float  # m, the wavelength of zero velocity

    @property
    def planes(self) -> Integers:
        """From the first to the last in which the line is strong; all of them if there is none."""
        strong = np.flatnonzero(np.isfinite(self.rows["LINE_EAST"]))
        return np.arange(strong[0], strong[-1] + 1) if len(strong) else np.arange(len(self.cube))

    @property
    def sign(self) -> int:
        """1 for emission and -1 for absorption."""
        return 1 if self.flux.sum() >= 0 else -1

    @property
    def name(self) -> str:
        return "emission" if self.sign > 0 else "absorption"


@dataclass(frozen=True)
class StoredCube:
    solution: Solution  # its planes have unit flux
    version: str  # of the program that made it
    counts: dict[Kind, int]  # the data of each observable, before the FIT table was thinned
    flux: Floats | None  # (plane,), if the cube was scaled
    unit: str  # of that flux, as the user spelt it
    line: StoredLine | None
    resolution_mas: float  # lambda / (2 Bmax)


def read_stored(path: Path) -> StoredCube:
    with open_fits(path) as hdus:
        return stored_cube(hdus, path)


def stored_cube(hdus: fits.HDUList, path: Path) -> StoredCube:
    """`path` names the file in errors."""
    solution, header, line = read_solution(hdus, path), hdus[0].header, None
    if "PHOTOCENTRES" in hdus:
        cube, flux, velocity = (np.array(hdus[name].data, np.float32) for name in ("LINE", "LINE_FLUX", "VELOCITY"))
        line = StoredLine(cube, flux, velocity, read_numbers(hdus["PHOTOCENTRES"]), hdus["LINE"].header["RESTWAV"])
    return StoredCube(
        solution=solution,
        version=header["PNTRVER"],
        counts={kind: header.get(f"NDATA{observable.suffix}", 0) for kind, observable in OBSERVABLES.items()},
        flux=read_numbers(hdus["CHANNELS"]).get("FLUX"),
        unit=unescape(header.get("FLUXUNIT", header.get("BUNIT", "").removesuffix("/pixel"))),
        line=line,
        resolution_mas=header.get("RESOLUT", solution.beam.minor_mas),
    )
