"""The seeded cases of the accuracy benchmark: twelve kinds of source, each once to tune on and once to report on.

    python benchmarks/scenes.py FOLDER [--seed N]

Lengths are in resolution elements, lambda / Bmax at the short end of the band. Another seed draws other parameters.
"""

import argparse
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from painter_cli.grid import Grid
from painter_cli.oifits.measurements import PhaseModel
from painter_cli.oifits.write import write_oifits
from painter_cli.planes import Planes
from painter_cli.products.cube import write_truth
from painter_cli.simulation.canvas import Canvas, Outline, Position, Scene
from painter_cli.simulation.coverage import ARRAYS, of_array
from painter_cli.simulation.observe import Noise, observe

PIXELS_PER_ELEMENT = 10
LINE_BAND_UM = (2.162, 2.170)


@dataclass(frozen=True)
class Case:
    name: str
    kind: str
    array: str
    snr: float  # dB
    visphi: str
    split: str  # "tune" or "report"
    oifits: Path
    truth: Path
    channels: int
    noise_floor: float
    outliers: float
    beam_mas: float  # lambda / (2 Bmax)


@dataclass(frozen=True)
class Dice:
    """Random parts of a scene."""

    generator: np.random.Generator
    element_mas: float

    def __call__(self, low: float, high: float) -> float:
        return float(self.generator.uniform(low, high))

    def place(self, low: float, high: float, around: Position = (0.0, 0.0)) -> Position:
        distance, angle = self(low, high) * self.element_mas, self(0, 2 * np.pi)
        return around[0] + distance * np.sin(angle), around[1] + distance * np.cos(angle)

    def outline(
        self, low: float, high: float, at: Position | None = None, aspect: tuple[float, float] = (1, 1)
    ) -> Outline:
        return Outline(self(low, high) * self.element_mas, at or self.place(0, 0.3), self(*aspect), self(0, 360))


def _grown(outline: Outline, fraction: float) -> Outline:
    return replace(outline, diameter=outline.diameter * (1 + fraction))


def limb_darkened(canvas: Canvas, dice: Dice) -> Scene:
    disc, darkening, growth = dice.outline(2.5, 4.5), dice(0.3, 1.2), dice(0.03, 0.07)
    return canvas.scene([canvas.star(_grown(disc, growth * c), darkening * (1 - 0.2 * c)) for c in canvas.colour])


def spotted(canvas: Canvas, dice: Dice) -> Scene:
    disc, darkening = dice.outline(4, 6), dice(0.3, 0.8)
    contrasts = dice(0.6, 1.4), dice(-0.7, -0.4), dice(0.3, 0.7)
    spots = [(dice.outline(0.6, 1.1, dice.place(0.7, 1.6, disc.at)), contrast) for contrast in contrasts]
    return canvas.scene(
        [canvas.star(disc, darkening, tuple((spot, a * (1 - 0.25 * c)) for spot, a in spots)) for c in canvas.colour]
    )


def elongated(canvas: Canvas, dice: Dice) -> Scene:
    """A rapid rotator with a bright pole."""
    disc, darkening, contrast = dice.outline(3, 4.5, aspect=(0.6, 0.8)), dice(0.2, 0.6), dice(0.5, 1.0)
    reach, angle = 0.3 * disc.diameter * disc.aspect, np.radians(disc.angle_deg + 90)
    pole = dice.outline(1.2, 1.8, (disc.at[0] + reach * np.sin(angle), disc.at[1] + reach * np.cos(angle)))
    return canvas.scene([canvas.star(disc, darkening, ((pole, contrast * (1 - 0.3 * c)),)) for c in canvas.colour])


def _stars(canvas: Canvas, dice: Dice, separations: list[tuple[float, float]]) -> Scene:
    """A primary, and fainter companions of other colours; each is barely resolved."""
    places = [dice.place(0, 0.3), *(dice.place(*separation) for separation in separations)]
    middle = (np.max(places, axis=0) + np.min(places, axis=0)) / 2 + dice.place(0, 0.3)
    stars = [canvas.star(dice.outline(0.3, 0.6, tuple(place - middle)), 0.3) for place in np.array(places)]
    companions = [(dice(0.15, 0.6), dice(0.1, 0.25) * np.sign(dice(-1, 1)), star) for star in stars[1:]]
    return canvas.scene(
        [stars[0] + sum(ratio * (1 + slope * c) * star for ratio, slope, star in companions) for c in canvas.colour]
    )


