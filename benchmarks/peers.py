"""Error against whole-process time for two other imagers: SQUEEZE (`squeeze`) and MiRA (`ymira`), where on PATH.

    python -m benchmarks.peers OBS.oifits TRUTH.fits [--peer NAME] [--budgets N ...] [--strength X] [--json]

The file must be tidy, as `baseline.read` says. The terms favour the peers, which get from the truth what painter has to
find for itself:

- The field is just wide enough for the source, at three pixels to lambda / (2 Bmax).
- The start is the truth's mean plane, blurred to lambda / Bmax.
- The prior is total variation, whose weight in units of the data's noise scale was chosen against the truth.
- Each plane is aligned on the truth by itself before it is scored.

Both fit V2 and T3PHI, and neither VISPHI. Each budget is a run of its own, from the start.

MiRA runs a process for each channel, as many at once as there are cores, with the NFFT (so it needs its ynfft plug-in).
Its total variation is the hyperbolic prior, relaxed below a tenth of the mean pixel.

SQUEEZE runs one chain, and so one core, on the whole cube, with 800 elements a plane and its spectral prior (-ts). It
starts cool (-ct) so as to keep its start, and 0.001 is added to the V2 errors, since whole elements cannot fit a null
more finely. Its image is the mean of the chain's last part.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

from benchmarks import baseline
from painter_cli.grid import Grid
from painter_cli.inputs.image_file import read_image
from painter_cli.runtime.machine import available_cpus
from painter_cli.simulation.compare import Picture, compare

PIXELS_PER_BEAM = 3


@dataclass(frozen=True)
class Run:
    peer: str
    iterations: float  # made, for each plane; MiRA may converge inside its budget
    seconds: float  # wall time of the whole process, or processes
    cpu_seconds: float
    error: float
    chromatic_error: float | None
    mse_db: float


@dataclass(frozen=True)
class Job:
    oifits: Path
    folder: Path  # scratch, which holds start.fits
    grid: Grid
    wave: np.ndarray  # (channel,), m, increasing
    samples: int  # in all channels
    noise_scale: float

    @property
    def edges(self) -> np.ndarray:
        """(channel, 2): limits in m that hold each channel alone."""
        edges = np.array([0.99 * self.wave[0], *(self.wave[1:] + self.wave[:-1]) / 2, 1.01 * self.wave[-1]])
        return np.column_stack([edges[:-1], edges[1:]])


@dataclass(frozen=True)
class Peer:
    program: str
    commands: Callable[[Job, int, float], list[list[str]]]  # command k writes k.fits
    budgets: Callable[[Job], list[int]]
    strength: float  # weight of total variation, in noise scales


def _mira_commands(job: Job, iterations: int, weight: float) -> list[list[str]]:
    common = (
        "-use_vis=none -use_vis2=all -use_t3=phi -xform=nfft -smearingfunction=none -flux=1 -min=0 -initial=start.fits "
        f"-regul=hyperbolic -mu={2 * weight:g} -tau={0.1 / job.grid.size**2:g} -maxiter={iterations} -overwrite"
    )
    return [
        [*common.split(), f"-wavemin={low:.9e}m", f"-wavemax={high:.9e}m", str(job.oifits), f"{channel}.fits"]
        for channel, (low, high) in enumerate(job.edges)
    ]


def _squeeze_commands(job: Job, iterations: int, weight: float) -> list[list[str]]:
    channels = [f"{channel} {low:.9e} {high:.9e}" for channel, (low, high) in enumerate(job.edges)]
    options = (
        f"-w {job.grid.size} -s {job.grid.pixel_mas:.9g} -wavchan {' '.join(channels)} -novis -not3amp -nobws -quiet "
        f"-i start.fits -tv {weight:g} -ts 3 -e 800 -ct 10 -v2a 1e-3 -n {iterations} -d {iterations // 2} -o 0.fits"
    )
    return [[str(job.oifits), *options.split()]]


def _squeeze_budgets(job: Job) -> list[int]:
    """An iteration moves each element of each plane, and each move visits all the data. The last run takes a minute."""
    most = int(np.clip(3.6e6 / (len(job.wave) * job.samples), 36, 600))
    return [most // 9, most // 3, most]


PEERS = {
    "MiRA": Peer("ymira", _mira_commands, lambda job: [30, 100, 300, 1000], 0.3),
    "SQUEEZE": Peer("squeeze", _squeeze_commands, _squeeze_budgets, 0.1),
}


def time_peers(
    oifits: Path,
    truth: Path,
    peers: Sequence[str] = tuple(PEERS),
    budgets: Sequence[int] | None = None,
    strength: float | None = None,
) -> dict[str, list[Run]]:
    """Runs at rising budgets for each of `peers` that is on PATH. `budgets` and `strength` replace each one's own."""
    image = read_image(truth)
    known = Picture(image.data, image.east, image.north, image.wave)
    data = baseline.read(oifits, pixel_mas=1.0)
    beam_mas = 0.5 / np.linalg.norm(data.frequency, axis=-1).max()
    wave = np.sort(fits.getdata(oifits, "OI_WAVELENGTH")["EFF_WAVE"].astype(float))
    with tempfile.TemporaryDirectory() as folder:
        grid = write_start(Path(folder) / "start.fits", known, beam_mas)
        job = Job(oifits.resolve(), Path(folder), grid, wave, data.v2.size, baseline.noise_scale(data))
        return {
            name: [_run(name, job, budget, strength, known, beam_mas) for budget in budgets or PEERS[name].budgets(job)]
            for name in peers
            if shutil.which(PEERS[name].program)
        }


