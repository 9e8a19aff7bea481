"""Common wavelength planes for data on any mixture of spectral grids."""

from dataclasses import dataclass

import numpy as np

from painter_cli.arrays import Floats, Integers


@dataclass(frozen=True)
class Planes:
    """Centres and limits of the planes in m, increasing. A datum belongs to the plane with the nearest centre."""

    wave: Floats
    wave_min: Floats
    wave_max: Floats

    def __len__(self) -> int:
        return len(self.wave)

    def nearest(self, wave: Floats) -> Integers:
        return np.searchsorted((self.wave[1:] + self.wave[:-1]) / 2, wave)
