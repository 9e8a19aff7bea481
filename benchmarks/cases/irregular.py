"""Sources that no sum of a few discs, Gaussians and rings can describe: random fields, filaments, ovals and haloes.

Lengths are in resolution elements, and `c` is the colour of a plane, from -1 at the blue end to 1 at the red.
"""

from collections.abc import Callable

import numpy as np

from benchmarks.cases.dice import Dice
from benchmarks.cases.sky import Sky, unit
from painter_cli.arrays import Floats
from painter_cli.simulation.canvas import Canvas, Scene


def granulated(canvas: Canvas, dice: Dice) -> Scene:
    """A stellar disc times a log-normal random field, whose contrast fades toward the red."""
    disc, contrast = canvas.star(dice.outline(4, 5.5), dice(0.3, 0.9)), dice(0.25, 0.45)
    field = Sky.of(canvas, dice).random_field(dice(2, 4), dice(3, 4.5))
    return canvas.scene([disc * np.exp(contrast * (1 - 0.2 * c) * field) for c in canvas.colour])


def cloud(canvas: Canvas, dice: Dice) -> Scene:
    """A diffuse log-normal random field with no star. A second field sets the colour of each part."""
    sky = Sky.of(canvas, dice)
    mean = sky.window * sky.gaussian(dice(2.5, 3.5)) * np.exp(dice(0.7, 1) * sky.random_field(dice(3, 5), dice(3.5, 5)))
    reddening = 0.15 * sky.random_field(6, 6)
    return canvas.scene([mean * np.exp(c * reddening) for c in canvas.colour])


def cellular(canvas: Canvas, dice: Dice) -> Scene:
    """A grey star with a ragged limb, tiled with flat polygons of unlike brightness that dark lanes divide."""
    sky, radius = Sky.of(canvas, dice), dice(2.1, 2.7)
    centres = dice.generator.uniform(-radius, radius, (2, 10, 1, 1))
    distance = np.hypot(sky.x - centres[0], sky.y - centres[1])
    nearest, second = np.sort(distance, axis=0)[:2]
    cells = dice.generator.uniform(0.5, 1.5, len(distance))[distance.argmin(axis=0)]
    lanes = 1 - 0.6 * np.exp(-(((second - nearest) / 0.35) ** 2))
    limb = radius * (1 + 0.07 * sky.random_field(4, 7))
    return canvas.scene([sky.inside(limb - sky.radius) * cells * lanes] * len(canvas.wave))


def filaments(canvas: Canvas, dice: Dice) -> Scene:
    """Three thin, wandering threads of different colours, each of which fades along its length."""
    sky, steps = Sky.of(canvas, dice), 40
    threads = []
    for _ in range(3):
        heading = dice(0, 2 * np.pi) + np.cumsum(dice(-0.06, 0.06) + 0.15 * dice.generator.standard_normal(steps))
        path = np.cumsum(np.exp(1j * heading)) * dice(3.5, 5.5) / steps
        path += dice(0.3, 1.3) * np.exp(1j * dice(0, 2 * np.pi)) - path.mean()
        width, fading = dice(0.35, 0.6), np.geomspace(1, dice(0.2, 0.7), steps)
        thread = sum(flux * sky.gaussian(width, at.real, at.imag) for flux, at in zip(fading, path, strict=True))
        threads.append((dice(0.5, 1) * unit(thread), dice(-0.25, 0.25)))
    return canvas.scene([sum(thread * (1 + slope * c) for thread, slope in threads) for c in canvas.colour])


def web(canvas: Canvas, dice: Dice) -> Scene:
    """A blue star in a network of filaments, which lie where a random field is 0."""
    sky, share = Sky.of(canvas, dice), dice(0.05, 0.15)
    threads = unit(sky.window * sky.gaussian(dice(3, 4)) * np.exp(-((sky.random_field(2.5, 9) / 0.3) ** 2)))
    star = unit(sky.gaussian(0.25))
    return canvas.scene([share * (1 - 0.25 * c) * star + (1 - share) * threads for c in canvas.colour])


def _equipotential(
    sky: Sky, potential: Callable[[Floats, Floats, Floats], Floats], level: float, reach: float, size: float
) -> tuple[Floats, Floats]:
    """The gravity, and the cosine of the angle to the line of sight, on a star's surface; both are 0 off the star.

    The star is where `potential`(x, y, z) is above `level` within `reach` of the origin, and a unit of these lengths
    spans `size` resolution elements. Its z axis is tilted at random, at least 50 degrees from the line of sight.
    """
    tilt = np.radians(sky.dice(50, 85))
    right, up = np.array([1, 0, 0]), np.array([0, -np.cos(tilt), np.sin(tilt)])
    toward = np.array([0, np.sin(tilt), np.cos(tilt)])
    rays = (np.multiply.outer(sky.x, right) + np.multiply.outer(sky.y, up)) / size

    def at(points: Floats) -> Floats:
        return potential(*np.moveaxis(points, -1, 0))

    depth = np.full(sky.x.shape, np.nan)
    for step in np.linspace(-reach, reach, 200):
        points = rays + step * toward
        depth[(np.linalg.norm(points, axis=-1) < reach) & (at(points) > level)] = step
    surface = rays + depth[..., np.newaxis] * toward
    outward = np.stack([at(surface - nudge) - at(surface + nudge) for nudge in 1e-4 * np.eye(3)], axis=-1) / 2e-4
    gravity = np.linalg.norm(outward, axis=-1)
    return np.nan_to_num(gravity), np.nan_to_num(outward @ toward / gravity).clip(0)


