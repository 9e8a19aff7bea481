"""Blocks of known scenes, from analytic visibilities and each observable's definition."""

from itertools import combinations

import numpy as np

from painter_cli.model.layout import Layout, SkyComponent
from painter_cli.model.shapes import Shape
from painter_cli.model.sky import SolvedSky
from painter_cli.oifits.measurements import Block
from painter_cli.solver.problem import Sky

MAS = np.pi / 180 / 3600e3
WAVE = np.linspace(1.5e-6, 1.8e-6, 6)
BINARY = ((0.75, 0.0, 0.0), (0.25, 3.0, -2.0))  # flux, East and North in mas
MODELS = ("absolute", "offset", "offset+delay", "reference", "adjacent", "refmap")


def stars(parts=BINARY, sigma=0.0):
    """The visibility function of round Gaussians; frequencies are (..., 2) in cycles/mas."""

    def visibility(frequency):
        points = sum(flux * np.exp(-2j * np.pi * (frequency @ (east, north))) for flux, east, north in parts)
        return points * np.exp(-2 * (np.pi * sigma) ** 2 * (frequency**2).sum(axis=-1))

    return visibility


def image_of(parts, grid, sigma):
    east, north = np.meshgrid(grid.east, grid.north)
    image = sum(flux * np.exp(-((east - e) ** 2 + (north - n) ** 2) / (2 * sigma**2)) for flux, e, n in parts)
    return image / image.sum()


def coverage(telescopes=5, epochs=4, radius=70.0):
    """Baselines (row, 1, 2) and triangles (row, 3, 2) in m, of an irregular array that turns between epochs."""
    index = np.arange(telescopes)
    places = radius * np.sqrt((index + 0.3) / telescopes) * np.exp(2.4j * index)
    turned = [places * np.exp(0.45j * epoch) for epoch in range(epochs)]
    pairs = [[b - a] for own in turned for a, b in combinations(own, 2)]
    triangles = [[b - a, c - b, a - c] for own in turned for a, b, c in combinations(own, 3)]
    return np.array(pairs)[..., np.newaxis].view(float), np.array(triangles)[..., np.newaxis].view(float)


def block(kind, uv, wave=WAVE, scene=None, error=0.01, seed=None, **fields):
    """Exact data, unless a `seed` asks for noise. VISPHI is the absolute phase."""
    wave = np.asarray(wave, float)
    visibility = (scene or stars())(uv[:, np.newaxis] * MAS / wave[:, np.newaxis, np.newaxis]).prod(axis=-1)
    value = np.abs(visibility) ** 2 if kind == "v2" else np.angle(visibility)
    if seed is not None:
        value = value + np.random.default_rng(seed).normal(0, error, value.shape)
    band, rows = np.full(len(wave), np.ptp(wave) / max(len(wave) - 1, 1) or 1e-8), np.arange(len(uv))
    errors, usable = np.full(value.shape, error), np.ones(value.shape, bool)
    return Block(kind, "made", value, errors, usable, wave, band, uv, rows * 0.0, 0, 1, rows, **fields)


def visphi(model, uv, wave=WAVE, scene=None, marks=None, **options):
    """VISPHI as an instrument of that model gives it. A reference map is of all other channels unless given."""
    made, generator = block("visphi", uv, wave, scene, phase_model=model, **options), np.random.default_rng(1)
    value = made.value
    if model == "refmap":
        marks = ~np.eye(len(wave), dtype=bool) if marks is None else marks
        made = Block(**vars(made) | {"reference_map": np.tile(marks, (len(uv), 1, 1))})
        value = np.unwrap(value, axis=1)
        made.value[:] = value - value @ marks.T / marks.sum(axis=1)
    elif model == "reference":
        value -= value[:, [made.reference_channel]]
    elif model != "absolute":
        value += generator.uniform(-3, 3, (len(uv), 1))
        value += generator.uniform(-5, 5, (len(uv), 1)) / wave / np.ptp(1 / wave) * (model == "offset+delay")
    made.value[:] = np.angle(np.exp(1j * made.value))
    return made


def observed(scene=None, wave=WAVE, error=0.01, seed=0, **array):
    """Noisy V2 and closure phases."""
    pairs, triangles = coverage(**array)
    return [block("v2", pairs, wave, scene, error, seed), block("t3phi", triangles, wave, scene, 2 * error, seed + 1)]


def solved(cube, grid, planes, background=0.0, **layout):
    """A cube of unit flux as a solved sky, beside that share of over-resolved flux in each plane."""
    shares = np.broadcast_to(background, len(cube))[:, np.newaxis]
    layout = Layout(grid, planes, components=(SkyComponent(Shape("background"), drawn=False),), **layout)
    return SolvedSky(layout, Sky(np.array(cube) * (1 - shares[..., np.newaxis]), shares))


def sky_of(*arguments, **layout):
    """Its visibility function."""
    return solved(*arguments, **layout).visibility
