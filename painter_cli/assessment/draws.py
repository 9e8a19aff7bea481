"""Other versions of the mean image that the data allow, and the error that their scatter implies."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from painter_cli.arrays import Complexes, Floats
from painter_cli.assessment.posterior import DIRECTIONS, departures
from painter_cli.grid import Grid
from painter_cli.model.drawing import draw, draw_patch
from painter_cli.model.shapes import SourceModel
from painter_cli.tuning.dataset import Dataset
from painter_cli.tuning.division import HALO_FRINGES
from painter_cli.tuning.fit import Fit, Posterior
from painter_cli.tuning.search import precise

COUNT = 24
_STEP = 0.02  # of a draw, over which the image's change is taken as linear; a whole one would inflate the dark sky
_RIVALS = 3
# The evidence is only as right as its priors, so rivals are weighed as if it were this share of itself.
_DOUBT = 0.07
_LINE_ERROR = 0.15  # The fit leaves out the lines, whose light is taken to be uncertain by this share.


def draws_of(data: Dataset, fits: Sequence[Fit], image: Floats, continuum: Floats, grid: Grid) -> tuple[Floats, float]:
    """(draw, y, x) about `image`, the mean of the cube, and its relative error at the resolution.

    Each adds a draw from the best fit's posterior, which holds the calibration terms and the frequencies that no
    baseline measured. It also adds random shares of what that leaves out: how the fit and its rivals differ from the
    cube's `continuum`, the light of the lines, and the blur that pixels give to what is smaller than they are.
    """
    frame, at = _Frame(grid, data.resolution, image), Posterior.linearised(precise(data, fits[0].model), fits[0])

    def picture(model: SourceModel) -> Floats:
        return _picture(model, grid, data.lowest)

    best, steps = picture(fits[0].model), math.sqrt(DIRECTIONS) * departures(at, random=True)[:COUNT]
    changes = np.empty((COUNT, grid.size, grid.size), np.float32)

    def find_change(index: int) -> None:
        changes[index] = (picture(at.model(at.values + _STEP * steps[index])) - best) / _STEP

    data.workers.map(find_change, range(COUNT))
    rivals = fits[1 : 1 + _RIVALS]
    odds = np.exp(-_DOUBT / 2 * np.maximum([fit.score for fit in rivals], 0))
    others: list[Floats] = [frame.registered(best) - continuum]
    others += data.workers.map(lambda fit: frame.registered(picture(fit.model)) - continuum, rivals)
    others += [image - continuum, _pixel_blur(fits[0].model, grid)]
    shares = np.random.default_rng(1).standard_normal((COUNT, len(others)))
    shares *= np.sqrt([1, *odds / (1 + odds.sum()), _LINE_ERROR**2, 1]) / shares.std(axis=0, ddof=1)
    changes += np.tensordot(shares.astype(np.float32), np.array(others, np.float32), 1)
    changes = frame.unshifted(changes)
    changes -= changes.mean(axis=0)
    error = math.sqrt(sum(data.workers.map(frame.power, list(changes))) / (COUNT - 1) / frame.power(image))
    changes += image
    return changes, float(f"{error:.3g}")


def _picture(model: SourceModel, grid: Grid, lowest: float) -> Floats:
    """(y, x) at the reference wavelength, of unit flux."""
    image = np.zeros((grid.size, grid.size))
    factors = model.texture.factors(grid.east, grid.north, np.zeros(1))[0] if model.texture else None
    for shape in model.shapes:
        if shape.profile == "background":
            shape = replace(shape, profile="gaussian", diameter=HALO_FRINGES / lowest)
        box, patch = draw_patch(shape, grid)
        image[box] += shape.flux * patch * (factors[box] if shape.textured and factors is not None else 1.0)
    return image / (image.sum() or 1.0)


def _pixel_blur(model: SourceModel, grid: Grid) -> Floats:
    """Sharing a point between pixels adds a variance of 1/6 of a pixel squared on average, along each axis."""
    image = np.zeros((grid.size, grid.size))
    for shape, share in zip(model.shapes, model.shares, strict=True):
        narrowest = shape.diameter * (shape.width if shape.profile == "ring" else 1)
        if shape.profile != "background" and narrowest < grid.pixel_mas:
            image += share * draw(shape, grid)
    wider = np.pad(image, 1, mode="edge")
    return (wider[:-2, 1:-1] + wider[2:, 1:-1] + wider[1:-1, :-2] + wider[1:-1, 2:] - 4 * image) / 12


class _Frame:
    """Compares images with one of them at the resolution. The data say nothing of where the source lies as a whole."""

    def __init__(self, grid: Grid, resolution: float, image: Floats) -> None:
        frequency = np.array(np.meshgrid(fft.fftfreq(grid.size), fft.rfftfreq(grid.size), indexing="ij"))
        squares = (frequency**2).sum(axis=0) * (resolution / grid.pixel_mas) ** 2
        self._taper = np.exp(-(np.pi**2) * squares / (4 * math.log(2))).astype(np.float32)
        self._repeats = np.where(2 * np.arange(grid.size // 2 + 1) % grid.size, 2, 1)  # of each column in a whole FFT
        self._image_spectrum = self._spectrum(image)
        self._slopes = np.array(np.gradient(image), np.float32)

    def _spectrum(self, images: Floats) -> Complexes:
        return fft.rfft2(images.astype(np.float32, copy=False)) * self._taper

    def power(self, image: Floats) -> float:
        """The sum of the squares of the blurred image, by Parseval's theorem."""
        return float(np.square(np.abs(self._spectrum(image))).sum(axis=0, dtype=float) @ self._repeats) / image.size

    def registered(self, other: Floats) -> Floats:
        """Moved by whole pixels."""
        match = fft.irfft2(self._image_spectrum * self._spectrum(other).conj(), other.shape)
        return np.roll(other, np.unravel_index(match.argmax(), match.shape), (0, 1))

    def unshifted(self, changes: Floats) -> Floats:
        """Small changes, less the part of each that only moves the image.

        The product of two blurred images is that of one, blurred twice, with the other as it is.
        """
        twice = fft.irfft2(self._spectrum(self._slopes) * self._taper, changes.shape[1:]).astype(float)
        normal, overlaps = (np.einsum("ayx,byx->ab", twice, images) for images in (self._slopes, changes))
        shifts = np.linalg.lstsq(normal, overlaps, rcond=1e-8)[0]
        return changes - np.tensordot(shifts.T.astype(np.float32), self._slopes, 1)
