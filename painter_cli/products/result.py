"""Everything that a finished run knows: what a cube file holds."""

from dataclasses import dataclass, field

from painter_cli.arrays import Booleans, Columns, Floats, Integers, Texts
from painter_cli.assessment.beam import Beam
from painter_cli.grid import Grid
from painter_cli.oifits.measurements import InputFile, Target
from painter_cli.oifits.observables import Kind
from painter_cli.planes import Planes
from painter_cli.products.observed import Observed


@dataclass(frozen=True)
class FitRows:
    """The OIFITS rows that data come from. A row is the spectrum of one baseline or triangle at one time."""

    index: Integers  # (datum,), of its row in the arrays below
    stations: Texts  # (row,), as "A0-G1"; empty if unknown
    mjd: Floats  # (row,), NaN if unknown
    instrument: Texts  # (row,)
    whole: Booleans  # (row,), False if thinning took some of its data


@dataclass(frozen=True)
class FitPoints:
    """Data of one observable beside the cube's prediction, a row a datum. Phases are in radians."""

    wave: Floats  # m
    frequency: Floats  # (n, 2), (u, v) in cycles/mas; the longest leg of a triangle
    value: Floats
    error: Floats
    model: Floats
    rows: FitRows | None = None  # None in a cube from release 0.1


@dataclass(frozen=True)
class Solution:
    cube: Floats  # (plane, y, x), float32, non-negative, each plane summing to 1
    grid: Grid
    planes: Planes
    target: Target
    files: tuple[InputFile, ...]
    config: str  # TOML, every automatic choice filled in
    iterations: int
    history: dict[str, Floats]  # iteration, chi2_v2, chi2_t3phi, chi2_visphi (NaN if unused), primal, dual, ...
    chi2: dict[Kind, float]  # reduced; only the observables used
    fit: dict[Kind, FitPoints]
    beam: Beam
    faults: tuple[str, ...]  # why the quality is poor; empty if it is good
    warnings: tuple[str, ...]
    surroundings: Floats | None = None  # the cube less its central star
    fractions: dict[str, Floats] = field(default_factory=dict)  # POINT_FRACTION, BACKGROUND_FRACTION: (plane,)
    sigma: Floats | None = None  # bootstrap scatter, in the cube's shape and scale
    settings_hash: str = ""  # of the settings as asked for, by which --resume knows its own cube
    sources: Columns = field(default_factory=dict)  # the table SOURCES; empty if the cube has none
    source_faults: tuple[str, ...] = ()  # why SRCQUAL is poor
    contrast_limit: float | None = None  # flux ratio of the faintest further companion that would have been seen
    calibration: Columns = field(default_factory=dict)  # the table CALIBRATION: a row an instrument and observable
    misfits: Columns = field(default_factory=dict)  # the table MISFITS: chi-squares by file, instrument and night
    calibrated_chi2: dict[Kind, float] = field(default_factory=dict)  # reduced, after the calibration terms
    smearing: float | None = None  # the width over which the channels smear, in units of their EFF_BAND
    observed: Observed = field(default_factory=Observed)
    choices: str = ""  # JSON of the automatic choices that no config key holds, for --resume
    draws: Floats | None = None  # (draw, y, x): other versions of the mean of the planes that the data allow
    image_error: float | None = None  # the estimated error of that mean, in the measure of `painter compare`
    contrast_radius: float | None = None  # mas from the first source, out to which `contrast_limit` holds
    sources_wave: float | None = None  # m, at which the table SOURCES gives its fluxes and sizes
    smearing_measured: bool | None = None  # False if `smearing` was given, or if the data say nothing of it
    variable: bool | None = None  # whether the source changes between the dates; None if that was not tested
    epochs: Columns = field(default_factory=dict)  # the table EPOCHS; empty unless sources move
    shown_mjd: float | None = None  # the date that the cube and SOURCES show, if sources move

    @property
    def quality(self) -> str:
        return "poor" if self.faults else "good"

    @property
    def sources_quality(self) -> str | None:
        """None if the sources were not measured."""
        return None if not self.sources else "poor" if self.source_faults else "good"
