"""Every config key, with its type, default, limits and help. Loading, errors and `painter config` derive from this."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

Auto = Literal["auto"]
PAPER_WAVELETS = ("haar", "db1", "db2", "db3", "db4", "db5", "db6", "db7", "db8")
MOST_SHAPES = 4  # that describe one source


def _key(default: Any, text: str, **limits: Any) -> Any:
    """A key with its help. Numbers obey `minimum`, `above` and `maximum`; `example` stands in for a default of None.

    A pair of numbers is a range, unless its `meaning` is "position"; a range of "dates" takes the calendar's too.
    """
    return field(default=default, metadata={"help": text, **limits})


@dataclass(frozen=True)
class DataConfig:
    """Which data are used, and how far they are trusted."""

    target: tuple[str, ...] = _key((), "Name of the star, or several names of one star. Empty: the only star there.")
    position_deg: tuple[float, float] | None = _key(
        None,
        "Use the star nearest this position, where stars share a name.",
        meaning="position",
        example=(97.07, -13.05),
    )
    instruments: tuple[str, ...] = _key((), "INSNAME values to use, with * as a wildcard. Empty: the science tables.")
    wavelength_um: tuple[float, float] | None = _key(None, "Use only this range.", above=0, example=(2.1, 2.2))
    mjd: tuple[float, float] | None = _key(
        None,
        "Use only this range of dates, as MJD or as calendar dates in UTC. A date with no time covers its whole day.",
        meaning="dates",
        example=(59000.0, 59010.0),
    )
    use: tuple[Literal["v2", "t3phi", "visphi"], ...] = _key(("v2", "t3phi", "visphi"), "Observables to use.")
    planes: Literal["auto", "native"] | int = _key(
        "auto",
        'Planes in the cube: "native" is one a channel, "auto" up to 32 unless a line needs more, 1 a grey image.',
        minimum=1,
    )
    amplitudes: Literal["auto", "visibility", "correlated flux"] = _key(
        "auto", 'What V2 or VISAMP measures. "auto" follows AMPTYP, and takes values far above 1 as a correlated flux.'
    )
    visphi_model: Literal["auto", "absolute", "offset", "offset+delay", "reference", "adjacent"] = _key(
        "auto", 'What VISPHI is measured against. "auto" follows the file, or else frees an offset and a delay a row.'
    )
    visphi_reference_um: float | None = _key(
        None, 'The "reference" model uses the channel nearest this. Unset: the first.', above=0, example=2.15
    )
    visphi_sign: Literal["auto", 1, -1] = _key(
        "auto", 'Sign of VISPHI. "auto" tests it against T3PHI, and flips or drops what disagrees.'
    )
    t3phi_sign: Literal[1, -1] = _key(
        1, "Sign of T3PHI. -1 negates it, which rotates the image by 180 degrees, as old MATISSE N-band data need."
    )
    v2_error_floor: float = _key(0.0, "Least error of a V2.", minimum=0, maximum=1e6)
    v2_relative_error_floor: float = _key(
        0.0, "Least error of a V2, as a fraction of its value.", minimum=0, maximum=1e6
    )
    t3phi_error_floor_deg: float = _key(0.0, "Least error of a closure phase.", minimum=0, maximum=1e6)
    visphi_error_floor_deg: float = _key(0.0, "Least error of a differential phase.", minimum=0, maximum=1e6)
    v2_weight: float = _key(1.0, "Weight of V2 in the objective: the paper's alpha.", above=0)
    phase_weight: float = _key(1.0, "Weight of the phases in the objective: the paper's beta.", minimum=0)
    robust: bool = _key(True, "Lower the weight of outliers.")
    average: bool = _key(
        True, "Average neighbouring channels of a plane where the field is too small to tell them apart."
    )


@dataclass(frozen=True)
class CalibrationConfig:
    """The instrument's errors. "auto" learns a size for each instrument, a number fixes it, and 0 turns a term off."""

    learn: bool = _key(True, 'If false, every "auto" here is that of an ideal instrument.')
    gain: Auto | float = _key(
        "auto", "Error of a row of V2 that its channels share, as a fraction.", minimum=0, maximum=1
    )
    tilt: Auto | float = _key(
        "auto", "Change of that gain from the middle of the band to its ends.", minimum=0, maximum=1
    )
    offset_deg: Auto | float = _key("auto", "Error of a row of phases that its channels share.", minimum=0, maximum=180)
    correlated: Auto | float = _key(
        "auto", "Error that a row's channels share, in units of each one's error bar.", minimum=0, maximum=1000
    )
    error_factor: Auto | float = _key(
        "auto", "Factor on the error bars; 1 takes them as given.", minimum=1e-3, maximum=1e6
    )
    scale: Auto | float = _key("auto", "Error that all the V2 of a file share, as a fraction.", minimum=0, maximum=1)
    smearing: Auto | float = _key(
        "auto", "Width over which a channel averages the fringes, in units of its EFF_BAND.", minimum=0, maximum=10
    )
    use_oi_corr: bool = _key(True, "Use OI_CORR, within each row.")
    test_visphi: bool = _key(
        True, "Drop an instrument's VISPHI if the cube cannot fit it without harm to V2 and T3PHI."
    )


