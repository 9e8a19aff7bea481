"""A race against the imager MiRA (`ymira` on PATH, with its NFFT plug-in) in which neither program sees the truth.

    python -m benchmarks.peers FOLDER

FOLDER is one that `benchmarks.models --keep` made. MiRA gets what a careful user could give it from the data alone:

- The field is lambda / Bmin, and the pixel a quarter of lambda / Bmax.
- One grey image is fitted to the V2 and T3PHI of all channels. Their errors are at least 5 % and 1 degree, and rows of
  V2 that lost their fringes are flagged. MiRA cannot fit differential phases.
- The prior is the hyperbolic one, which is total variation relaxed below a tenth of the mean pixel.
- A first image is made from a point, and another from the disc or Gaussian that fits the V2 best. The one with the
  lower chi-square starts a run at each of six weights.
- The image that counts has the largest weight whose chi-square is within 10 % of the least.

Both programs are scored as by `painter compare`. MiRA's CPU seconds are those of all its runs on an image.
"""

import argparse
import math
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy.special import j1

from benchmarks.accuracy import geometric_mean
from benchmarks.running import run, score, table
from painter_cli.arrays import Complexes, Floats
from painter_cli.grid import MAS, Grid
from painter_cli.inputs.image_file import read_image
from painter_cli.simulation.compare import Picture, compare

# These settings were chosen on the project's own scenes, made grey.
PIXELS_PER_ELEMENT = 4
V2_FLOOR, T3PHI_FLOOR_DEG = 0.05, 1.0
LOST_BELOW = 0.6  # A row with less than this share of the expected V2 has lost its fringes.
FIRST_WEIGHTS, WEIGHTS = (1e4, 1e3), (3e4, 1e4, 3e3, 1e3, 3e2, 1e2)
EVALUATIONS = 400
CHI2_MARGIN = 1.1


@dataclass(frozen=True)
class Trial:
    image: Floats  # (y, x)
    chi2: float
    cpu_seconds: float


@dataclass(frozen=True)
class Result:
    weight: float
    chi2: float
    error: float
    least_error: float  # This is the error at the weight that the truth would choose.
    cpu_seconds: float


def race(oifits: Path) -> Result:
    """Image one file with MiRA. The truth is opened only after the weight is chosen."""
    with fits.open(oifits, memmap=False) as hdus:
        vis2, t3, wave = hdus["OI_VIS2"].data, hdus["OI_T3"].data, hdus["OI_WAVELENGTH"].data["EFF_WAVE"]
        vis2["VIS2ERR"] = np.maximum(vis2["VIS2ERR"], V2_FLOOR * vis2["VIS2DATA"])
        t3["T3PHIERR"] = np.maximum(t3["T3PHIERR"], T3PHI_FLOOR_DEG)
        uv = np.outer(vis2["UCOORD"] + 1j * vis2["VCOORD"], MAS / wave.astype(float))  # The unit is cycles/mas.
        pixel_mas = 1 / (PIXELS_PER_ELEMENT * abs(uv).max())
        grid = Grid(2 * math.ceil(0.5 / (abs(uv).min() * pixel_mas)), pixel_mas)

        # A row that is low beside its neighbours stays flagged only if the first image also expects more of it.
        level, given = vis2["VIS2DATA"].mean(axis=1), vis2["FLAG"].copy()
        suspect = level < LOST_BELOW * _level_of_neighbours(level, uv[:, 0])
        vis2["FLAG"][suspect] = True
        point = np.outer(grid.north == 0, grid.east == 0).astype(float)
        fitted = _disc_or_gaussian(vis2["VIS2DATA"][~vis2["FLAG"]], abs(uv[~vis2["FLAG"]]), grid)
        firsts = []
        for start in (point, fitted):
            for weight in FIRST_WEIGHTS:
                firsts.append(_mira(hdus, start, grid, weight))
                start = firsts[-1].image
        start = min(firsts, key=lambda trial: trial.chi2).image
        lost = suspect & (level < LOST_BELOW * _v2(start, uv, grid).mean(axis=1))
        vis2["FLAG"] = given | lost[:, np.newaxis]
        trials = {weight: _mira(hdus, start, grid, weight) for weight in WEIGHTS}

    limit = CHI2_MARGIN * min(trial.chi2 for trial in trials.values())
    chosen = max(weight for weight, trial in trials.items() if trial.chi2 <= limit)
    known = read_image(oifits.with_suffix(".truth.fits"))
    truth, beam_mas = Picture(known.data, known.east, known.north, known.wave), 0.5 / abs(uv).max()
    errors = {
        weight: compare(Picture(trial.image[np.newaxis], grid.east, grid.north), truth, beam_mas).error
        for weight, trial in trials.items()
    }
    cpu_seconds = sum(trial.cpu_seconds for trial in (*firsts, *trials.values()))
    return Result(chosen, trials[chosen].chi2, errors[chosen], min(errors.values()), cpu_seconds)


