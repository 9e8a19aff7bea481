"""The bootstrap's SIGMA against the real scatter of reconstructions over repeated draws of the noise.

python -m benchmarks.uncertainty
"""

import tempfile
import tomllib
from pathlib import Path

import numpy as np
from astropy.io import fits

import painter_cli
from painter_cli.grid import Grid
from painter_cli.oifits.write import write_oifits
from painter_cli.products.cube import read_cube
from painter_cli.simulation import scenes
from painter_cli.simulation.canvas import Canvas
from painter_cli.simulation.coverage import ARRAYS, of_array
from painter_cli.simulation.observe import Noise, observe
from painter_cli.solver.registration import register_on

CASES = [
    ("star_ring", "4t", None),
    ("spotted_star", "6t", None),
    ("two_stars", "6t", "offset"),
    ("ellipse", "4t", "offset+delay"),
]


def sigma_over_scatter(
    folder: Path, scene: str, array: str, visphi: str | None, draws: int, channels: int = 4, **config
) -> np.ndarray:
    """The ratio in each pixel on the source, where a plane is above a tenth of its peak.

    The draws are reconstructed with the grid and weights chosen for the first, and aligned on it plane by plane.
    """
    coverage = of_array(ARRAYS[array], np.linspace(*ARRAYS[array].band_um, channels) * 1e-6, scene)
    sky = getattr(scenes, scene)(Canvas(Grid(80, 0.12 / coverage.highest_frequency), coverage.wave))

    def reconstruct(seed: int, settings: dict) -> painter_cli.Result:
        data = observe(sky, coverage, Noise(30, floor=0.003), visphi, seed)
        write_oifits(folder / "draw.oifits", data.target, data.blocks, data.stations)
        return painter_cli.reconstruct(folder / "draw.oifits", settings)

    first = reconstruct(0, config | {"uncertainty": {"samples": draws}})
    first.write(folder / "first.fits", overwrite=True)
    settings = tomllib.loads(read_cube(folder / "first.fits").config) | {"uncertainty": {"samples": 0}}
    cubes = [aligned(reconstruct(seed, settings).cube, first.cube) for seed in range(1, draws + 1)]
    on_source = first.cube > 0.1 * first.cube.max(axis=(1, 2), keepdims=True)
    return fits.getdata(folder / "first.fits", "SIGMA")[on_source] / np.std(cubes, axis=0, ddof=1)[on_source]


def aligned(cube: np.ndarray, reference: np.ndarray) -> np.ndarray:
    overlap = np.fft.irfft2(np.fft.rfft2(reference.sum(axis=0)) * np.fft.rfft2(cube.sum(axis=0)).conj())
    cube = np.roll(cube, np.unravel_index(overlap.argmax(), overlap.shape), axis=(1, 2))
    return register_on(cube, reference, np.eye(len(cube)))


def main() -> None:
    print("| scene | array | VISPHI | median ratio | 16th to 84th percentile |\n|---|---|---|---|---|")
    for scene, array, visphi in CASES:
        with tempfile.TemporaryDirectory() as folder:
            low, median, high = np.percentile(sigma_over_scatter(Path(folder), scene, array, visphi, 16), [16, 50, 84])
        print(f"| {scene} | {array} | {visphi or 'none'} | {median:.2f} | {low:.2f} to {high:.2f} |", flush=True)


if __name__ == "__main__":
    main()
