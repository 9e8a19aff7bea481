"""Sources made only of uniform discs. Their visibilities are analytic, so their parameters are known exactly."""

from dataclasses import dataclass

import numpy as np
from scipy.special import j1

from benchmarks.cases.dice import Dice
from painter_cli.arrays import Complexes, Floats
from painter_cli.simulation.canvas import Canvas, Outline, Position, Scene

Range = tuple[float, float]


@dataclass(frozen=True)
class TrueStar:
    """A row of the table SOURCES as it should be."""

    east: float  # mas from the brightest star
    north: float
    diameter: float  # mas
    fraction: float  # of the flux at mid band
    spectral_index: float  # its flux over the brightest star's goes as the wavelength to this power


@dataclass(frozen=True)
class Stars:
    """A source for `observe`."""

    stars: tuple[TrueStar, ...]  # the brightest first
    origin: Position  # of the brightest, from the phase centre
    canvas: Canvas
    pixel_mas: float = 0.0

    @property
    def field_mas(self) -> float:
        return self.canvas.grid.field_mas

    def brightest(self, beam_mas: float) -> Position:
        return self.origin

    def fractions(self, wave: Floats) -> Floats:
        """(star, channel)."""
        middle = (self.canvas.wave[0] + self.canvas.wave[-1]) / 2
        flux = np.array([star.fraction * (wave / middle) ** star.spectral_index for star in self.stars])
        return flux / flux.sum(axis=0)

    def visibility(self, frequency: Floats, wave: Floats) -> Complexes:
        total = np.zeros(frequency.shape[:-1], complex)
        for star, fraction in zip(self.stars, self.fractions(wave), strict=True):
            x = np.pi * star.diameter * np.linalg.norm(frequency, axis=-1)
            total += fraction[:, np.newaxis] * 2 * j1(x) / x * np.exp(-2j * np.pi * frequency @ self._place(star))
        return total

    def drawn(self) -> Scene:
        discs = [self.canvas.star(Outline(star.diameter, self._place(star))) for star in self.stars]
        return self.canvas.scene(list(np.tensordot(self.fractions(self.canvas.wave).T, discs, 1)))

    def _place(self, star: TrueStar) -> Position:
        return self.origin[0] + star.east, self.origin[1] + star.north


def _system(canvas: Canvas, dice: Dice, primary: Range, *companions: tuple[Position, Range, Range]) -> Stars:
    """A primary with a diameter in that range, and companions: each a place, and ranges of diameter and flux ratio."""
    parts = [((0.0, 0.0), dice(*primary), 1.0, 0.0)]
    parts += [(place, dice(*diameter), dice(*ratio), dice(-1, 1.5)) for place, diameter, ratio in companions]
    parts.sort(key=lambda part: -part[2])
    total, places = sum(part[2] for part in parts), np.array([part[0] for part in parts])
    stars = tuple(
        TrueStar(float(east), float(north), diameter * dice.element_mas, ratio / total, index)
        for (east, north), diameter, ratio, index in parts
    )
    east, north = dice.place(0, 0.3) - (places.max(axis=0) + places.min(axis=0)) / 2
    return Stars(stars, (east, north), canvas)


_SMALL = (0.2, 0.45)  # the diameter of a star that is barely resolved


def large_star(canvas: Canvas, dice: Dice) -> Stars:
    """One star, resolved beyond its first null."""
    return _system(canvas, dice, (1.8, 3.5))


def close_pair(canvas: Canvas, dice: Dice) -> Stars:
    return _system(canvas, dice, (0.3, 0.7), (dice.place(1.6, 3), _SMALL, (0.15, 0.55)))


def wide_pair(canvas: Canvas, dice: Dice) -> Stars:
    return _system(canvas, dice, (0.3, 0.7), (dice.place(10, 18), _SMALL, (0.15, 0.5)))


def faint_companion(canvas: Canvas, dice: Dice) -> Stars:
    return _system(canvas, dice, (0.4, 0.8), (dice.place(3, 7), _SMALL, (0.02, 0.05)))


def tight_pair(canvas: Canvas, dice: Dice) -> Stars:
    """The stars are less than one resolution element apart."""
    return _system(canvas, dice, _SMALL, (dice.place(0.65, 0.95), (0.15, 0.3), (0.25, 0.6)))


def giant_and_dwarf(canvas: Canvas, dice: Dice) -> Stars:
    """The dwarf is fainter, but dominates the longest baselines."""
    return _system(canvas, dice, (1.6, 2.4), (dice.place(4, 12), _SMALL, (0.06, 0.2)))


def nested_triple(canvas: Canvas, dice: Dice) -> Stars:
    """A close pair with a distant third star."""
    inner, outer = dice.place(1.5, 2.5), dice.place(5, 8)
    return _system(canvas, dice, (0.3, 0.6), (inner, _SMALL, (0.35, 0.6)), (outer, _SMALL, (0.12, 0.3)))


def touching_pair(canvas: Canvas, dice: Dice) -> Stars:
    """Two resolved stars whose limbs all but touch, so that they look like one long star."""
    return _system(canvas, dice, (1.5, 1.6), (dice.place(1.45, 1.6), (1.1, 1.3), (0.4, 0.7)))


def chain(canvas: Canvas, dice: Dice) -> Stars:
    """Three stars evenly spaced on a line, so that two of their pairs give the same fringes."""
    east, north = dice.place(2, 3.2)
    return _system(
        canvas, dice, _SMALL, ((east, north), _SMALL, (0.5, 0.7)), ((2 * east, 2 * north), _SMALL, (0.2, 0.4))
    )


def trapezium(canvas: Canvas, dice: Dice) -> Stars:
    """Four stars at like distances from each other, none of which has most of the flux."""
    corners = (complex(*dice.place(3, 4)) * np.array([1, 1 + 1j, 1j])).tolist()
    places = [dice.place(0.3, 0.9, (corner.real, corner.imag)) for corner in corners]
    return _system(canvas, dice, _SMALL, *((place, _SMALL, (0.35, 0.75)) for place in places))
