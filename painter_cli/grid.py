"""The pixel grid on the sky. Images are (y, x), with North up the rows and East toward column 0."""

import math
from dataclasses import dataclass

import numpy as np

from painter_cli.arrays import Floats

MAS = math.pi / 180 / 3600e3
"""One milliarcsecond in radians."""


@dataclass(frozen=True)
class Grid:
    """A square of `size` pixels whose pixel `size // 2` lies at `centre_mas` (East, North) from the phase centre."""

    size: int
    pixel_mas: float
    centre_mas: tuple[float, float] = (0.0, 0.0)

    @property
    def field_mas(self) -> float:
        return self.size * self.pixel_mas

    @property
    def east(self) -> Floats:
        """Offset of each column from the phase centre, mas."""
        return self.centre_mas[0] - (np.arange(self.size) - self.size // 2) * self.pixel_mas

    @property
    def north(self) -> Floats:
        """Offset of each row from the phase centre, mas."""
        return self.centre_mas[1] + (np.arange(self.size) - self.size // 2) * self.pixel_mas

    def per_pixel(self, frequency: Floats) -> Floats:
        """Sky frequencies (n, 2) as (u, v) in cycles/mas, to (y, x) in cycles/pixel."""
        return np.column_stack([frequency[:, 1], -frequency[:, 0]]) * self.pixel_mas
