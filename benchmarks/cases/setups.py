"""Ways to observe a source: instruments with their usual faults, thin coverage, and accidents."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from painter_cli.oifits.measurements import Block, PhaseModel
from painter_cli.simulation.coverage import ARRAYS, Array
from painter_cli.simulation.faults import Faults
from painter_cli.simulation.observe import IDEAL, Noise


@dataclass(frozen=True)
class Setup:
    label: str
    array: Array
    channels: int
    noise: Noise
    visphi: PhaseModel | None = None
    faults: Faults = IDEAL
    accident: Callable[[Block], Block] | None = None  # what happens to each block after it is measured

    def having(self, label: str, **faults: object) -> "Setup":
        return replace(self, label=f"{self.label}, {label}", faults=replace(self.faults, **faults))

    def on(self, label: str, **array: object) -> "Setup":
        return replace(self, label=f"{self.label}, {label}", array=replace(self.array, **array))

    def suffering(self, accident: Callable[[Block], Block]) -> "Setup":
        return replace(self, label=f"{self.label}, {accident.__name__.replace('_', ' ')}", accident=accident)

    def thinned(self, nights: int, epochs: int) -> "Setup":
        label = "snapshot" if nights == epochs == 1 else f"{nights * epochs} pointings"
        return self.on(label, configurations=self.array.configurations[:nights], epochs=epochs)

    def flattened(self) -> "Setup":
        """The telescopes stand almost on one line, and the Earth hardly turns."""
        nights = tuple(tuple((east, north / 12) for east, north in night) for night in self.array.configurations)
        return self.on("one direction", configurations=nights, hours=0.4)

    def giving(self, visphi: PhaseModel) -> "Setup":
        return replace(self, visphi=visphi)

    def noisy(self, noise: Noise) -> "Setup":
        return replace(self, label=f"{self.label}, {noise.snr_db:g} dB", noise=noise)

    def resolving(self, channels: int) -> "Setup":
        """Many channels across a narrow band round Brackett gamma."""
        return replace(self.on(f"{channels} channels", band_um=(2.15, 2.18)), channels=channels)


FINE, USUAL, FAINT = Noise(40, 1e-3), Noise(30, 2e-3), Noise(8, 0.12)

IDEAL_3T = Setup("ideal 3t", ARRAYS["3t"], 5, USUAL, "offset")
IDEAL_4T = Setup("ideal 4t", ARRAYS["4t"], 6, FINE)
IDEAL_5T = Setup("ideal 5t", ARRAYS["5t"], 6, replace(USUAL, outliers=0.01))
IDEAL_6T = Setup("ideal 6t", replace(ARRAYS["6t"], epochs=9), 6, USUAL, "offset+delay")
MASK = Setup("mask", ARRAYS["mask"], 3, FINE, None, Faults(v2_gain=0.02, t3phi_offset_deg=0.3, systematics="in-errors"))

# The sizes of these four instruments' faults are typical values, not measurements of the instruments.
PIONIER = Setup("PIONIER", ARRAYS["4t"], 6, Noise(38, 2e-3), None, Faults(0.05, 0.01, 0.7, "in-errors", smearing=1))
MIRCX = Setup(
    "MIRC-X",
    replace(ARRAYS["6t"], epochs=9, band_um=(1.5, 1.72)),
    8,
    Noise(40, 1e-3),
    None,
    Faults(0.06, 0.02, 0.7, lost_rows=0.02, smearing=1),
)
GRAVITY = Setup(
    "GRAVITY",
    replace(ARRAYS["4t"], epochs=5, band_um=(2.0, 2.4)),
    14,
    Noise(40, 1e-3),
    "offset+delay",
    Faults(0.04, 0.01, 0.5, smearing=1),
)
MATISSE = Setup(
    "MATISSE",
    replace(ARRAYS["4t"], epochs=5, band_um=(3.1, 3.9)),
    10,
    Noise(35, 2e-3),
    "offset+delay",
    Faults(0.08, 0.04, 1.5, smearing=1),
)


def _later(block: Block) -> np.ndarray:
    """(row, 1, 1): the second half of the campaign."""
    return (block.mjd > (block.mjd.min() + block.mjd.max()) / 2)[:, np.newaxis, np.newaxis]


def no_phases(block: Block) -> Block:
    return replace(block, usable=block.usable & (not block.observable.is_phase))


def half_reversed(block: Block) -> Block:
    """The later phases have the other sign, as from another pipeline."""
    return replace(block, value=np.where(_later(block)[:, 0] & block.observable.is_phase, -block.value, block.value))


def source_turns(block: Block) -> Block:
    """The source has turned by 50 degrees when the later data are taken."""
    cosine, sine = np.cos(np.radians(50)), np.sin(np.radians(50))
    return replace(block, uv=np.where(_later(block), block.uv @ [[cosine, sine], [-sine, cosine]], block.uv))


def source_swells(block: Block) -> Block:
    """The source is 40 % larger when the later data are taken."""
    return replace(block, uv=np.where(_later(block), block.uv / 1.4, block.uv))


def no_short_baselines(block: Block) -> Block:
    length = np.linalg.norm(block.uv, axis=-1)
    return replace(block, usable=block.usable & (length.min(axis=1, keepdims=True) > 0.4 * length.max()))