@dataclass(frozen=True)
class ImageConfig:
    """The grid, the first image and what the image may hold."""

    size: Auto | int = _key("auto", "Pixels on a side.", minimum=8, maximum=8192)
    pixel_mas: Auto | float = _key("auto", "Side of a pixel.", minimum=1e-6)
    start: Literal["auto", "dirac"] | Path = _key("auto", "First image: searched for, a central point, or a FITS file.")
    support: Literal["none", "disc", "square"] | Path = _key(
        "none", "Where flux may lie: anywhere, in a disc or square, or where a FITS mask is above 0."
    )
    support_radius_mas: Auto | float = _key(
        "auto", 'Half-width of that disc or square; "auto" fills the field.', above=0
    )
    point_source: bool = _key(False, "Solve for a central star apart from the image, outside the spatial priors.")
    point_diameter_mas: float = _key(0.0, "Diameter of that star, as a uniform disc.", minimum=0)
    point_spectral_index: float | None = _key(
        None, "Hold the star-to-surroundings flux ratio to this power of wavelength. Unset: free.", example=-4.0
    )
    background: bool = _key(False, "Solve for over-resolved flux, which no baseline sees, apart from the image.")
    components: bool = _key(
        True, "Solve for the stars and the halo that the search finds beside the image, outside its priors."
    )


@dataclass(frozen=True)
class SourcesConfig:
    """The shapes that describe the source."""

    kinds: tuple[Literal["star", "gaussian", "ring", "background"], ...] = _key(
        (), 'The shapes to fit, as in ["star", "ring"]. Empty: the search chooses them.'
    )
    wavelength_relative_error: Auto | float = _key(
        0.0,
        'Error of the wavelength scale, as a fraction, to add to those of lengths. "auto" takes the instrument\'s.',
        minimum=0,
        maximum=1,
    )
    motion: bool = _key(True, "Test whether the source changes between the dates, and follow the stars that move.")


