"""The scenes of `painter simulate`. Lengths are fractions of the field, so that each scene suits any array."""

from collections.abc import Callable

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.errors import InputError
from painter_cli.grid import Grid
from painter_cli.planes import nearest_plane
from painter_cli.simulation.canvas import Canvas, Outline, Scene


def _outline(
    canvas: Canvas, diameter: float, east: float = 0.0, north: float = 0.0, aspect: float = 1.0, angle_deg: float = 0.0
) -> Outline:
    field = canvas.grid.field_mas
    return Outline(diameter * field, (east * field, north * field), aspect, angle_deg)


def two_stars(canvas: Canvas) -> Scene:
    """Two limb-darkened stars: toward the red the larger one swells and fades, and the smaller one shrinks."""
    return canvas.scene(
        [
            (0.65 - 0.1 * colour) * canvas.star(_outline(canvas, 0.22 + 0.03 * colour, 0.09, -0.06), 0.6 + 0.2 * colour)
            + (0.35 + 0.1 * colour) * canvas.star(_outline(canvas, 0.13 - 0.015 * colour, -0.14, 0.1), 0.4)
            for colour in canvas.colour
        ]
    )


def binary(canvas: Canvas) -> Scene:
    """Two barely resolved stars; the fainter is redder and lies to the North-East."""
    primary = canvas.star(_outline(canvas, 0.04, -0.037, -0.052))
    companion = canvas.star(_outline(canvas, 0.03, 0.113, 0.148))
    return canvas.scene([primary + (0.35 + 0.1 * colour) * companion for colour in canvas.colour])


def spotted_star(canvas: Canvas) -> Scene:
    """A giant with a bright spot to the North-East and a dark one to the South-West; both fade toward the red."""
    disc = _outline(canvas, 0.45)
    bright, dark = _outline(canvas, 0.09, 0.08, 0.06), _outline(canvas, 0.11, -0.05, -0.09)
    return canvas.scene(
        [
            canvas.star(disc, 0.5, ((bright, 1.0 - 0.3 * colour), (dark, -0.6 + 0.15 * colour)))
            for colour in canvas.colour
        ]
    )


def star_ring(canvas: Canvas) -> Scene:
    """A blue star in a red, inclined ring that is brighter on one side."""
    star = canvas.star(_outline(canvas, 0.05))
    ring = canvas.ring(_outline(canvas, 0.42, aspect=0.65, angle_deg=50), width=0.3, skew=0.6)
    return canvas.scene([(0.3 - 0.08 * colour) * star + (0.7 + 0.08 * colour) * ring for colour in canvas.colour])


def line_disk(canvas: Canvas) -> Scene:
    """A star and a rotating disc that shines in an emission line in the middle of the band; the South-East recedes."""
    return _rotating_disc(canvas, speed=0.35, width=0.3)


def narrow_line(canvas: Canvas) -> Scene:
    """The source of `line_disk`, with a line that covers about 3 % of the band. It needs hundreds of channels."""
    return _rotating_disc(canvas, speed=0.016, width=0.014)


def _rotating_disc(canvas: Canvas, speed: float, width: float) -> Scene:
    continuum = 0.7 * canvas.star(_outline(canvas, 0.09), 0.3)
    continuum += 0.3 * canvas.gaussian(_outline(canvas, 0.18, aspect=0.6, angle_deg=120))
    line = canvas.line(_outline(canvas, 0.3, aspect=0.6, angle_deg=120), speed, width)
    return canvas.scene(list(continuum + line))


def ellipse(canvas: Canvas) -> Scene:
    """A grey Gaussian, off-centre to the North-East and long at 30 degrees East of North. It shows every flip."""
    return canvas.scene([canvas.gaussian(_outline(canvas, 0.2, 0.1, 0.05, 0.5, 30))] * len(canvas.wave))


SCENES: dict[str, Callable[[Canvas], Scene]] = {
    scene.__name__: scene for scene in (two_stars, binary, spotted_star, star_ring, line_disk, narrow_line, ellipse)
}


def from_image(data: Floats, east: Floats, north: Floats, image_wave: Floats | None, wave: Floats) -> Scene:
    """A user's image (plane, y, x), with `east` and `north` in mas, seen at each of `wave` through its nearest plane.

    Planes with no wavelengths are spread evenly over the band. Negative pixels become 0.
    """
    step_east, step_north = east[1] - east[0], north[1] - north[0]
    if not np.isclose(abs(step_east), abs(step_north), rtol=1e-4, atol=0):
        raise InputError(f"its pixels are not square: {abs(step_east):.4g} by {abs(step_north):.4g} mas")
    if image_wave is None:
        image_wave = np.linspace(wave[0], wave[-1], len(data))
    planes = np.maximum(data[nearest_plane(image_wave, wave)], 0)[:, np.argsort(north)][:, :, np.argsort(-east)]
    if not np.all(planes.sum(axis=(1, 2)) > 0):
        raise InputError("a plane holds no positive flux")
    size, pixel = max(planes.shape[1:]), float(abs(step_north))
    rows, columns = size - planes.shape[1], size - planes.shape[2]
    square = np.pad(planes, ((0, 0), (rows // 2, rows - rows // 2), (columns // 2, columns - columns // 2)))
    centre = east.max() - (size // 2 - columns // 2) * pixel, north.min() + (size // 2 - rows // 2) * pixel
    return Canvas(Grid(size, pixel, (float(centre[0]), float(centre[1]))), wave).scene(list(square))
