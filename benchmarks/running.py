"""The real command, run and measured as a whole process."""

import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from painter_cli.inputs.image_file import read_image
from painter_cli.products.cube import read_cube
from painter_cli.simulation.compare import Comparison, Picture, compare

NO_SEARCH = ("calibration.learn=false", "output.sources=false")  # with a given start and fixed weights


@dataclass(frozen=True)
class Run:
    seconds: float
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
        seconds, kilobytes = map(float, figures.read().split())
    return Run(seconds, kilobytes * 1.024e-3, done.stderr)


_MEASURE = """
import os, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as figures:
    print(time.perf_counter() - began, usage.ru_maxrss, file=figures)
sys.exit(status != 0)
"""


def painter(*arguments: object) -> Run:
    return run([sys.executable, "-m", "painter_cli", *map(str, arguments)])


def reconstruct(oifits: Path, cube: Path, *settings: str, flags: tuple[object, ...] = ()) -> Run:
    return painter("reconstruct", oifits, "-o", cube, "--overwrite", *flags, *(f"--set={item}" for item in settings))


def score(cube: Path, truth: Path) -> Comparison:
    """As `painter compare` does."""
    highest = max(abs(fit.frequency @ (1, 1j)).max() for fit in read_cube(cube).fit.values())
    result, known = (
        Picture(image.data, image.east, image.north, image.wave) for image in map(read_image, (cube, truth))
    )
    return compare(result, known, 0.5 / highest)


def table(headings: list[str], rows: list[list[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
