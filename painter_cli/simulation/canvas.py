"""A known source as a cube, and the shapes that scenes are drawn with."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from painter_cli.arrays import Complexes, Floats
from painter_cli.grid import Grid
from painter_cli.operators.fourier import transform_once
from painter_cli.planes import nearest_plane

Position = tuple[float, float]
"""East and North of the phase centre, mas."""

SUBPIXELS = 5
_BELL_REACH = 4.5  # Beyond this many half widths, a Gaussian is under a millionth of its peak.


@dataclass(frozen=True)
class Scene:
    cube: Floats  # (plane, y, x), each plane summing to 1
    grid: Grid
    wave: Floats  # (plane,), m, increasing

    @property
    def limits(self) -> tuple[Floats, Floats]:
        """The short and long ends of each plane, m."""
        half = channel_widths(self.wave) / 2
        return self.wave - half, self.wave + half

    @property
    def pixel_mas(self) -> float:
        return self.grid.pixel_mas

    @property
    def field_mas(self) -> float:
        return self.grid.field_mas

    def brightest(self, beam_mas: float) -> Position:
        """The brightest pixel of the mean image, after a Gaussian blur whose FWHM is `beam_mas`."""
        sigma = beam_mas / self.pixel_mas / np.sqrt(8 * np.log(2))
        image = gaussian_filter(self.cube.mean(axis=0, dtype=float), sigma, mode="constant")
        row, column = np.unravel_index(image.argmax(), image.shape)
        return float(self.grid.east[column]), float(self.grid.north[row])

    def visibility(self, frequency: Floats, wave: Floats) -> Complexes:
        """(row, channel, leg), for `frequency` (row, channel, leg, 2). Each channel sees the plane nearest `wave`."""
        visibility = np.empty(frequency.shape[:-1], complex)
        planes = nearest_plane(self.wave, wave)
        for plane in np.unique(planes):
            chosen = frequency[:, planes == plane]
            values = transform_once(self.cube[plane].astype(float), self.grid.per_pixel(chosen.reshape(-1, 2)))
            visibility[:, planes == plane] = values.reshape(chosen.shape[:-1])
        return visibility * np.exp(-2j * np.pi * (frequency @ self.grid.centre_mas))


def channel_widths(wave: Floats) -> Floats:
    """The distance to the nearer neighbour of each increasing wavelength; 1 % of one that stands alone."""
    if len(wave) == 1:
        return 0.01 * wave
    gaps = np.pad(np.diff(wave), 1, constant_values=np.inf)
    return np.minimum(gaps[1:], gaps[:-1])


@dataclass(frozen=True)
class Outline:
    """A circle of `diameter` mas, narrowed by `aspect` across its long axis at `angle_deg` East of North."""

    diameter: float
    at: Position = (0.0, 0.0)
    aspect: float = 1.0
    angle_deg: float = 0.0


@dataclass(frozen=True)
class Canvas:
    """Draws images (y, x) of unit flux. Each pixel is the mean of a finer grid, so edges may lie anywhere."""

    grid: Grid
    wave: Floats  # (plane,), m, increasing

    @property
    def colour(self) -> Floats:
        """Place of each plane in the band, from -1 at the blue end to 1 at the red; 0 for a single plane."""
        return (2 * self.wave - self.wave[0] - self.wave[-1]) / (np.ptp(self.wave) or 1.0)

    def scene(self, planes: list[Floats]) -> Scene:
        cube = np.array(planes)
        return Scene((cube / cube.sum(axis=(1, 2), keepdims=True)).astype(np.float32), self.grid, self.wave)

    def _polar(self, outline: Outline) -> tuple[Floats, Floats]:
        """On the fine grid: the radius, 1 on the outline, and the azimuth from its long axis in radians."""
        steps = (np.arange(SUBPIXELS) - SUBPIXELS // 2) * self.grid.pixel_mas / SUBPIXELS
        east = np.add.outer(self.grid.east, -steps).ravel() - outline.at[0]
        north = np.add.outer(self.grid.north, steps).reshape(-1, 1) - outline.at[1]
        angle = np.radians(outline.angle_deg)
        along = east * np.sin(angle) + north * np.cos(angle)
        across = (east * np.cos(angle) - north * np.sin(angle)) / outline.aspect
        return 2 * np.hypot(along, across) / outline.diameter, np.arctan2(across, along)

    def _binned(self, fine: Floats) -> Floats:
        """Pixel means of a function on the fine grid, not scaled to unit flux."""
        return fine.reshape(self.grid.size, SUBPIXELS, self.grid.size, SUBPIXELS).mean(axis=(1, 3))

    def star(self, outline: Outline, darkening: float = 0.0, spots: tuple[tuple[Outline, float], ...] = ()) -> Floats:
        """A disc of brightness mu ** `darkening`, times 1 + contrast at the middle of each Gaussian spot."""
        radius, _ = self._polar(outline)
        fine = (radius < 1) * np.maximum(1 - radius**2, 0) ** (darkening / 2)
        for spot, contrast in spots:
            fine = fine * (1 + contrast * _bell(self._polar(spot)[0]))
        return self._unit(fine)

    def gaussian(self, outline: Outline) -> Floats:
        """The outline is its half maximum."""
        return self._unit(_bell(self._polar(outline)[0]))

    def ring(self, outline: Outline, width: float, skew: float = 0.0, skew_deg: float = 90.0) -> Floats:
        """A Gaussian ring of FWHM `width` radii, brighter by the fraction `skew` at `skew_deg` from its long axis."""
        radius, azimuth = self._polar(outline)
        return self._unit(_bell(2 * (radius - 1) / width) * (1 + skew * np.cos(azimuth - np.radians(skew_deg))))

    def line(self, outline: Outline, speed: float, width: float) -> Floats:
        """Emission (plane, y, x) of a Keplerian disc, with unit flux in its brightest plane.

        The outline is its half maximum. `speed`, on the outline, and the local line's FWHM `width` are in units of
        `colour`. The long axis points to the receding side.
        """
        radius, azimuth = self._polar(outline)
        brightness = _bell(radius) * (1 - _bell(radius / 0.3))
        velocity = speed * np.cos(azimuth) / np.sqrt(np.maximum(radius, 0.3))
        cube = np.zeros((len(self.wave), self.grid.size, self.grid.size))
        for plane in np.flatnonzero(np.abs(self.colour) < np.abs(velocity).max() + _BELL_REACH * width / 2):
            cube[plane] = self._binned(brightness * _bell(2 * (self.colour[plane] - velocity) / width))
        return cube / (cube.sum(axis=(1, 2)).max() or 1.0)

    def _unit(self, fine: Floats) -> Floats:
        image = self._binned(fine)
        return image / image.sum()


def _bell(offset: Floats) -> Floats:
    """A Gaussian that is 1/2 at 1, and 0 where it would be under a millionth."""
    return np.where(np.abs(offset) < _BELL_REACH, 0.5 ** (offset**2), 0.0)
