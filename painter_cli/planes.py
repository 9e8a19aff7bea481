"""The wavelength axis of a cube."""

from dataclasses import dataclass

import numpy as np

from painter_cli.arrays import Floats, Integers

_FARTHEST = 0.6  # steps beyond the end of a run, from which the sky is held constant


@dataclass(frozen=True)
class Planes:
    """Centres and limits of the planes in m, increasing."""

    wave: Floats
    wave_min: Floats
    wave_max: Floats
    edges: Floats | None = None  # (plane - 1,), that part the data; by default a datum belongs to the nearest centre
    # (plane,): planes with one number are points on a smooth spectrum, such as a band's continuum or one line, and the
    # sky is interpolated between them. By default it is constant across each plane.
    runs: Integers | None = None

    def __len__(self) -> int:
        return len(self.wave)

    @property
    def boundaries(self) -> Floats:
        return (self.wave[1:] + self.wave[:-1]) / 2 if self.edges is None else self.edges

    def nearest(self, wave: Floats) -> Integers:
        """The plane that each wavelength belongs to."""
        return np.searchsorted(self.boundaries, wave)

    def blend(self, wave: Floats) -> tuple[Integers, Integers, Floats]:
        """For each wavelength its plane, the neighbour with which that is interpolated, and the neighbour's weight."""
        own = self.nearest(wave)
        below, above = np.arange(len(self)), np.arange(len(self))
        for run in () if self.runs is None else np.unique(self.runs):
            if len(members := np.flatnonzero(self.runs == run)) > 1:  # beyond its ends, a run is extrapolated
                below[members], above[members] = (
                    np.append(members[1], members[:-1]),
                    np.append(members[1:], members[-2]),
                )
        other = np.where(wave < self.wave[own], below[own], above[own])
        weight = (wave - self.wave[own]) / np.where(other == own, np.inf, self.wave[other] - self.wave[own])
        return own, other, np.maximum(weight, -_FARTHEST)

    def take(self, indices: Integers) -> "Planes":
        """Some of the planes, for data that lie in those alone."""
        limits = self.wave[indices], self.wave_min[indices], self.wave_max[indices]
        return Planes(*limits, self.boundaries[indices[:-1]], None if self.runs is None else self.runs[indices])


def nearest_plane(centres: Floats, wave: Floats) -> Integers:
    """For each of `wave`, the index of the nearest of `centres`, which may be in any order."""
    order = np.argsort(centres, kind="stable")
    rising = centres[order]
    return order[np.searchsorted((rising[1:] + rising[:-1]) / 2, wave)]