def seconds_per_iteration(runs: Sequence[Run]) -> float:
    """Wall time of one iteration over all planes, without the fixed cost: the slope from the first run to the last."""
    extra = runs[-1].iterations - runs[0].iterations
    return (runs[-1].seconds - runs[0].seconds) / extra if extra else runs[0].seconds / runs[0].iterations


def write_start(path: Path, truth: Picture, beam_mas: float) -> Grid:
    """Write the blurred mean plane on a grid that is centred on its centroid and holds 99.9 % of the source."""
    mean = truth.data.mean(axis=0)
    east, north = np.meshgrid(truth.east, truth.north)
    centre = float(np.average(east, weights=mean)), float(np.average(north, weights=mean))
    reach = np.maximum(abs(east - centre[0]), abs(north - centre[1]))
    half = np.quantile(reach, 0.999, weights=mean, method="inverted_cdf") + beam_mas
    pixel_mas = beam_mas / PIXELS_PER_BEAM
    grid = Grid(2 * int(np.ceil(half / pixel_mas)), pixel_mas, centre)
    down, across = (
        0.5 ** ((np.subtract.outer(new, old) / beam_mas) ** 2)
        for new, old in ((grid.north, truth.north), (grid.east, truth.east))
    )
    start = down @ mean @ across.T
    header = fits.Header({"SCALE": pixel_mas})
    for axis, kind, step in ((1, "RA---TAN", -pixel_mas), (2, "DEC--TAN", pixel_mas)):
        cards = {"CTYPE": kind, "CUNIT": "mas", "CDELT": step, "CRPIX": grid.size // 2 + 1.0, "CRVAL": 0.0}
        header.update({f"{key}{axis}": value for key, value in cards.items()})
    fits.writeto(path, start / start.sum(), header)
    return grid


def _run(name: str, job: Job, budget: int, strength: float | None, truth: Picture, beam_mas: float) -> Run:
    peer = PEERS[name]
    commands = peer.commands(job, budget, (peer.strength if strength is None else strength) * job.noise_scale)
    outputs = [job.folder / f"{index}.fits" for index in range(len(commands))]

    def call(arguments: list[str], output: Path) -> None:
        output.unlink(missing_ok=True)
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        done = subprocess.run([peer.program, *arguments], cwd=job.folder, env=environment, capture_output=True)
        if not output.exists():
            raise RuntimeError(
                f"{name} wrote no image:\n{(done.stdout + done.stderr).decode(errors='replace')[-2000:]}"
            )

    cpu, began = _children_cpu(), time.perf_counter()
    with ThreadPoolExecutor(available_cpus()) as pool:
        list(pool.map(call, commands, outputs))
    seconds, cpu = time.perf_counter() - began, _children_cpu() - cpu

    cube = np.concatenate([np.array(fits.getdata(output), float, ndmin=3) for output in outputs])
    scores = compare(Picture(cube, job.grid.east, job.grid.north, job.wave), truth, beam_mas, each_plane=True)
    iterations = float(np.mean([_iterations(output) for output in outputs]))
    return Run(name, iterations, seconds, cpu, scores.error, scores.chromatic_error, scores.mse_db)


def _iterations(path: Path) -> int:
    with fits.open(path) as hdus:
        return next(hdu.header["NITER"] for hdu in hdus if "NITER" in hdu.header)


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def table(results: dict[str, list[Run]]) -> str:
    lines = ["| peer | iterations | wall, s | CPU, s | error | chromatic error | MSE, dB |", "|---" * 7 + "|"]
    for run in (run for runs in results.values() for run in runs):
        chromatic = "" if run.chromatic_error is None else f"{run.chromatic_error:.3f}"
        lines.append(
            f"| {run.peer} | {run.iterations:.0f} | {run.seconds:.1f} | {run.cpu_seconds:.1f} | {run.error:.3f} "
            f"| {chromatic} | {run.mse_db:.1f} |"
        )
    speeds = [f"{name}: {1e3 * seconds_per_iteration(runs):.1f} ms an iteration" for name, runs in results.items()]
    return "\n".join([*lines, "", *speeds])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("oifits", type=Path)
    parser.add_argument("truth", type=Path)
    parser.add_argument("--peer", choices=PEERS, action="append", help="default: all")
    parser.add_argument("--budgets", type=int, nargs="+", help="iterations of each run")
    parser.add_argument("--strength", type=float, help="weight of total variation, in noise scales")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    names = arguments.peer or list(PEERS)
    results = time_peers(arguments.oifits, arguments.truth, names, arguments.budgets, arguments.strength)
    if not results:
        raise SystemExit(f"not on PATH: {', '.join(PEERS[name].program for name in names)}")
    as_lists = {name: [asdict(run) for run in runs] for name, runs in results.items()}
    print(json.dumps(as_lists) if arguments.json else table(results))


if __name__ == "__main__":
    main()
