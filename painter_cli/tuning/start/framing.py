"""The first image and the support, on any grid; and the field that the source needs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from painter_cli.arrays import Booleans, Floats
from painter_cli.config.schema import ImageConfig
from painter_cli.errors import ConfigError
from painter_cli.grid import Grid
from painter_cli.inputs.resample import SkyImage, regrid, resample, resample_mask
from painter_cli.model.star import star_image
from painter_cli.planes import Planes
from painter_cli.solver.problem import Problem, Sky
from painter_cli.tuning.start.short_solves import Trial

_HELD_FLUX = 0.99
_CENTRED_BEAMS = 24  # half-field beyond which the photocentre gives way, so that a wide pair needs fewer pixels


def frame_source(trial: Trial, beam_mas: float, on_star: bool, compromise: bool = True) -> tuple[Floats, float]:
    """The source's photocentre (its peak if `on_star`) in the trial's frame, and the field in mas that holds it.

    With `compromise`, the centre of a very wide source moves toward the middle of its extent.
    """
    grid, image = trial.grid, trial.image.astype(float)
    sky = np.stack(np.meshgrid(grid.east, grid.north), axis=-1)
    weight = image
    if on_star:
        blurred = ndimage.gaussian_filter(image, 0.2 * beam_mas / grid.pixel_mas)
        weight = image * (np.linalg.norm(sky - sky.reshape(-1, 2)[blurred.argmax()], axis=-1) < 0.6 * beam_mas)
    centre = np.tensordot(weight, sky, 2) / weight.sum()
    companions = [shape.position for shape in trial.sketch.shapes if shape.diameter < 4 * beam_mas]

    def half_field(centre: Floats) -> float:
        distance = np.abs(sky - centre).max(axis=-1).ravel()
        held = float(np.quantile(distance, _HELD_FLUX, weights=image.ravel(), method="inverted_cdf"))
        widest = grid.field_mas / 2 + float(np.abs(centre - grid.centre_mas).max())
        return max(min(1.25 * held + 2 * beam_mas, widest), _farthest(companions, centre) + 4 * beam_mas)

    if compromise and not on_star:
        excess, offset = half_field(centre) - _CENTRED_BEAMS * beam_mas, centre - grid.centre_mas
        centre = centre - offset * np.clip(excess / (np.abs(offset).max() + 1e-30), 0, 1)
    return centre, 2 * half_field(centre)


def refined(trial: Trial, centre: Floats, grid: Grid) -> SkyImage:
    """The trial's image about `centre`. If the sketch fits, the flux within each coarse pixel is spread as there."""
    fine = replace(grid, centre_mas=tuple(trial.sketch.snapped(centre, grid.pixel_mas).tolist()))
    coarse = SkyImage(np.array([trial.image, trial.sketch.image(trial.grid)]), trial.grid.east, trial.grid.north)
    image, blurred = regrid(coarse, fine)
    if trial.sketch_fits:
        floor = 0.02 * blurred.max() + 1e-30
        image *= (trial.sketch.image(fine) + floor) / (blurred + floor)
    return SkyImage(image[np.newaxis], grid.east, grid.north, name="the fitted start")


def _farthest(positions: Sequence[tuple[float, float]], centre: Floats) -> float:
    return max((float(np.abs(position - centre).max()) for position in positions), default=0.0)


def field_of(image: SkyImage) -> float | None:
    """The field (mas) about the reference pixel that covers an image; None if it has no pixel scale."""
    if image.east is None or image.north is None:
        return None
    return 2 * float(max(np.abs(image.east).max(), np.abs(image.north).max()))


def make_support(config: ImageConfig, mask: SkyImage | None, grid: Grid, planes: Planes) -> Booleans | None:
    """(plane or 1, y, x), or None if flux may lie anywhere."""
    if mask is not None:
        support = resample_mask(mask, grid, planes)
        return support[:1] if (support == support[0]).all() else support
    if config.support == "none":
        return None
    east, north = np.meshgrid(grid.east, grid.north)
    distance = np.hypot(east, north) if config.support == "disc" else np.maximum(np.abs(east), np.abs(north))
    return (distance <= (grid.field_mas / 2 if config.support_radius_mas == "auto" else config.support_radius_mas))[
        np.newaxis
    ]


def moved_into(image: SkyImage, support: Booleans, grid: Grid) -> SkyImage:
    """The image moved, if need be, to where most of it lies in the support: the data do not say where the source is."""
    assert image.east is not None and image.north is not None
    shape = (2 * grid.size,) * 2
    spectra = fft.rfft2(support.mean(axis=0), shape) * fft.rfft2(regrid(image, grid)[0], shape).conj()
    inside, steps = fft.irfft2(spectra, shape), fft.fftfreq(shape[0], 1 / shape[0]) * grid.pixel_mas
    if inside[0, 0] > 0.95 * inside.max():
        return image
    rows, columns = np.nonzero(inside > 0.995 * inside.max())
    best = np.hypot(steps[rows] - steps[rows].mean(), steps[columns] - steps[columns].mean()).argmin()
    return replace(image, east=image.east - steps[columns[best]], north=image.north + steps[rows[best]])


def make_start(image: SkyImage | None, background: float, problem: Problem, planes: Planes, config: ImageConfig) -> Sky:
    """The image on the problem's grid, or for None the paper's central point; the star's share is split off."""
    if image is None:
        cube = np.zeros(problem.shape, np.float32)
        cube[:, problem.grid.size // 2, problem.grid.size // 2] = 1
    else:
        cube = resample(image, problem.grid, planes).astype(np.float32)
    if problem.support is not None:
        cube *= problem.support
    if not cube.any(axis=(1, 2)).all():
        raise ConfigError("image.start: the first image has no flux within image.support")
    cube *= (1 - background) / cube.sum(axis=(1, 2), keepdims=True)
    shares = np.tile([0.0 if part.seen else background for part in problem.components], (len(cube), 1))
    if problem.anchored and image is not None:
        star = star_image(problem.grid, config.point_diameter_mas, 0.5 / problem.resolution / problem.grid.pixel_mas)
        distance = ndimage.distance_transform_edt(star < 0.05 * star.max())
        core = distance <= 0.7 * problem.resolution
        rim = ~core & (distance <= 0.7 * problem.resolution + 1.5)
        if rim.any():
            excess = np.maximum(cube[:, core] - cube[:, rim].mean(axis=1, keepdims=True), 0)
            cube[:, core] -= excess
            shares[:, 0] = excess.sum(axis=1)
    return Sky(cube, shares)