def close_binary(canvas: Canvas, dice: Dice) -> Scene:
    return _stars(canvas, dice, [(1.6, 3)])


def wide_binary(canvas: Canvas, dice: Dice) -> Scene:
    return _stars(canvas, dice, [(12, 24)])


def triple(canvas: Canvas, dice: Dice) -> Scene:
    return _stars(canvas, dice, [(1.5, 2.5), (4.5, 7)])


def resolved_pair(canvas: Canvas, dice: Dice) -> Scene:
    large, offset = dice.outline(1.8, 2.6), dice.place(1.5, 2.1)
    large, small = replace(large, at=offset), dice.outline(0.9, 1.4, (-offset[0], -offset[1]))
    ratio, growth, darkening = dice(0.3, 0.7), dice(0.05, 0.12), dice(0.3, 0.9)
    return canvas.scene(
        [
            canvas.star(_grown(large, growth * c), darkening)
            + ratio * (1 + 0.25 * c) * canvas.star(_grown(small, -growth * c), darkening)
            for c in canvas.colour
        ]
    )


def _star_and(canvas: Canvas, dice: Dice, at: Position, surroundings: Callable[[float], np.ndarray]) -> Scene:
    """A blue star in red surroundings, which are a function of colour."""
    star, share = canvas.star(dice.outline(0.3, 0.5, at)), dice(0.15, 0.45)
    return canvas.scene([share * (1 - 0.2 * c) * star + (1 - share) * surroundings(c) for c in canvas.colour])


def star_disc(canvas: Canvas, dice: Dice) -> Scene:
    at = dice.place(0, 0.3)
    disc = dice.outline(2, 3.2, dice.place(0.1, 0.4, at), aspect=(0.45, 0.8))
    return _star_and(canvas, dice, at, lambda c: canvas.gaussian(_grown(disc, 0.08 * c)))


def star_ring(canvas: Canvas, dice: Dice) -> Scene:
    rim = dice.outline(3.5, 6, aspect=(0.5, 0.9))
    ring = canvas.ring(rim, dice(0.2, 0.4), dice(0.3, 0.8), dice(60, 120))
    return _star_and(canvas, dice, rim.at, lambda _: ring)


def clumpy_ring(canvas: Canvas, dice: Dice) -> Scene:
    """No central star: a ring with a red clump."""
    rim, share = dice.outline(3, 4.5, aspect=(0.65, 0.95)), dice(0.12, 0.25)
    ring = canvas.ring(rim, dice(0.3, 0.5), dice(0.1, 0.4), dice(0, 360))
    clump = canvas.gaussian(dice.outline(0.5, 0.8, dice.place(1.3, 2.4, rim.at)))
    return canvas.scene([ring + share * (1 + 0.4 * c) * clump for c in canvas.colour])


def line_disc(canvas: Canvas, dice: Dice) -> Scene:
    disc = dice.outline(2.2, 3.4, aspect=(0.45, 0.8))
    continuum = canvas.star(dice.outline(0.5, 0.9, disc.at), 0.3) + dice(0.2, 0.6) * canvas.gaussian(_grown(disc, -0.4))
    return canvas.scene(list(continuum + dice(0.8, 1.6) * canvas.line(disc, dice(0.25, 0.4), dice(0.25, 0.35))))


def line_outflow(canvas: Canvas, dice: Dice) -> Scene:
    """A resolved star, with a blue-shifted lobe on one side and a red-shifted one on the other."""
    star, reach = dice.outline(1.4, 2), np.array(dice.place(1.5, 2.3))
    lobes = {
        side: dice(0.3, 0.7) * canvas.gaussian(dice.outline(0.9, 1.4, tuple(star.at + side * reach), aspect=(0.6, 1)))
        for side in (-1, 1)
    }
    surface, speed = canvas.star(star, dice(0.3, 0.8)), dice(0.2, 0.4)
    return canvas.scene(
        [
            surface + sum(lobe * np.exp(-(((c - side * speed) / 0.25) ** 2)) for side, lobe in lobes.items())
            for c in canvas.colour
        ]
    )


