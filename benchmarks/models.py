"""The default run on model images that other people made, which shows whether the defaults have learned our scenes.

    python -m benchmarks.models FOLDER [--keep DIR] [--painter COMMAND]

Each FITS image in FOLDER is scaled by one rule, whatever its header says: the circle round its centre of light that
holds 80 % of its flux becomes 4 resolution elements across. The planes of a cube are spread evenly over the band.
In the order of their names, the images are observed in turn by PIONIER, MIRC-X, GRAVITY and MATISSE, with full
coverage and the usual calibration faults. The figures are fair only for images that have shaped no choice.
"""

import argparse
import shlex
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

import numpy as np
from astropy.io import fits

from benchmarks.accuracy import Outcome, failures, geometric_mean, measure_all, named, stated_errors
from benchmarks.cases.dice import Dice
from benchmarks.cases.plan import Recipe
from benchmarks.cases.setups import GRAVITY, MATISSE, MIRCX, PIONIER
from benchmarks.running import THIS_PAINTER
from benchmarks.scenes import Case, write_case
from painter_cli.arrays import Floats
from painter_cli.errors import InputError
from painter_cli.simulation.canvas import Canvas, Scene

SETUPS = PIONIER, MIRCX, GRAVITY, MATISSE
SUFFIXES = ".fits", ".fits.gz"

# These lengths are in resolution elements, lambda / Bmax at the short end of the band.
ENCLOSED_FLUX, ENCLOSING_DIAMETER = 0.8, 4.0  # This gives the sizes of the benchmark's own resolved stars and rings.
LARGEST_PIXEL = 0.25  # An image is magnified no further, so that a star of one pixel stays unresolved.
FIELD, FADING = 16, 2.0  # The image fades to 0 over the outer part of the circle that fits in the field.

WRONG_ERROR, RIGHT_ERROR = 0.15, 0.07  # A cube above the first must not be good, and one below the second should be.


@dataclass(frozen=True)
class Model:
    """An outside image as a source of the benchmark."""

    planes: Floats  # (plane, y, x), each summing to 1

    @classmethod
    def read(cls, path: Path) -> "Model":
        """The first image or cube in the file. Pixels that are negative or not finite become 0."""
        try:
            with fits.open(path) as hdus:
                data = next((np.array(hdu.data, float) for hdu in hdus if hdu.is_image and hdu.size), np.empty(0))
        except OSError as error:
            raise InputError(f"{path}: cannot be read as FITS: {error}") from error
        if data.squeeze().ndim not in (2, 3):
            raise InputError(f"{path}: holds no image (y, x) or cube (wavelength, y, x)")
        planes = np.array(np.where(np.isfinite(data) & (data > 0), data, 0).squeeze(), ndmin=3)
        flux = planes.sum(axis=(1, 2), keepdims=True)
        if not flux.all():
            raise InputError(f"{path}: a plane holds no positive flux")
        return cls(planes / flux)

    def __call__(self, canvas: Canvas, dice: Dice) -> Scene:
        """The image, centred and scaled by the rule, on the pixels and wavelengths of `canvas`."""
        mean = self.planes.mean(axis=0)
        rows, columns = (np.arange(len(flux)) - flux @ np.arange(len(flux)) for flux in (mean.sum(1), mean.sum(0)))
        diameter = 2 * _enclosing_radius(mean, np.hypot(rows[:, np.newaxis], columns))
        scale = ENCLOSING_DIAMETER / max(diameter, ENCLOSING_DIAMETER / LARGEST_PIXEL)

        edges = (np.arange(canvas.grid.size + 1) - canvas.grid.size / 2) * canvas.grid.pixel_mas / dice.element_mas
        planes = _overlaps(edges / scale, rows) @ self.planes @ _overlaps(edges / scale, columns).T
        centres = (edges[1:] + edges[:-1]) / 2
        inside = np.clip((edges[-1] - np.hypot(centres[:, np.newaxis], centres)) / FADING, 0, 1)

        places = (canvas.colour + 1) / 2 * (len(planes) - 1)
        weights = np.maximum(1 - np.abs(places[:, np.newaxis] - np.arange(len(planes))), 0)
        return canvas.scene(list(np.tensordot(weights, planes * np.sin(np.pi / 2 * inside) ** 2, 1)))


def _enclosing_radius(image: Floats, radius: Floats) -> float:
    order = np.argsort(radius, axis=None)
    return float(radius.ravel()[order][np.searchsorted(np.cumsum(image.ravel()[order]), ENCLOSED_FLUX)])


def _overlaps(edges: Floats, centres: Floats) -> Floats:
    """(new, old): the share of each old pixel, of unit width, that lies between each pair of the new `edges`."""
    return np.diff(np.clip(edges[:, np.newaxis] - centres + 0.5, 0, 1), axis=0)


def write_models(images: Path, folder: Path) -> list[Case]:
    """Write the OIFITS and the truth of each image in `images` into `folder`."""
    paths = sorted(path for path in images.glob("*") if path.name.endswith(SUFFIXES))
    if not paths:
        raise InputError(f"{images}: is not a folder with files that end in {' or '.join(SUFFIXES)}")
    if folder.resolve() == images.resolve():
        raise InputError(f"{folder}: holds the images, so the truths and cubes need another folder")
    names = [path.name.removesuffix(".gz").removesuffix(".fits") for path in paths]
    if len(set(names)) < len(names):
        raise InputError(f"{images}: holds an image both compressed and not, under one name")
    folder.mkdir(parents=True, exist_ok=True)
    return [
        write_case(folder, Recipe(name, Model.read(path), setup, "well covered", "model", FIELD), "models", seed=0)
        for name, path, setup in zip(names, paths, cycle(SETUPS))
    ]


def summary(outcomes: Sequence[Outcome]) -> Iterator[str]:
    if scored := [outcome for outcome in outcomes if outcome.quality != "failed"]:
        errors = [outcome.error for outcome in scored]
        yield (
            f"The error of {len(scored)} cubes is {geometric_mean(errors):.3f} (geometric mean), from "
            f"{min(errors):.3f} to {max(errors):.3f}."
        )
    wrong = [outcome for outcome in scored if outcome.error > WRONG_ERROR]
    passed = [outcome for outcome in wrong if outcome.quality == "good"]
    yield f"Of {len(wrong)} cubes with an error over {WRONG_ERROR}, {len(passed)} are good{named(passed)}."
    right = [outcome for outcome in scored if outcome.error < RIGHT_ERROR]
    good = sum(outcome.quality == "good" for outcome in right)
    yield f"Of {len(right)} cubes with an error under {RIGHT_ERROR}, {good} are good."
    yield from stated_errors(scored, "cubes")
    yield from failures(outcomes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the data, truths, cubes and logs here")
    parser.add_argument(
        "--painter", type=shlex.split, default=THIS_PAINTER, metavar="COMMAND", help="run this, such as another release"
    )
    arguments = parser.parse_args()
    if not (arguments.painter and shutil.which(arguments.painter[0])):
        parser.error(f"--painter: there is no command '{shlex.join(arguments.painter)}'")
    with tempfile.TemporaryDirectory() as scratch:
        try:
            cases = write_models(arguments.folder, arguments.keep or Path(scratch))
        except InputError as error:
            parser.error(str(error))
        outcomes = measure_all(cases, command=arguments.painter)
    print("", *summary(outcomes), sep="\n")


if __name__ == "__main__":
    main()
