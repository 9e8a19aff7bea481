"""Simple sources: stars, Gaussians, rings and over-resolved flux, each with a spectrum."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, cast

import numpy as np

from painter_cli.arrays import Complexes, Floats, Integers
from painter_cli.model.shape_kernels import (
    EAST,
    NORTH,
    PARAMETERS,
    PROFILES,
    bessel_table,
    shape_brightness,
    shape_visibility,
)
from painter_cli.model.texture import Texture
from painter_cli.solver.problem import Samples

Profile = Literal["star", "gaussian", "ring", "background"]
_PIXELS = 64  # on a side of the field's window, over which its flux is summed
_REACH = {"star": 0.5, "gaussian": 1.12, "ring": 0.5, "background": 0.0}  # diameters, which hold 97 % of the flux


@dataclass(frozen=True)
class Shape:
    """A round profile, stretched by the matrix [[1 + stretch_1, stretch_2], [stretch_2, 1 - stretch_1]]."""

    profile: Profile
    flux: float = 1.0  # at the model's reference wavelength
    diameter: float = 0.0  # mas: a star's limb, a Gaussian's FWHM, or a ring's circle before it is blurred
    east: float = 0.0  # mas
    north: float = 0.0
    index: float = 0.0  # power of wavelength that the flux follows
    stretch_1: float = 0.0
    stretch_2: float = 0.0
    growth: float = 0.0  # the diameter is multiplied by 1 + growth x log(wavelength / reference)
    darkening: float = 0.0  # share of a star's flux whose brightness falls as the cosine of the angle from the centre
    width: float = 0.0  # FWHM of a ring, or of the blur of a star's limb, in diameters
    skew_east: float = 0.0  # a ring's brightness goes as 1 + skew . direction
    skew_north: float = 0.0
    bend: float = 0.0  # the spectral index grows by this times log(wavelength / reference)
    free: tuple[str, ...] = ()  # which of the above a fit may change
    centred: bool = False  # whether it is expected to lie about the origin, as a disc does about its star
    textured: bool = False  # whether the model's random field multiplies it
    haze: bool = False  # whether it is only faint light round the others, from which that field can draw new structure
    track: tuple[
        tuple[float, float, float], ...
    ] = ()  # if it moves: dates as MJD, each with East and North of its place

    def offsets(self, mjd: Floats) -> Floats:
        """(n, 2): how far it is from its place at those times. It moves in a straight line from date to date."""
        dates, *axes = np.array(self.track or [(0, 0, 0)]).T
        return np.nan_to_num(np.column_stack([np.interp(mjd, dates, axis) for axis in axes]))

    @property
    def position(self) -> Floats:
        return np.array([self.east, self.north])

    @property
    def stretch(self) -> Floats:
        return np.array([[1 + self.stretch_1, self.stretch_2], [self.stretch_2, 1 - self.stretch_1]])

    @property
    def elongation(self) -> float:
        """The axes are 1 plus and minus this, times the diameter."""
        return math.hypot(self.stretch_1, self.stretch_2)

    @property
    def reach(self) -> float:
        """The distance from its centre, in mas, within which nearly all of its flux lies."""
        return (_REACH[self.profile] + 0.8 * self.width) * self.diameter * (1 + self.elongation)

    def freeing(self, *names: str) -> "Shape":
        return replace(self, free=tuple(dict.fromkeys(self.free + names)))

    def moved(self, east: float, north: float) -> "Shape":
        return replace(self, east=self.east + east, north=self.north + north)

    def __str__(self) -> str:
        if self.profile == "background":
            return "over-resolved flux"
        place = f" at {self.east:.2f} E, {self.north:.2f} N" if round(abs(self.east) + abs(self.north), 2) else ""
        return f"{'moving ' * bool(self.track)}{self.profile} of {self.diameter:.3g} mas{place}"


@dataclass(frozen=True)
class SourceModel:
    """Shapes about the point on which the fringes are tracked. The first lies there, and its flux is 1."""

    shapes: tuple[Shape, ...]
    wave: float  # m, the reference wavelength
    smearing: float = 0.0  # the width over which a channel averages the fringes, in units of its EFF_BAND
    texture: Texture | None = None  # The methods below give the shapes' visibilities and shares without it.

    @cached_property
    def table(self) -> Floats:
        """(shape, parameter), as the kernel takes them: the flux as its logarithm, and the diameter as its square."""
        table = np.array([[getattr(shape, name) for name in PARAMETERS] for shape in self.shapes], float)
        table[:, 0], table[:, 1] = np.log(np.maximum(table[:, 0], 1e-30)), table[:, 1] ** 2
        return table

    @cached_property
    def profiles(self) -> Integers:
        return np.array([PROFILES.index(shape.profile) for shape in self.shapes])

    def with_table(self, table: Floats, smearing: float) -> "SourceModel":
        shapes = []
        for shape, (flux, area, *rest) in zip(self.shapes, table.tolist(), strict=True):
            values = shape.profile, math.exp(flux), math.sqrt(max(area, 0)), *rest
            shapes.append(
                Shape(*cast("Any", (*values, shape.free, shape.centred, shape.textured, shape.haze, shape.track)))
            )
        return SourceModel(tuple(shapes), self.wave, smearing, self.texture)

    def fractions(self, wave: Floats) -> Floats:
        """(wavelength, shape): each shape's share of the flux."""
        colour = np.log(wave / self.wave)
        flux = np.array([s.flux * np.exp((s.index + s.bend * colour) * colour) for s in self.shapes]).T
        return flux / flux.sum(axis=1, keepdims=True)

    @property
    def shares(self) -> Floats:
        """(shape,), at the reference wavelength."""
        return self.fractions(np.array([self.wave]))[0]

    def seen_shares(self) -> tuple[Floats, float]:
        """The same with the field, and with the haze shared among the shapes that it surrounds.

        Also gives the share of the textured shapes' flux that lies where the listed shapes alone would not put it.
        """
        if (texture := self.texture) is None:
            return self.shares, 0.0
        offsets, image = (
            texture.width * (np.arange(_PIXELS) + 0.5 - _PIXELS / 2) / _PIXELS,
            np.empty((_PIXELS,) * 2, "f4"),
        )
        east, north, flux = texture.east + offsets, texture.north + offsets, self.shares
        factors, smooth, seen = (
            texture.factors(east, north, np.zeros(1))[0],
            np.zeros(image.shape),
            np.zeros(image.shape),
        )
        for index in (index for index, shape in enumerate(self.shapes) if shape.textured):
            shape_brightness(self.profiles[index], self.table[index], 0.0, east, north, texture.width / _PIXELS, image)
            added = np.sum(image * (factors - 1), dtype=float)
            seen += flux[index] * image * factors
            flux[index] *= max(1 + added, 1e-9)
            smooth += flux[index] * image * (not self.shapes[index].haze)
        haze = np.array([shape.haze for shape in self.shapes])
        lit = flux * [shape.textured for shape in self.shapes] * ~haze
        shares = np.where(haze, 0, flux + flux[haze].sum() * lit / (lit.sum() or 1))
        return shares / flux.sum(), float(np.maximum(seen - smooth, 0).sum() / (lit.sum() + flux[haze].sum()))

    @cached_property
    def dates(self) -> list[float]:
        """Those on which the shapes that move have their places; none if the source is still."""
        return sorted({date for shape in self.shapes for date, _, _ in shape.track})

    @property
    def shown_date(self) -> float | None:
        """The one on which the shapes are at their own places."""
        return next((date for s in self.shapes for date, east, north in s.track if not (east or north)), None)

    def visibility(self, frequency: Floats, wave: Floats, width: Floats, mjd: Floats | None = None) -> Complexes:
        """At `frequency` (n, 2) in cycles/mas, for channels at `wave` (n,) of relative `width` (n,), at times `mjd`."""
        arrays = np.ascontiguousarray(frequency), np.log(wave / self.wave), np.ascontiguousarray(width)
        return self.evaluate(*arrays, mjd, np.full(self.table.shape, -1), np.empty((0, 0), np.complex64))

    def evaluate(
        self, frequency: Floats, colour: Floats, width: Floats, mjd: Floats | None, slots: Integers, rows: Complexes
    ) -> Complexes:
        """The visibility, and unless `rows` is empty its derivatives; see `shape_visibility`."""
        out, bessel = np.empty(len(colour), complex), bessel_table()
        if mjd is None or not self.dates:
            shape_visibility(
                self.profiles, self.table, self.smearing, slots, frequency, colour, width, bessel, out, rows
            )
            return out
        times, group, counts = np.unique(mjd, return_inverse=True, return_counts=True)
        tables = np.repeat(self.table[np.newaxis], len(times), axis=0)
        tables[..., [EAST, NORTH]] += np.stack([shape.offsets(times) for shape in self.shapes], axis=1)
        for table, own in zip(tables, np.split(np.argsort(group), counts.cumsum()[:-1]), strict=True):
            values, slopes = out[own], rows[own] if len(rows) else rows
            arrays = frequency[own], colour[own], width[own], bessel
            shape_visibility(self.profiles, table, self.smearing, slots, *arrays, values, slopes)
            out[own] = values
            if len(rows):
                rows[own] = slopes
        return out

    def at(self, samples: Samples) -> Complexes:
        return self.visibility(samples.frequency, samples.wave, samples.width, samples.mjd)

    def alone(self, shape: Shape) -> "SourceModel":
        return replace(self, shapes=(shape,), texture=None)

    def plus(self, shape: Shape) -> "SourceModel":
        """With one more shape, whose `flux` is taken as its share of the new total."""
        total = sum(other.flux for other in self.shapes)
        return replace(self, shapes=(*self.shapes, replace(shape, flux=total * shape.flux / (1 - shape.flux))))

    def with_shape(self, index: int, shape: Shape) -> "SourceModel":
        return replace(self, shapes=(*self.shapes[:index], shape, *self.shapes[index + 1 :]))

    @property
    def listed(self) -> list[int]:
        """The shapes that describe the source: all but the haze."""
        return [index for index, shape in enumerate(self.shapes) if not shape.haze]

    def turned(self) -> "SourceModel":
        """The same source after half a turn, which V2 cannot tell from it."""
        shapes = (
            replace(s, east=-s.east, north=-s.north, skew_east=-s.skew_east, skew_north=-s.skew_north)
            for s in self.shapes
        )
        shapes = (replace(s, track=tuple((date, -east, -north) for date, east, north in s.track)) for s in shapes)
        return replace(self, shapes=tuple(shapes), texture=self.texture and self.texture.turned())

    def about(self, index: int) -> "SourceModel":
        """With that shape first, at the origin. Fluxes and spectral indices are then relative to its own."""
        first = self.shapes[index]
        shapes = [first, *self.shapes[:index], *self.shapes[index + 1 :]]
        shapes = [
            replace(s.moved(-first.east, -first.north), flux=s.flux / first.flux, index=s.index - first.index)
            for s in shapes
        ]
        shapes = [replace(s, bend=s.bend - first.bend) for s in shapes]
        if index and math.hypot(first.east, first.north) > 0:
            shapes = [replace(s, centred=s.centred and bool(np.hypot(*s.position) < s.diameter / 4)) for s in shapes]
        if texture := self.texture:
            texture = replace(texture, east=texture.east - first.east, north=texture.north - first.north)
        return replace(self, shapes=tuple(shapes), texture=texture)

    def __str__(self) -> str:
        shares = self.seen_shares()[0]
        words = " + ".join(f"{self.shapes[index]} ({shares[index]:.1%})" for index in self.listed)
        return f"{words}, times a random field" if self.texture else words
