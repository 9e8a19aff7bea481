"""Simple sources made of discs, Gaussians and rings: their visibilities, derivatives and images."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from painter_cli.arrays import Complexes, Floats
from painter_cli.grid import Grid


def _disc(x: Floats) -> Floats:
    return 2 * special.j1(x + 1e-9) / (x + 1e-9)


def _darkened_disc(x: Floats) -> Floats:
    x = np.maximum(x, 1e-3)
    return 3 * (np.sin(x) - x * np.cos(x)) / x**3


def _gaussian(x: Floats) -> Floats:
    return np.exp(-(x**2) / (4 * np.log(2)))


def _ring(x: Floats) -> Floats:
    return special.j0(x) * _gaussian(0.25 * x)


@dataclass(frozen=True)
class Profile:
    visibility: Callable[[Floats], Floats]  # against pi x diameter x frequency
    radius: Callable[[Floats], Floats]  # in diameters, that holds a given share of the flux


PROFILES = {
    "disc": Profile(_disc, lambda share: np.sqrt(share) / 2),
    "darkened disc": Profile(_darkened_disc, lambda share: np.sqrt(1 - (1 - share) ** (2 / 3)) / 2),
    "Gaussian": Profile(_gaussian, lambda share: np.sqrt(-np.log2(1 - share)) / 2),
    "ring": Profile(_ring, lambda share: np.abs(0.51 + 0.106 * special.ndtri(share))),
}


@dataclass(frozen=True)
class Shape:
    """A profile stretched by `width`: one diameter in mas, or the symmetric matrix (East, North, cross)."""

    profile: str
    flux: float
    width: tuple[float, ...]
    position: tuple[float, float] = (0.0, 0.0)  # East, North, mas

    @property
    def stretch(self) -> Floats:
        east, north, cross = self.width if len(self.width) == 3 else (self.width[0], self.width[0], 0.0)
        return np.array([[east, cross], [cross, north]])

    @property
    def diameter(self) -> float:
        return float(np.linalg.norm(self.stretch, 2))

    @property
    def reach(self) -> float:
        return float(PROFILES[self.profile].radius(np.array(0.97))) * self.diameter

    def elongated(self) -> "Shape":
        return self if len(self.width) == 3 else replace(self, width=(self.width[0], self.width[0], 0.0))


@dataclass(frozen=True)
class Sketch:
    """Shapes and an over-resolved background, whose fluxes sum to 1."""

    shapes: tuple[Shape, ...]
    background: float = 0.0

    def visibility(self, frequency: Floats) -> Complexes:
        """At `frequency` (n, 2), (u, v) in cycles/mas."""
        total = np.zeros(len(frequency), complex)
        for shape in self.shapes:
            stretched = frequency @ shape.stretch
            amplitude = shape.flux * PROFILES[shape.profile].visibility(
                np.pi * np.hypot(stretched[:, 0], stretched[:, 1])
            )
            total += (
                amplitude * np.exp(-2j * np.pi * (frequency @ shape.position)) if any(shape.position) else amplitude
            )
        return total

    def image(self, grid: Grid) -> Floats:
        """The shapes on `grid`, each as a sunflower of points shared between the four nearest pixels."""
        image = np.zeros((grid.size + 2) ** 2)
        for shape in self.shapes:
            count = int(np.clip(100 * (shape.reach / grid.pixel_mas) ** 2, 200, 100_000))
            radius = PROFILES[shape.profile].radius((np.arange(count) + 0.5) / count)
            angle = np.pi * (3 - np.sqrt(5)) * np.arange(count)
            east, north = (
                np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]) @ shape.stretch + shape.position
            ).T
            place = np.array([north - grid.north[0], grid.east[0] - east]) / grid.pixel_mas + 1
            place = place[:, ((place >= 0) & (place < grid.size + 1)).all(axis=0)]
            for corner in ((0, 0), (0, 1), (1, 0), (1, 1)):
                row, column = pixel = place.astype(int) + np.array(corner)[:, np.newaxis]
                share = (1 - np.abs(place - pixel)).prod(axis=0) * shape.flux / count
                image += np.bincount(row * (grid.size + 2) + column, share, len(image))
        return image.reshape(grid.size + 2, -1)[1:-1, 1:-1]

    def snapped(self, centre: Floats, pixel_mas: float) -> Floats:
        """The nearest grid centre that puts the brightest surface on a pixel: between two, a point looks resolved."""
        anchor = max(self.shapes, key=lambda shape: shape.flux / (shape.diameter + 2 * pixel_mas) ** 2).position
        return anchor + np.rint((centre - anchor) / pixel_mas) * pixel_mas

    def turned(self) -> "Sketch":
        """The same source after half a turn, which V2 cannot tell from it."""
        return replace(self, shapes=tuple(replace(s, position=(-s.position[0], -s.position[1])) for s in self.shapes))

    def parameters(self) -> Floats:
        """Root of the background, then each shape's root flux, width and (but for the first) position."""
        values = [np.sqrt(self.background)]
        for index, shape in enumerate(self.shapes):
            values += [np.sqrt(shape.flux), *shape.width, *(shape.position if index else ())]
        return np.array(values)

    def with_parameters(self, values: Floats) -> "Sketch":
        """The inverse of `parameters`; the fluxes are scaled to sum to 1."""
        rest = iter(values.tolist())
        background, parts = next(rest) ** 2, []
        for index, shape in enumerate(self.shapes):
            flux, width = next(rest) ** 2, tuple(next(rest) for _ in shape.width)
            parts.append((shape.profile, flux, width, (next(rest), next(rest)) if index else shape.position))
        total = background + sum(part[1] for part in parts) + 1e-300
        return Sketch(tuple(Shape(kind, flux / total, *rest) for kind, flux, *rest in parts), background / total)

    def derivatives(self, values: Floats, frequency: Floats) -> tuple[Complexes, Complexes]:
        """Visibility (n,) of `with_parameters(values)`, and its derivatives (parameter, n)."""
        rows, roots, at = np.zeros((len(values), len(frequency)), complex), [0], 1
        visibility, (u, v) = np.zeros(len(frequency), complex), frequency.T
        shapes = self.with_parameters(values).shapes
        for index, shape in enumerate(shapes):
            profile, (a, b) = PROFILES[shape.profile].visibility, (frequency @ shape.stretch).T
            radius = np.hypot(a, b) + 1e-12
            amplitude, phasor = profile(np.pi * radius), np.exp(-2j * np.pi * (frequency @ shape.position))
            slope = shape.flux * (profile(np.pi * radius + 1e-4) - amplitude) / 1e-4 * np.pi / radius * phasor
            own = amplitude * phasor
            widths = [a * u, b * v, a * v + b * u] if len(shape.width) == 3 else [a * u + b * v]
            moves = [-2j * np.pi * shape.flux * own * axis for axis in (u, v)] if index else []
            block = [own, *(slope * width for width in widths), *moves]
            rows[at : at + len(block)] = block
            visibility += shape.flux * own
            roots.append(at)
            at += len(block)
        rows[roots] = (rows[roots] - visibility) * (2 * values[roots] / np.sum(values[roots] ** 2))[:, np.newaxis]
        return visibility, rows

    def __str__(self) -> str:
        parts = [
            f"{shape.profile} of {shape.diameter:.3g} mas ({shape.flux:.1%})"
            + (" at {:.2f} E, {:.2f} N".format(*shape.position) if any(shape.position) else "")
            for shape in self.shapes
        ]
        return " + ".join(parts + [f"over-resolved flux ({self.background:.1%})"] * (self.background > 0.001))
