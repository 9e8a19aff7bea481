"""Simulated data of any size for `benchmarks.release`, and the time and memory of whole runs on ten times as much."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from benchmarks.running import Run, table
from painter_cli.grid import Grid
from painter_cli.oifits.measurements import Block
from painter_cli.oifits.write import write_oifits
from painter_cli.simulation.canvas import Canvas
from painter_cli.simulation.coverage import ARRAYS, Coverage, of_array
from painter_cli.simulation.observe import Noise, observe
from painter_cli.simulation.scenes import binary, star_ring, two_stars

# Each quantity has the argument of `simulate` that sets it, its smaller value, and the settings that keep it from being
# binned away. The other arguments keep their defaults. Each pointing is a file of its own when files are counted.
LADDERS = {
    "planes": ("channels", 24, ("--set=data.planes=native", "--set=solver.planes=all")),
    "samples": ("pointings", 20, ("--set=data.average=false",)),
    "dates": ("nights", 4, ()),
    "files": ("pointings", 7, ()),
}


def simulate(scene: Callable = two_stars, seed: int = 0, channels: int = 6, nights: int = 3, pointings: int = 7):
    """The data of four telescopes in the H band, with that many pointings a night."""
    array = ARRAYS["4t"]
    array = replace(array, configurations=tuple(islice(cycle(array.configurations), nights)), epochs=pointings)
    coverage = of_array(array, np.linspace(1.5e-6, 1.8e-6, channels), f"star{seed}")
    return observe(scene(Canvas(Grid(64, array.field_mas / 64), coverage.wave)), coverage, Noise(30, 0.002), None, seed)


def write_snapshots(folder: Path, count: int) -> None:
    """A survey's files: three pointings in one night, on a pair of stars or a star in a ring."""
    folder.mkdir()
    for seed, scene in zip(range(count), cycle((binary, star_ring))):
        data = simulate(scene, seed, nights=1, pointings=3)
        write_oifits(folder / f"{seed:03}.oifits", data.target, data.blocks, data.stations)


def _write(folder: Path, data: Coverage, by_pointing: bool) -> list[Path]:
    folder.mkdir()
    dates = np.unique(data.blocks[0].mjd)
    for index, own in enumerate(np.split(dates, len(dates) if by_pointing else 1)):
        write_oifits(folder / f"{index}.oifits", data.target, [_on(own, block) for block in data.blocks], data.stations)
    return sorted(folder.iterdir())


def _on(dates: np.ndarray, block: Block) -> Block:
    rows = np.isin(block.mjd, dates)
    arrays = {name: value for name, value in vars(block).items() if isinstance(value, np.ndarray)}
    return replace(block, **{name: value[rows] for name, value in arrays.items() if name not in ("wave", "band")})


def report(reconstruct: Callable[..., Run], scratch: Path, quantities: Sequence[str]) -> None:
    rows = []
    for name in quantities:
        argument, least, settings = LADDERS[name]
        runs, counts = [], []
        for size in (least, 10 * least):
            data = simulate(**{argument: size})
            files = _write(scratch / f"{name}{size}", data, by_pointing=name == "files")
            counts.append({"files": len(files), "samples": data.blocks[0].value.size}.get(name, size))
            runs.append(reconstruct(*files, *settings))
        few, many = runs
        times = f"{few.seconds:.1f}, {many.seconds:.1f}", f"{many.seconds / few.seconds:.1f}"
        memory = f"{few.peak_mb:.0f}, {many.peak_mb:.0f}", f"{many.peak_mb / few.peak_mb:.1f}"
        rows.append([name, "{}, {}".format(*counts), *times, *memory])
    print(table(["growing", "count", "s", "ratio", "peak MB", "ratio"], rows))
