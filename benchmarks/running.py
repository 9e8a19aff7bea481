"""The real command, run and measured as a whole process."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from painter_cli.inputs.image_file import read_image
from painter_cli.products.cube import read_cube
from painter_cli.simulation.compare import Comparison, Picture, compare

THIS_PAINTER = (sys.executable, "-m", "painter_cli")
NO_SEARCH = ("calibration.learn=false", "output.sources=false")  # with a given start and fixed weights


@dataclass(frozen=True)
class Run:
    seconds: float
    cpu_seconds: float
    peak_mb: float
    said: str  # on stderr

    def number(self, pattern: str) -> float:
        """The number in the log that the group in `pattern` matches."""
        return float(re.findall(pattern, self.said)[-1])


def run(command: list[str]) -> Run:
    """Runs under a small parent, because a child's peak memory starts from that of the process that spawned it."""
    with tempfile.NamedTemporaryFile("r") as figures:
        done = subprocess.run(
            [sys.executable, "-S", "-c", _MEASURE, figures.name, *command], capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
        seconds, cpu_seconds, kilobytes = map(float, figures.read().split())
    return Run(seconds, cpu_seconds, kilobytes * 1.024e-3, done.stderr)


_MEASURE = """
import os, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as figures:
    print(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=figures)
sys.exit(status != 0)
"""


def painter(*arguments: object, command: Sequence[str] = THIS_PAINTER) -> Run:
    return run([*command, *map(str, arguments)])


def reconstruct(
    oifits: Path, cube: Path, *settings: str, flags: tuple[object, ...] = (), command: Sequence[str] = THIS_PAINTER
) -> Run:
    options = *flags, *(f"--set={item}" for item in settings)
    return painter("reconstruct", oifits, "-o", cube, "--overwrite", *options, command=command)


def score(cube: Path, truth: Path, of_means: bool = False) -> Comparison:
    """Score a cube as `painter compare` does. With `of_means`, only the means of the planes are compared."""
    highest = max(abs(fit.frequency @ (1, 1j)).max() for fit in read_cube(cube).fit.values())
    result, known = (
        Picture(image.data, image.east, image.north, image.wave) for image in map(read_image, (cube, truth))
    )
    if of_means:
        result, known = _mean_image(result), _mean_image(known)
    return compare(result, known, 0.5 / highest)


def _mean_image(cube: Picture) -> Picture:
    planes = cube.data / cube.data.sum(axis=(1, 2), keepdims=True)
    return Picture(planes.mean(axis=0, keepdims=True), cube.east, cube.north)


def table(headings: list[str], rows: list[list[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
