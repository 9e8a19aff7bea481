"""Sources drawn in pixels from discs, Gaussians and rings. Each takes a canvas and dice, and varies with wavelength."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.cases.dice import Dice
from painter_cli.simulation.canvas import Canvas, Outline, Position, Scene


def _grown(outline: Outline, fraction: float) -> Outline:
    return replace(outline, diameter=outline.diameter * (1 + fraction))


def limb_darkened(canvas: Canvas, dice: Dice) -> Scene:
    disc, darkening, growth = dice.outline(2.5, 4.5), dice(0.3, 1.2), dice(0.03, 0.07)
    return canvas.scene([canvas.star(_grown(disc, growth * c), darkening * (1 - 0.2 * c)) for c in canvas.colour])


def spotted(canvas: Canvas, dice: Dice) -> Scene:
    disc, darkening = dice.outline(4, 6), dice(0.3, 0.8)
    contrasts = dice(0.6, 1.4), dice(-0.7, -0.4), dice(0.3, 0.7)
    spots = [(dice.outline(0.6, 1.1, dice.place(0.7, 1.6, disc.at)), contrast) for contrast in contrasts]
    return canvas.scene(
        [canvas.star(disc, darkening, tuple((spot, a * (1 - 0.25 * c)) for spot, a in spots)) for c in canvas.colour]
    )


def resolved_pair(canvas: Canvas, dice: Dice) -> Scene:
    large, offset = dice.outline(1.8, 2.6), dice.place(1.5, 2.1)
    large, small = replace(large, at=offset), dice.outline(0.9, 1.4, (-offset[0], -offset[1]))
    ratio, growth, darkening = dice(0.3, 0.7), dice(0.05, 0.12), dice(0.3, 0.9)
    return canvas.scene(
        [
            canvas.star(_grown(large, growth * c), darkening)
            + ratio * (1 + 0.25 * c) * canvas.star(_grown(small, -growth * c), darkening)
            for c in canvas.colour
        ]
    )


def _star_and(canvas: Canvas, dice: Dice, at: Position, surroundings: Callable[[float], np.ndarray]) -> Scene:
    """A blue star in red surroundings, which are a function of colour."""
    star, share = canvas.star(dice.outline(0.3, 0.5, at)), dice(0.15, 0.45)
    return canvas.scene([share * (1 - 0.2 * c) * star + (1 - share) * surroundings(c) for c in canvas.colour])


def star_disc(canvas: Canvas, dice: Dice) -> Scene:
    at = dice.place(0, 0.3)
    disc = dice.outline(2, 3.2, dice.place(0.1, 0.4, at), aspect=(0.45, 0.8))
    return _star_and(canvas, dice, at, lambda c: canvas.gaussian(_grown(disc, 0.08 * c)))


def star_ring(canvas: Canvas, dice: Dice) -> Scene:
    rim = dice.outline(3.5, 6, aspect=(0.5, 0.9))
    ring = canvas.ring(rim, dice(0.2, 0.4), dice(0.3, 0.8), dice(60, 120))
    return _star_and(canvas, dice, rim.at, lambda _: ring)


def knots(canvas: Canvas, dice: Dice) -> Scene:
    """Six clumps of like brightness and different colours, with no star."""
    clumps = [
        (dice(0.4, 1), dice(-0.3, 0.3), canvas.gaussian(dice.outline(0.6, 1.2, dice.place(1, 4)))) for _ in range(6)
    ]
    return canvas.scene([sum(flux * (1 + slope * c) * clump for flux, slope, clump in clumps) for c in canvas.colour])


def pinwheel(canvas: Canvas, dice: Dice) -> Scene:
    """A star that trails one turn of a spiral of dust, which fades and reddens outward."""
    start, reach, turns = dice(0, 2 * np.pi), dice(2.5, 3.3) * dice.element_mas, np.linspace(0.15, 1, 18)
    places = reach * turns * [np.sin(start + 2 * np.pi * turns), np.cos(start + 2 * np.pi * turns)]
    arm = np.array([canvas.gaussian(Outline(0.9 * dice.element_mas, tuple(place))) for place in places.T])

    def dust(colour: float) -> np.ndarray:
        flux = np.exp(-turns * (1.2 - 0.4 * colour))
        return np.tensordot(flux / flux.sum(), arm, 1)

    return _star_and(canvas, dice, (0.0, 0.0), dust)


def _rotating(canvas: Canvas, dice: Dice, narrowing: float) -> Scene:
    disc = dice.outline(2.2, 3.4, aspect=(0.45, 0.8))
    continuum = canvas.star(dice.outline(0.5, 0.9, disc.at), 0.3) + dice(0.2, 0.6) * canvas.gaussian(_grown(disc, -0.4))
    line = canvas.line(disc, dice(0.25, 0.4) / narrowing, dice(0.25, 0.35) / narrowing)
    return canvas.scene(list(continuum + dice(0.8, 1.6) * line))


def line_disc(canvas: Canvas, dice: Dice) -> Scene:
    """A rotating disc whose line fills half the band."""
    return _rotating(canvas, dice, 1)


def narrow_line_disc(canvas: Canvas, dice: Dice) -> Scene:
    """A rotating disc whose line fills a twentieth of the band."""
    return _rotating(canvas, dice, 10)


def narrow_line_shell(canvas: Canvas, dice: Dice) -> Scene:
    """A resolved star, round which a shell shines in two narrow lines."""
    disc = dice.outline(1.6, 2.2)
    star, shell = canvas.star(disc, 0.4), canvas.ring(_grown(disc, dice(0.9, 1.3)), 0.4, dice(0.3, 0.7))
    lines = sum(
        dice(0.8, 1.4) * np.exp(-(((canvas.colour - dice(*at)) / 0.03) ** 2)) for at in ((-0.7, -0.2), (0.2, 0.7))
    )
    return canvas.scene([star + line * shell for line in lines])
