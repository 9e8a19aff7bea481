"""Whole-process time and peak memory as the planes, pixels or samples grow, and the memory estimate beside them.

    python -m benchmarks.scaling [PLOT.png]

Each run has the default priors and 200 iterations, with no search, and no averaging to hide the samples.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.running import NO_SEARCH, painter, reconstruct, table
from painter_cli.grid import Grid
from painter_cli.oifits.measurements import Block
from painter_cli.oifits.write import write_oifits
from painter_cli.simulation.canvas import Canvas
from painter_cli.simulation.coverage import ARRAYS, of_array
from painter_cli.simulation.observe import Noise, observe
from painter_cli.simulation.scenes import two_stars

# Each run as (planes, side, epochs of 15 baselines), and the quantity that grows tenfold from one to the next.
LADDERS = {
    "planes": ([(5, 128, 13), (50, 128, 13), (500, 128, 13)], lambda planes, side, epochs: planes),
    "pixels a plane": ([(8, 64, 13), (8, 202, 13), (8, 640, 13)], lambda planes, side, epochs: side**2),
    "samples, one plane": ([(1, 128, n) for n in (7, 67, 667, 6667)], lambda planes, side, epochs: 15 * epochs),
}
SETTINGS = (
    *NO_SEARCH,
    "solver.planes=all",
    "image.start=dirac",
    "regularization.tune=false",
    "solver.iterations=200",
    "data.planes=native",
    "data.average=false",
)


def measure(folder: Path, planes: int, side: int, epochs: int) -> tuple[float, float, float]:
    """Seconds, peak MB and estimated MB."""
    coverage = of_array(replace(ARRAYS["6t"], epochs=epochs), np.linspace(1.47e-6, 1.56e-6, planes), "scaling")
    data = observe(two_stars(Canvas(Grid(64, 0.625), coverage.wave)), coverage, Noise(30, 0.002), "offset", 0)
    write_oifits(folder / "obs.oifits", data.target, data.blocks, data.stations)
    run = reconstruct(
        folder / "obs.oifits", folder / "cube.fits", *SETTINGS, f"image.size={side}", f"image.pixel_mas={40 / side}"
    )
    return run.seconds, run.peak_mb, run.number(r"Memory: about (\d+) MB")


def many_files(folder: Path, count: int) -> tuple[float, float]:
    """Seconds and peak MB of a run with no settings, on that many files of one pointing each."""
    coverage = of_array(replace(ARRAYS["4t"], epochs=count), np.linspace(1.5e-6, 1.8e-6, 6), "files")
    data = observe(two_stars(Canvas(Grid(64, 0.625), coverage.wave)), coverage, Noise(30, 0.002), None, 0)
    (folder := folder / str(count)).mkdir()
    for index, date in enumerate(np.unique(data.blocks[0].mjd)):
        own = [replace(block, usable=block.usable & (block.mjd == date)[:, np.newaxis]) for block in data.blocks]
        write_oifits(folder / f"{index}.oifits", data.target, [_used_rows(block) for block in own], data.stations)
    run = painter("reconstruct", *sorted(folder.iterdir()), "-o", folder / "cube.fits")
    return run.seconds, run.peak_mb


def _used_rows(block: Block) -> Block:
    rows = block.usable.any(axis=1)
    arrays = {name: value for name, value in vars(block).items() if isinstance(value, np.ndarray)}
    return replace(block, **{name: value[rows] for name, value in arrays.items() if name not in ("wave", "band")})


def main() -> None:
    figure, rows = Figure(figsize=(10, 3.2), layout="constrained"), []
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), 2, 64, 100)  # compiles the kernels
        for axes, (name, (ladder, quantity)) in zip(figure.subplots(1, 3, sharey=True), LADDERS.items(), strict=True):
            sizes = np.array([quantity(*step) for step in ladder])
            found = np.array([measure(Path(folder), *step) for step in ladder])
            for k, (size, (seconds, peak, estimate)) in enumerate(zip(sizes, found, strict=True)):
                growth = "{:.1f}, {:.1f}".format(*found[k, :2] / found[k - 1, :2]) if k else ""
                rows.append([name, size, f"{seconds:.1f}", f"{peak:.0f}", f"{estimate:.0f}", growth])
            axes.loglog(sizes, found[:, 0], "o-", label="time, s")
            axes.loglog(sizes, found[:, 1] / 100, "s-", label="peak memory, 100 MB")
            axes.loglog(sizes[-2:], found[-2, 0] * sizes[-2:] / sizes[-2], ":", color="grey", label="linear")
            axes.set(xlabel=name)
        few, many = (np.array(many_files(Path(folder), count)) for count in (20, 200))
        for count, found, growth in ((20, few, ""), (200, many, "{:.1f}, {:.1f}".format(*many / few))):
            rows.append(["files, no settings", count, f"{found[0]:.1f}", f"{found[1]:.0f}", "", growth])
    figure.axes[0].legend()
    print(table(["growing", "count", "s", "peak MB", "estimate, MB", "time and memory over the row above"], rows))
    if sys.argv[1:]:
        figure.savefig(sys.argv[1], dpi=90)


if __name__ == "__main__":
    main()