@dataclass(frozen=True)
class RegularizationConfig:
    """Weights of the priors, as pure numbers that the data scale. 0 turns a prior off.

    Giving spatial, total_variation, smoothness or envelope a weight turns the "auto" ones of the four off.
    """

    spatial: Auto | float = _key("auto", "Sparsity in the wavelet bases: the paper's mu_s.", minimum=0)
    spectral: Auto | float = _key(
        "auto",
        "Sparsity of the DCT along wavelength: the paper's mu_lambda. A number turns an automatic chromatic off.",
        minimum=0,
    )
    ridge: float = _key(0.0, "Squared norm: the paper's mu_epsilon.", minimum=0)
    compactness: Auto | float = _key("auto", "Flux far from the centre.", minimum=0)
    wavelets: tuple[str, ...] = _key(
        PAPER_WAVELETS, "Orthogonal PyWavelets bases. Another list makes them the automatic spatial prior."
    )
    total_variation: Auto | float = _key("auto", "Total variation, for sharp edges.", minimum=0)
    reweighting: Auto | float = _key(
        "auto", "Power of the local brightness by which total variation is divided.", minimum=0, maximum=1
    )
    smoothness: Auto | float = _key("auto", "Smoothness relative to the brightness, for diffuse emission.", minimum=0)
    envelope: Auto | float = _key(
        "auto", "Smoothness relative to the shapes that the search has fitted, whose edges it keeps.", minimum=0
    )
    chromatic: Auto | float = _key("auto", "Smoothness of colour, and few ways in which it varies.", minimum=0)
    sparsity: Auto | float = _key("auto", "Reweighted l1 on the pixels, which clears the background.", minimum=0)
    tune: bool = _key(True, "Has no effect: the evidence of the search's fit always sets the priors.")
    keep_others: bool = _key(
        False, 'Choose the "auto" weights as if none were given, so that a given weight changes itself alone.'
    )


@dataclass(frozen=True)
class SolverConfig:
    """The ADMM."""

    iterations: int | Auto = _key(
        "auto", 'Iterations of the main solve; "auto" is 600, or fewer if the cube has settled.', minimum=1
    )
    transform: Literal["auto", "dft", "finufft", "nfft"] = _key("auto", 'Fourier transform; "auto" takes the faster.')
    planes: Literal["auto", "all"] = _key(
        "auto", 'Planes that are solved: as few as the data call for, from which the rest are interpolated, or "all".'
    )
    seed: int = _key(0, "Seed of every random choice.", minimum=0)
    checkpoint_seconds: float = _key(60.0, "Time between checkpoints.", above=0)
    keep_checkpoint: bool = _key(False, "Keep the last checkpoint, so that a longer run continues this one exactly.")

    @property
    def budget(self) -> int:
        """The most iterations that a run may take."""
        return 600 if self.iterations == "auto" else self.iterations


@dataclass(frozen=True)
class UncertaintyConfig:
    """Error maps."""

    samples: int = _key(0, "Bootstrap samples behind the SIGMA extension: 0 for none, or 2 and more.", minimum=0)


@dataclass(frozen=True)
class OutputConfig:
    """Further contents of the cube file."""

    flux: Literal["none", "calibrated", "uncalibrated"] | Path = _key(
        "none", "Scale the planes by calibrated OI_FLUX, by any OI_FLUX, or by a table of wavelength and flux."
    )
    flux_unit: str = _key("", "Unit of that flux, if its table names none.")
    flux_wavelength_unit: str = _key("", "Unit of that table's wavelengths, if it names none.")
    sources: bool = _key(True, "Add the table SOURCES: the simple shapes that best describe the source.")
    convolved: bool = _key(False, "Add the cube convolved with the beam.")
    line_um: tuple[float, float] | None = _key(
        None,
        "Add maps of a line that lies in this range; the other planes are its continuum.",
        above=0,
        example=(2.164, 2.168),
    )
    line_rest_um: float | None = _key(
        None, "Wavelength of zero velocity. Unset: the middle of line_um.", above=0, example=2.16612
    )


@dataclass(frozen=True)
class Config:
    data: DataConfig = DataConfig()
    image: ImageConfig = ImageConfig()
    regularization: RegularizationConfig = RegularizationConfig()
    solver: SolverConfig = SolverConfig()
    uncertainty: UncertaintyConfig = UncertaintyConfig()
    output: OutputConfig = OutputConfig()
    calibration: CalibrationConfig = CalibrationConfig()
    sources: SourcesConfig = SourcesConfig()