TINY, FINE, USUAL, ROUGH = Noise(60, 1e-4), Noise(40, 1e-3), Noise(30, 2e-3), Noise(24, 5e-3)
WILD = replace(USUAL, outliers=0.01)

Setup = tuple[str, int, Noise, PhaseModel | None]  # array, channels, noise, VISPHI

# The scene, its field, then how it is observed to tune on and to report on.
PLAN: tuple[tuple[Callable[[Canvas, Dice], Scene], int, Setup, Setup], ...] = (
    (limb_darkened, 8, ("3t", 4, USUAL, None), ("4t", 6, TINY, None)),
    (spotted, 10, ("6t", 8, FINE, "offset+delay"), ("5t", 8, FINE, None)),
    (elongated, 8, ("5t", 6, TINY, None), ("6t", 5, USUAL, "offset")),
    (close_binary, 8, ("mask", 4, FINE, None), ("3t", 5, ROUGH, "offset")),
    (wide_binary, 28, ("4t", 16, USUAL, "offset+delay"), ("6t", 8, USUAL, None)),
    (triple, 12, ("6t", 6, TINY, None), ("4t", 8, FINE, "offset+delay")),
    (resolved_pair, 10, ("4t", 6, WILD, None), ("5t", 8, USUAL, "offset")),
    (star_disc, 14, ("5t", 8, ROUGH, "offset"), ("mask", 4, USUAL, None)),
    (star_ring, 12, ("4t", 6, USUAL, None), ("6t", 8, WILD, "offset+delay")),
    (clumpy_ring, 10, ("mask", 5, USUAL, None), ("4t", 6, ROUGH, None)),
    (line_disc, 12, ("6t", 12, USUAL, "offset"), ("4t", 16, FINE, "offset+delay")),
    (line_outflow, 12, ("3t", 12, FINE, "offset+delay"), ("3t", 14, USUAL, "offset")),
)


def write_cases(folder: Path, seed: int = 0) -> list[Case]:
    """Write each case's OIFITS and truth into `folder`, and a listing as cases.json."""
    folder.mkdir(parents=True, exist_ok=True)
    cases = [
        _write_case(folder, scene, field, setup, split, np.random.default_rng([seed, index, half]))
        for half, split in enumerate(("tune", "report"))
        for index, (scene, field, *setups) in enumerate(PLAN)
        for setup in setups[half : half + 1]
    ]
    (folder / "cases.json").write_text(json.dumps([asdict(case) for case in cases], indent=1, default=str))
    return cases


def _write_case(
    folder: Path,
    scene: Callable[[Canvas, Dice], Scene],
    field: int,
    setup: Setup,
    split: str,
    generator: np.random.Generator,
) -> Case:
    array, channels, noise, visphi = setup
    kind = scene.__name__
    name = f"{kind}_{split}"
    band_um = LINE_BAND_UM if scene in (line_disc, line_outflow) else ARRAYS[array].band_um
    coverage = of_array(ARRAYS[array], np.linspace(*band_um, channels) * 1e-6, name)
    element_mas = 1 / coverage.highest_frequency
    grid = Grid(field * PIXELS_PER_ELEMENT, element_mas / PIXELS_PER_ELEMENT)
    sky = scene(Canvas(grid, coverage.wave), Dice(generator, element_mas))
    data = observe(sky, coverage, noise, visphi, int(generator.integers(2**31)))
    oifits, truth = folder / f"{name}.oifits", folder / f"{name}.truth.fits"
    write_oifits(oifits, data.target, data.blocks, data.stations)
    write_truth(truth, sky.cube, grid, Planes(sky.wave, *sky.limits), data.target)
    details = channels, noise.floor, noise.outliers, element_mas / 2
    return Case(name, kind, array, noise.snr_db, visphi or "none", split, oifits, truth, *details)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write the cases of the accuracy benchmark.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(f"{len(write_cases(arguments.folder, arguments.seed))} cases in {arguments.folder}")