def _level_of_neighbours(level: Floats, uv: Complexes) -> Floats:
    """For each row, the second lowest level among the four rows that are nearest to it in the uv plane."""
    distance = np.minimum(abs(uv - uv[:, np.newaxis]), abs(uv + uv[:, np.newaxis]))
    return np.sort(level[distance.argsort(axis=1)[:, 1:5]], axis=1)[:, 1]


def _v2(image: Floats, uv: Complexes, grid: Grid) -> Floats:
    across, down = (
        np.exp(2j * np.pi * np.multiply.outer(*axis)) for axis in ((uv.real, grid.east), (uv.imag, grid.north))
    )
    return abs(((down @ image) * across).sum(axis=-1) / image.sum()) ** 2


def _disc_or_gaussian(v2: Floats, frequency: Floats, grid: Grid) -> Floats:
    """The uniform disc or the Gaussian, of any width in the field, that is nearest to the square roots of the V2."""
    widths = np.geomspace(2 * grid.pixel_mas, grid.field_mas, 200)
    x = np.pi * np.outer(widths, frequency)
    models = np.array([abs(2 * j1(x) / x), np.exp(-(x**2) / (4 * np.log(2)))])
    misfit = ((models - np.sqrt(v2.clip(0))) ** 2).sum(axis=-1)
    is_gaussian, width = np.unravel_index(misfit.argmin(), misfit.shape)
    radius = 2 * np.hypot(grid.east, grid.north[:, np.newaxis]) / widths[width]
    return 0.5 ** (radius**2) if is_gaussian else (radius <= 1).astype(float)


def _mira(hdus: fits.HDUList, start: Floats, grid: Grid, weight: float) -> Trial:
    header = fits.Header()
    for axis, kind, step in ((1, "RA---TAN", -grid.pixel_mas), (2, "DEC--TAN", grid.pixel_mas)):
        cards = {"CTYPE": kind, "CUNIT": "mas", "CDELT": step, "CRPIX": grid.size // 2 + 1.0, "CRVAL": 0.0}
        header.update({f"{key}{axis}": value for key, value in cards.items()})
    options = (
        "-use_vis=none -use_vis2=all -use_t3=phi -xform=nfft -flux=1 -min=0 -xtol=0 "
        f"-regul=hyperbolic -tau={0.1 / grid.size**2:g} -mu={weight:g} -maxeval={EVALUATIONS}"
    )
    with tempfile.TemporaryDirectory() as folder:
        data, initial, result = (f"{folder}/{name}.fits" for name in ("data", "initial", "result"))
        hdus.writeto(data)
        fits.writeto(initial, start / start.sum(), header)
        done = run(["ymira", *options.split(), f"-initial={initial}", data, result])
        chi2 = fits.getval(result, "CHISQ", "IMAGE-OI OUTPUT PARAM")
        return Trial(np.array(fits.getdata(result), float).squeeze(), chi2, done.cpu_seconds)


def report(results: dict[str, Result], ours: dict[str, float]) -> str:
    """The table and the geometric means. `ours` holds painter's error on each image that has a cube."""
    rows: list[list[object]] = [
        [
            name,
            f"{r.weight:g}",
            f"{r.chi2:.2f}",
            f"{r.cpu_seconds:.1f}",
            f"{r.error:.3f}",
            f"{ours[name]:.3f}" if name in ours else "",
        ]
        for name, r in results.items()
    ]
    seconds, error, least = (
        geometric_mean([getattr(result, name) for result in results.values()])
        for name in ("cpu_seconds", "error", "least_error")
    )
    own = f"{geometric_mean(list(ours.values())):.3f}" if len(ours) == len(results) else ""
    rows.append(["geometric mean", "", "", f"{seconds:.1f}", f"{error:.3f}", own])
    lines = [
        table(
            ["image", "MiRA's weight", "MiRA's chi-square", "MiRA's CPU, s", "MiRA's error", "painter's error"], rows
        ),
        f"With its weight chosen against the truth, MiRA's error is {least:.3f} (geometric mean).",
    ]
    if ours:
        ratios = [error / results[name].error for name, error in ours.items()]
        lines.append(
            f"On the {len(ratios)} images with a cube, painter's error is {geometric_mean(ratios):.2f} times MiRA's "
            f"(geometric mean), and is the lower on {sum(ratio < 1 for ratio in ratios)}."
        )
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    folder = parser.parse_args().folder
    if not shutil.which("ymira"):
        parser.error("MiRA's command, ymira, is not on PATH")
    paths = [path for path in sorted(folder.glob("*.oifits")) if path.with_suffix(".truth.fits").exists()]
    if not paths:
        parser.error(f"{folder}: holds no NAME.oifits with a NAME.truth.fits beside it")
    ours = {
        path.stem: score(cube, path.with_suffix(".truth.fits")).error
        for path in paths
        if (cube := path.with_suffix(".cube.fits")).exists()
    }
    print(report({path.stem: race(path) for path in paths}, ours))


if __name__ == "__main__":
    main()
