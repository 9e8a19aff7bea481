"""The seeded cases of the accuracy benchmark: a half to tune on, and a half of other kinds of source to report on.

    python -m benchmarks.scenes FOLDER [--seed N] [--split tune|report]

Another seed draws other sizes, places and noise. `benchmarks/cases/plan.py` lists the cases.
"""

import argparse
import json
import zlib
from collections.abc import Collection
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from benchmarks.cases.dice import Dice
from benchmarks.cases.plan import HALVES, Recipe
from benchmarks.cases.stars import Stars, TrueStar
from painter_cli.grid import Grid
from painter_cli.oifits.write import write_oifits
from painter_cli.planes import Planes
from painter_cli.products.cube import write_truth
from painter_cli.simulation.canvas import Canvas
from painter_cli.simulation.coverage import of_array
from painter_cli.simulation.observe import observe

PIXELS_PER_ELEMENT = 8


@dataclass(frozen=True)
class Case:
    name: str
    kind: str  # of source
    split: str  # "tune", "report", or "models" for an outside image
    setup: str  # how it was observed, in words
    visphi: str
    well_covered: bool  # by design, whatever the result
    built_to_fail: bool
    oifits: Path
    truth: Path
    beam_mas: float  # lambda / (2 Bmax)
    stars: tuple[TrueStar, ...]  # the brightest first, if the source is nothing but uniform discs; otherwise empty


def write_cases(
    folder: Path, seed: int = 0, splits: Collection[str] = tuple(HALVES), names: Collection[str] = ()
) -> list[Case]:
    """Write the OIFITS and truth of each case, or of those in `names`, into `folder`, and a listing as cases.json."""
    folder.mkdir(parents=True, exist_ok=True)
    cases = [
        write_case(folder, recipe, split, seed)
        for split in splits
        for recipe in HALVES[split]
        if not names or recipe.name in names
    ]
    (folder / "cases.json").write_text(json.dumps([asdict(case) for case in cases], indent=1, default=str))
    return cases


def write_case(folder: Path, recipe: Recipe, split: str, seed: int) -> Case:
    """Draw and observe one source. Its random numbers depend only on `seed` and on its name."""
    name, setup = recipe.name, recipe.setup
    generator = np.random.default_rng([seed, zlib.crc32(name.encode())])
    coverage = of_array(setup.array, np.linspace(*setup.array.band_um, setup.channels) * 1e-6, name)
    element_mas = 1 / coverage.highest_frequency
    grid = Grid(recipe.field * PIXELS_PER_ELEMENT, element_mas / PIXELS_PER_ELEMENT)
    source = recipe.source(Canvas(grid, coverage.wave), Dice(generator, element_mas))
    data = observe(source, coverage, setup.noise, setup.visphi, int(generator.integers(2**31)), setup.faults)
    blocks = list(map(setup.accident, data.blocks)) if setup.accident else data.blocks
    sky, stars = (source.drawn(), source.stars) if isinstance(source, Stars) else (source, ())
    oifits, truth = folder / f"{name}.oifits", folder / f"{name}.truth.fits"
    write_oifits(oifits, data.target, blocks, data.stations)
    write_truth(truth, sky.cube, grid, Planes(sky.wave, *sky.limits), data.target)
    about = recipe.kind, split, setup.label, setup.visphi or "none"
    design = recipe.design == "well covered", recipe.design == "wrong"
    return Case(name, *about, *design, oifits, truth, element_mas / 2, stars)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write the cases of the accuracy benchmark.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--split", choices=list(HALVES), action="append", help="default: both")
    arguments = parser.parse_args()
    written = write_cases(arguments.folder, arguments.seed, arguments.split or tuple(HALVES))
    print(f"{len(written)} cases in {arguments.folder}")
