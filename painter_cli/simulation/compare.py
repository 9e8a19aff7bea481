"""The error of a cube against a known one. The two may lie on different grids, so they meet in the Fourier plane."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.errors import InputError
from painter_cli.planes import nearest_plane

MAX_FREQUENCIES = 4097  # on a side


@dataclass(frozen=True)
class Picture:
    """A cube with its axes."""

    data: Floats  # (plane, y, x), on any flux scale
    east: Floats  # (x,), mas, evenly spaced
    north: Floats  # (y,), mas, evenly spaced
    wave: Floats | None = None  # (plane,), m

    @property
    def pixel_mas(self) -> tuple[float, float]:
        """Along East and North."""
        return float(abs(self.east[1] - self.east[0])), float(abs(self.north[1] - self.north[0]))


@dataclass(frozen=True)
class Comparison:
    error: float  # |cube - truth| / |truth|, both blurred to the beam
    chromatic_error: float | None  # the same with the mean plane taken from both; None for a grey truth
    mse_db: float  # 10 log10(|cube - truth|^2 / |truth|^2), with no blur
    misplaced: float  # the share of the blurred flux that would have to move, as a mean over the planes
    worst_error: float  # as `error`, in the plane where it is largest
    shift_mas: Floats  # (plane of the truth, 2): the move East and North that lays the cube on the truth


def compare(cube: Picture, truth: Picture, beam_mas: float, each_plane: bool = False) -> Comparison:
    """Score `cube`, each plane scaled to unit flux, after the one shift that aligns it best with `truth`.

    `beam_mas` is the FWHM of the Gaussian blur. With `each_plane`, every plane gets a shift of its own.
    """
    frequency = _frequencies(cube, truth)
    taper = np.exp(-((np.pi * beam_mas * frequency) ** 2) / (4 * np.log(2)))
    blur = np.outer(taper, taper)
    images = matched(cube, truth)

    def spectra() -> Iterator[tuple[Complexes, Complexes]]:
        return zip(_spectra(images, cube, frequency), _spectra(truth.data, truth, frequency), strict=True)

    overlaps = (known * found.conj() * blur**2 for found, known in spectra())
    if each_plane:
        shifts = np.array([_best_shift(overlap, frequency) for overlap in overlaps])
    else:
        shifts = np.tile(_best_shift(sum(overlaps, np.zeros(blur.shape, complex)), frequency), (len(images), 1))

    sharp, blurred = np.zeros(2), np.zeros(2)  # squared norms of the miss and of the truth
    total = np.zeros((2, *blur.shape), complex)
    misplaced, errors = [], []
    for (found, known), (east, north) in zip(spectra(), shifts, strict=True):
        moved = found * np.outer(_waves(frequency, north), _waves(frequency, east))
        pair = np.array([moved - known, known])
        sharp += _power(pair)
        blurred += (own := _power(pair * blur))
        errors.append(np.sqrt(own[0] / own[1]))
        misplaced.append(np.abs(np.fft.ifft2(np.fft.ifftshift(pair[0] * blur))).sum() / 2)
        total += pair * blur
    chromatic = np.maximum(blurred - _power(total) / len(images), 0)
    return Comparison(
        error=float(np.sqrt(blurred[0] / blurred[1])),
        chromatic_error=float(np.sqrt(chromatic[0] / chromatic[1])) if chromatic[1] > 1e-11 * blurred[1] else None,
        mse_db=float(10 * np.log10(max(sharp[0] / sharp[1], 1e-30))),
        misplaced=float(np.mean(misplaced)),
        worst_error=float(max(errors)),
        shift_mas=shifts,
    )


def matched(cube: Picture, truth: Picture) -> list[Floats]:
    """For each plane of `truth`, the image of `cube` that stands for it: the nearest in wavelength, if known."""
    if cube.wave is not None and truth.wave is not None:
        return [cube.data[plane] for plane in nearest_plane(cube.wave, truth.wave)]
    if len(cube.data) == len(truth.data):
        return list(cube.data)
    if 1 in (len(cube.data), len(truth.data)):
        return [(cube.data / cube.data.sum(axis=(1, 2), keepdims=True)).mean(axis=0)] * len(truth.data)
    raise InputError(f"cannot pair {len(cube.data)} planes with {len(truth.data)} without the wavelengths of both")


def _frequencies(cube: Picture, truth: Picture) -> Floats:
    """Cycles/mas out to the truth's Nyquist limit, close enough that the two fields fit side by side."""
    period = max(np.ptp(cube.east) + np.ptp(truth.east), np.ptp(cube.north) + np.ptp(truth.north))
    count = int(period / (2 * min(truth.pixel_mas)))
    if 2 * count >= MAX_FREQUENCIES:
        raise InputError(f"the two fields together span {2 * count} pixels of the truth; the limit is 4096")
    return np.arange(-count, count + 1) / period


def _waves(frequency: Floats, position: Floats | float) -> Complexes:
    return np.exp(-2j * np.pi * np.multiply.outer(frequency, position))


def _spectra(images: Floats | list[Floats], axes: Picture, frequency: Floats) -> Iterator[Complexes]:
    """The transform (v, u) of each image at unit flux, and 0 at frequencies that its pixels cannot hold."""
    along_east, along_north = (
        _waves(frequency, position) * (2 * pixel * np.abs(frequency) <= 1)[:, np.newaxis]
        for position, pixel in zip((axes.east, axes.north), axes.pixel_mas, strict=True)
    )
    return (along_north @ image @ along_east.T / image.sum(dtype=float) for image in images)


def _power(spectra: Complexes) -> Floats:
    return (np.abs(spectra) ** 2).sum(axis=(-2, -1))


def _best_shift(overlap: Complexes, frequency: Floats) -> tuple[float, float]:
    """The peak (East, North) of the correlation whose transform is `overlap`: by FFT, then on ever finer grids."""
    places = np.fft.fftfreq(len(frequency), frequency[1] - frequency[0])
    correlation = np.fft.ifft2(np.fft.ifftshift(overlap)).real
    north, east = places[np.array(np.unravel_index(correlation.argmax(), correlation.shape))]
    for zoom in range(5):
        steps = np.linspace(-1, 1, 11) * places[1] / 5**zoom
        correlation = (_waves(-frequency, north + steps).T @ overlap @ _waves(-frequency, east + steps)).real
        row, column = np.unravel_index(correlation.argmax(), correlation.shape)
        north, east = north + steps[row], east + steps[column]
    return east, north
