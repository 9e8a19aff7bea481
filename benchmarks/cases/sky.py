"""Tools for drawing sources that are in no list of shapes. Lengths are in resolution elements."""

from dataclasses import dataclass

import numpy as np

from benchmarks.cases.dice import Dice
from painter_cli.arrays import Floats
from painter_cli.simulation.canvas import Canvas


@dataclass(frozen=True)
class Sky:
    """The place of each pixel (y, x), on axes that are turned and moved at random."""

    x: Floats
    y: Floats
    pixel: float
    dice: Dice

    @classmethod
    def of(cls, canvas: Canvas, dice: Dice) -> "Sky":
        east, north = dice.place(0, 0.3)
        place = (canvas.grid.east - east + 1j * (canvas.grid.north[:, np.newaxis] - north)) / dice.element_mas
        place = place * np.exp(1j * dice(0, 2 * np.pi))
        return cls(place.real, place.imag, canvas.grid.pixel_mas / dice.element_mas, dice)

    @property
    def radius(self) -> Floats:
        return np.hypot(self.x, self.y)

    @property
    def window(self) -> Floats:
        """A factor that is 1 in the middle and fades to 0 short of the edge, so that no source is cut square."""
        reach = len(self.x) * self.pixel / 2 - 0.6
        return np.sin(np.pi / 2 * np.clip((reach - self.radius) / (0.3 * reach), 0, 1)) ** 2

    def gaussian(self, fwhm: float, x: float = 0.0, y: float = 0.0) -> Floats:
        """A round Gaussian with a peak of 1."""
        return 0.5 ** (4 * ((self.x - x) ** 2 + (self.y - y) ** 2) / fwhm**2)

    def inside(self, distance: Floats) -> Floats:
        """The share of each pixel within an edge, given its `distance` inward from that edge."""
        return np.clip(distance / self.pixel + 0.5, 0, 1)

    def random_field(self, length: float, slope: float) -> Floats:
        """A Gaussian random field of mean 0 and variance 1.

        Its power is flat for waves longer than `length`, and falls as the frequency to the power -`slope` beyond.
        """
        frequency = np.fft.fftfreq(len(self.x), self.pixel)
        amplitude = (1 + length**2 * (frequency**2 + frequency[:, np.newaxis] ** 2)) ** (-slope / 4)
        field = np.fft.ifft2(amplitude * np.fft.fft2(self.dice.generator.standard_normal(self.x.shape))).real
        return (field - field.mean()) / field.std()


def unit(image: Floats) -> Floats:
    return image / image.sum()
