"""The wavelength axis of a cube."""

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
        return nearest_plane(self.wave, wave)


def nearest_plane(centres: Floats, wave: Floats) -> Integers:
    """For each of `wave`, the index of the nearest of `centres`, which may be in any order."""
    order = np.argsort(centres, kind="stable")
    rising = centres[order]
    return order[np.searchsorted((rising[1:] + rising[:-1]) / 2, wave)]
