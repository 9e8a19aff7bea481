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


# Visibility against pi x diameter x frequency, and how many diameters from its centre a shape's flux reaches.
PROFILES: dict[str, tuple[Callable[[Floats], Floats], float]] = {
    "disc": (_disc, 0.5),
    "darkened disc": (_darkened_disc, 0.5),
    "Gaussian": (_gaussian, 1.1),
    "ring": (_ring, 0.75),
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
        return PROFILES[self.profile][1] * self.diameter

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
            amplitude = shape.flux * PROFILES[shape.profile][0](np.pi * np.hypot(stretched[:, 0], stretched[:, 1]))
            total += (
                amplitude * np.exp(-2j * np.pi * (frequency @ shape.position)) if any(shape.position) else amplitude
            )
        return total

    def image(self, grid: Grid, blur_mas: float) -> Floats:
        """The shapes on `grid`, blurred by a Gaussian of that FWHM; what falls outside it is lost."""
        axis = np.fft.fftfreq(2 * grid.size, grid.pixel_mas)
        frequency = np.stack(np.meshgrid(-axis, axis), axis=-1).reshape(-1, 2)
        taper = _gaussian(np.pi * blur_mas * np.hypot(*frequency.T)) * np.exp(2j * np.pi * frequency @ grid.centre_mas)
        spectrum = (self.visibility(frequency) * taper).reshape(len(axis), -1)
        image = np.roll(np.fft.ifft2(spectrum).real, grid.size // 2, axis=(0, 1))
        return np.maximum(image[: grid.size, : grid.size], 0)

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
            profile, (a, b) = PROFILES[shape.profile][0], (frequency @ shape.stretch).T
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