def rotator(canvas: Canvas, dice: Dice) -> Scene:
    """A Roche model of a star near break-up, whose equator is darkened by its low gravity, and more so in the blue."""
    equator = dice(1.25, 1.42)  # in polar radii
    spin = (1 - 1 / equator) / equator**2

    def potential(x: Floats, y: Floats, z: Floats) -> Floats:
        return (x**2 + y**2 + z**2) ** -0.5 + spin * (x**2 + y**2)

    gravity, cosine = _equipotential(Sky.of(canvas, dice), potential, 1, 1.5, dice(1.3, 1.8))
    darkening, exponent = dice(0.15, 0.35), dice(0.4, 0.6)
    return canvas.scene([gravity ** (exponent * (1 - 0.15 * c)) * cosine**darkening for c in canvas.colour])


def lobe_filling(canvas: Canvas, dice: Dice) -> Scene:
    """A pear-shaped red giant that fills its Roche lobe, and the small blue star that it feeds."""
    sky, ratio, separation = Sky.of(canvas, dice), dice(0.3, 0.6), dice(3.6, 4.4)
    sky = Sky(sky.x + 0.25 * separation, sky.y, sky.pixel, dice)

    def potential(x: Floats, y: Floats, z: Floats) -> Floats:
        pull = (x**2 + y**2 + z**2) ** -0.5 + ratio * ((x - 1) ** 2 + y**2 + z**2) ** -0.5
        return pull + (1 + ratio) / 2 * ((x - ratio / (1 + ratio)) ** 2 + y**2)

    between = np.linspace(0.3, 0.9, 300)
    levels = potential(between, 0 * between, 0 * between)
    gravity, cosine = _equipotential(sky, potential, levels.min(), between[levels.argmin()], separation)
    giant, companion = unit(gravity**0.3 * cosine ** dice(0.3, 0.6)), unit(sky.gaussian(0.3, separation))
    share = dice(0.04, 0.1)
    return canvas.scene([giant + share * (1 - 0.3 * c) * companion for c in canvas.colour])


def boxy(canvas: Canvas, dice: Dice) -> Scene:
    """A grey oval with nearly square corners and a soft edge, which is brighter at one end."""
    sky, length, aspect, power = Sky.of(canvas, dice), dice(1.8, 2.4), dice(0.5, 0.75), dice(3.5, 6)
    radius = (np.abs(sky.x / length) ** power + np.abs(sky.y / (aspect * length)) ** power) ** (1 / power)
    image = np.exp(dice(0.2, 0.5) * sky.x / length - radius ** dice(5, 10))
    return canvas.scene([image] * len(canvas.wave))


def star_in_halo(canvas: Canvas, dice: Dice) -> Scene:
    """A resolved star in a flattened red halo, whose brightness falls as a power of the radius."""
    sky, core, slope, share = Sky.of(canvas, dice), dice(0.6, 1), dice(2.2, 3), dice(0.35, 0.6)
    star = unit(sky.inside(dice(0.4, 0.7) - sky.radius))
    halo = unit(sky.window * (1 + (sky.x**2 + (sky.y / dice(0.6, 0.9)) ** 2) / core**2) ** (-slope / 2))
    return canvas.scene([(1 - share) * star + share * (1 + 0.2 * c) * halo for c in canvas.colour])


def comet(canvas: Canvas, dice: Dice) -> Scene:
    """A cusp whose power-law wings are swept to one side behind a parabolic front, and reach further in the red."""
    sky, stand_off, slope = Sky.of(canvas, dice), dice(0.6, 1), dice(1.5, 2)
    behind = 1 / (1 + np.exp(np.minimum((sky.radius + sky.x - 2 * stand_off) / 0.25, 50)))
    distance = np.hypot(sky.radius, dice(0.25, 0.45))
    return canvas.scene([sky.window * behind * distance ** (0.15 * c - slope) for c in canvas.colour])


def hourglass(canvas: Canvas, dice: Dice) -> Scene:
    """Two cones of scattered light with bright walls and power-law wings. Dust hides the star and reddens one cone."""
    sky, opening, depth = Sky.of(canvas, dice), dice(0.5, 0.8), dice(0.6, 1.2)
    angle = np.arctan2(np.abs(sky.x), np.abs(sky.y)) / opening
    cones = sky.window * (0.5 + angle**2) * np.exp(-(angle**6)) * (1 + sky.radius**2) ** -dice(1.2, 1.6)
    dust = depth * (1 + np.tanh(2 * sky.y)) / 2 + 4 * np.exp(-((sky.y / 0.4) ** 2))
    return canvas.scene([cones * np.exp(-dust * (1 - 0.25 * c)) for c in canvas.colour])


def ejecta(canvas: Canvas, dice: Dice) -> Scene:
    """A star in a clumpy, expanding shell. Each channel of its line shows the slice of the shell at one velocity."""
    sky, radius, speed = Sky.of(canvas, dice), dice(1.8, 2.4), dice(0.55, 0.7)
    near, far = (np.exp(0.6 * sky.random_field(3, 6)) for _ in range(2))
    slices = [
        np.exp(-(((np.hypot(sky.radius, radius * c / speed) - radius) / 0.35) ** 2)) * (near if c < 0 else far)
        for c in canvas.colour
    ]
    star, strength = unit(sky.gaussian(dice(0.6, 0.9))), dice(1, 2) / max(image.sum() for image in slices)
    return canvas.scene([star + strength * image for image in slices])
