"""Known solutions for the tests of the products."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from painter_cli.assessment.beam import Beam
from painter_cli.grid import Grid
from painter_cli.oifits.measurements import Block, InputFile, Observation, Spectrum, Target
from painter_cli.planes import Planes
from painter_cli.products.result import FitPoints, Solution


def even_planes(low_um, high_um, count):
    edges = np.linspace(low_um, high_um, count + 1) * 1e-6
    return Planes((edges[1:] + edges[:-1]) / 2, edges[:-1], edges[1:])


def spot(grid, east, north, sigma):
    """A round Gaussian of unit flux."""
    image = np.exp(-((grid.east - east) ** 2 + (grid.north[:, np.newaxis] - north) ** 2) / (2 * sigma**2))
    return image / image.sum()


def fit_points(count, planes, seed=0):
    rng = np.random.default_rng(seed)
    model = rng.uniform(0, 1, count)
    frequency = rng.uniform(-0.3, 0.3, (count, 2))
    return FitPoints(np.resize(planes.wave, count), frequency, rng.normal(model, 0.02), np.full(count, 0.02), model)


def binary(count=4, size=32, **changes):
    """A star, and to its North-East a companion that brightens with wavelength from a share of 0.2 to 0.4."""
    grid, planes = changes.pop("grid", Grid(size, 16 / size)), even_planes(2.0, 2.4, count)
    share = np.linspace(0.2, 0.4, count).reshape(-1, 1, 1)
    steps = np.arange(10.0, 110, 10)
    solution = Solution(
        cube=((1 - share) * spot(grid, 0, 0, 0.6) + share * spot(grid, 5, 3, 0.6)).astype(np.float32),
        grid=grid,
        planes=planes,
        target=Target("HD 1", 83.8, -5.4),
        files=(InputFile(Path("/data/obs.oifits"), "ab" * 32),),
        config='[image]\nsize = 32\n\n[solver]\ntransform = "dft"\n',
        iterations=100,
        history={
            "iteration": steps,
            "chi2_v2": 1 + 500 / steps**2,
            "chi2_t3phi": 1 + 50 / steps,
            "chi2_visphi": steps * np.nan,
            "primal": 1 / steps,
            "dual": 2 / steps,
        },
        chi2={"v2": 1.05, "t3phi": 1.5},
        fit={"v2": fit_points(200, planes), "t3phi": fit_points(120, planes, 1)},
        beam=Beam(2.0, 1.2, 30.0),
        faults=(),
        warnings=(),
    )
    return replace(solution, **changes)


SURE, DOUBTFUL = (5, 3), (-6, -4)


def with_draws():
    """A star, a companion at SURE with 0.2 +- 0.02 of the flux, and one at DOUBTFUL with 0.1 +- 0.05.

    The draws also differ from pixel to pixel, by far more than that, in a pattern that a blur removes.
    """
    grid = Grid(48, 0.5)
    star, sure, doubtful = (spot(grid, *place, 0.6) for place in ((0, 0), SURE, DOUBTFUL))
    one, other = (np.resize(signs, (24, 1, 1)) * np.sqrt(23 / 24) for signs in ([1, -1], [1, 1, -1, -1]))
    image, chequer = 0.7 * star + 0.2 * sure + 0.1 * doubtful, (-1) ** np.indices((48, 48)).sum(axis=0)
    draws = image + 0.05 * one * (doubtful - star) + 0.02 * other * (sure - star) + 2 * one * chequer * sure
    return binary(grid=grid, cube=np.tile(image, (4, 1, 1)), draws=draws, image_error=0.07)


def star_in_ring(apart=True):
    """A star of one pixel at 2 mas East with 70 % of the flux, in a ring of radius 4 mas, on a field of 48 mas."""
    grid = Grid(96, 0.5)
    ring = np.exp(-((np.hypot(grid.east - 2, grid.north[:, np.newaxis]) - 4) ** 2) / 0.5)
    around = np.tile(0.3 * ring / ring.sum(), (4, 1, 1)).astype(np.float32)
    cube = (around + 0.7 * spot(grid, 2, 0, 0.05)).astype(np.float32)
    parts = {"surroundings": around, "fractions": {"POINT_FRACTION": np.full(4, 0.7)}} if apart else {}
    return binary(grid=grid, cube=cube, **parts)


def two_sources():
    """The table SOURCES of `binary` on its default grid."""
    numbers = {"EAST": [0, 5.01234], "EAST_ERR": [np.nan, 0.0123], "FRACTION": [0.7, 0.3], "SKEW": [np.nan] * 2}
    numbers |= {"X": [17, 7], "Y": [17, 23]}
    return {"KIND": np.array(["star", "star"])} | {name: np.array(values, float) for name, values in numbers.items()}


def moving_pair(**changes):
    """A star, a faint halo, and a companion (source 3) that passes (6, 0), (5, 3) and (2, 5) on three nights."""
    east, north, same = np.array([6.0, 5, 2]), np.array([0.0, 3, 5]), np.ones(3)
    places = {"EAST": east, "EAST_ERR": 0.02 * same, "NORTH": north, "NORTH_ERR": 0.01 * same}
    places |= {"EAST_NORTH_CORR": np.array([0, 0.8, -0.5]), "SEPARATION": np.hypot(east, north)}
    places |= {"SEPARATION_ERR": 0.015 * same, "ANGLE": np.degrees(np.arctan2(east, north)), "ANGLE_ERR": 0.2 * same}
    sources = {"KIND": np.array(["star", "gaussian", "star"]), "FRACTION": np.array([0.6, 0.25, 0.15])}
    sources |= {"FRACTION_ERR": 0.01 * same, "DIAMETER": np.array([1, 8, 0.1]), "DIAMETER_ERR": 0.1 * same}
    sources |= {"RATIO": sources["FRACTION"] / 0.6, "RATIO_ERR": 0.01 * same}
    sources |= {name: np.array([0, 0.03, column[1]]) for name, column in places.items()}
    epochs = {"MJD": np.array([60000.125, 60001.25, 60003.5]), "SOURCE": np.full(3, 3)} | places
    return binary(**{"sources": sources, "epochs": epochs, "variable": True, "shown_mjd": 60001.25} | changes)


def observation(*spectra, kind="visphi"):
    """What `plan_extras` looks at: the spectra, and whether there are differential phases."""
    one = np.ones((1, 1))
    block = Block(kind, "X", one, one, one > 0, one[0], one[0], np.ones((1, 1, 2)), one[0], 0, 1, np.arange(1))
    return Observation(Target("HD 1", 0, 0), (), (block,), spectra)


def outflow(count=21, strength=1.0):
    """A reddening star, a clump 4 mas East of it at +150 km/s and one 3 mas South at -100 km/s, about 2.166 um.

    Returns the solution, its spectrum and the cube of the line alone.
    """
    solution, planes = binary(count), even_planes(2.161, 2.171, count)
    speed = ((planes.wave / 2.166e-6 - 1) * 299792.458).reshape(-1, 1, 1)
    clumps = [(150, spot(solution.grid, 4, 0, 0.6)), (-100, spot(solution.grid, 0, -3, 0.6))]
    line = strength * sum(np.exp(-(((speed - centre) / 60) ** 2) / 2) * image for centre, image in clumps)
    cube = (2 + speed / 5000) * spot(solution.grid, 0, 0, 0.6) + line
    flux = cube.sum(axis=(1, 2))
    solution = replace(solution, cube=(cube / flux.reshape(-1, 1, 1)).astype(np.float32), planes=planes)
    return solution, Spectrum(planes.wave, flux, "Jy", True), line
