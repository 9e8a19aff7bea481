"""The random field in a fit: its modes and their prior, and what it adds to the shapes' visibilities."""

import math
from dataclasses import replace

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.model.shape_kernels import BEND, FLUX, INDEX, shape_brightness
from painter_cli.model.shapes import SourceModel
from painter_cli.model.texture import Spectrum, Texture
from painter_cli.tuning.dataset import Dataset
from painter_cli.tuning.parameters import Parameters

_PIXELS, _FEWEST_PIXELS, _MOST_PIXELS = 2.5, 32, 72  # in a resolution element, and on a side of the window
_COLOUR_DETAIL = 0.55  # The colour has modes up to this share of the field's highest frequency.
_NORM = 7.0  # With this factor, a spectrum of slope 2 has its amplitude as its root mean square.
_LEAST_AMPLITUDE, _MOST_AMPLITUDE = 0.005, 12.0
_USUAL_LENGTH, _USUAL_SLOPE = 2.0, 2.3  # resolution elements, within a factor of e; and within 1
_SLOPES = 1.7, 4.0  # A flatter spectrum would let the field fit noise with the finest modes.
_COLOUR, _COLOUR_ACROSS_BAND = 4.0, 0.1  # The colour's amplitude is at most this times the field's, plus this change.
_STEPS = np.array([0, -0.1, 0.1, -0.3, 0.3, -0.6, 0.6])  # tried in the slope and in the logarithm of the length
_NUDGE = 2e-3  # of a parameter's prior width, for derivatives of a drawing


def blank_texture(east: float, north: float, width: float, resolution: float) -> Texture:
    spectrum = Spectrum(0.4, 0.5, _USUAL_LENGTH * resolution, _USUAL_SLOPE)
    return Texture(east, north, width, spectrum, np.zeros((1, 1)), np.zeros((1, 1)))


class Field:
    """A window's modes, up to `detail` times the longest baseline and at most `most` along an axis.

    The unknowns are the fading, the grey modes and the colour's modes, each kind in order of frequency.
    """

    def __init__(self, data: Dataset, texture: Texture, detail: float, most: int) -> None:
        self._data, self._texture, samples = data, texture, data.samples
        elements = texture.width / data.resolution
        self._orders = orders = min(math.ceil(detail * elements), most)
        radius = np.hypot(*np.indices((orders, orders)) + 1).ravel()
        self._modes = np.argsort(radius, kind="stable")[: np.count_nonzero(radius <= orders + 0.5)]
        self.greys = len(self._modes)
        self.colours = int(np.count_nonzero(radius <= _COLOUR_DETAIL * orders)) * (samples.planes > 1)
        self._frequency = radius[np.append(self._modes, self._modes[: self.colours])] / (2 * texture.width)
        pixels = 4 * round(np.clip(_PIXELS * elements, _FEWEST_PIXELS, _MOST_PIXELS) / 4)
        self._pixel = texture.width / pixels
        offsets = (np.arange(pixels) + 0.5) * self._pixel - texture.width / 2
        self._east, self._north = texture.east + offsets, texture.north + offsets
        self._sines = texture.sines(offsets, orders).astype(np.float32)
        self._planes = [samples.of_plane(plane) for plane in range(samples.planes)]
        self._colour = np.log(data.planes.wave / data.wave)
        self.datum_colour = self._colour[samples.plane[np.append(data.legs[0], data.legs[1][:, 0])]].astype(np.float32)
        self._phasors = [
            [_phasors(places, axis) for places, axis in zip((self._east, self._north), own.T, strict=True)]
            for own in (samples.frequency[plane] for plane in self._planes)
        ]

    def unknowns(self, texture: Texture) -> Floats:
        padding = (0, max(self._orders - len(texture.grey), 0))
        grey, colour = (np.pad(m, padding)[: self._orders, : self._orders] for m in (texture.grey, texture.colour))
        return np.concatenate([[texture.fading], grey.flat[self._modes], colour.flat[self._modes[: self.colours]]])

    def texture(self, unknowns: Floats, spectrum: Spectrum) -> Texture:
        grey, colour = np.zeros((2, self._orders, self._orders))
        grey.flat[self._modes], colour.flat[self._modes[: self.colours]] = np.split(unknowns[1:], [self.greys])
        return replace(self._texture, spectrum=spectrum, grey=grey, colour=colour, fading=float(unknowns[0]))

    def spread(self, spectrum: Spectrum) -> Floats:
        """The standard deviation of each unknown under the prior."""
        amplitudes = np.repeat([spectrum.amplitude, spectrum.colour_amplitude], [self.greys, self.colours])
        return np.append(1.0, amplitudes * np.exp(self._log_shape(spectrum.length, spectrum.slope)))

    def _log_shape(self, length: Floats | float, slope: Floats | float) -> Floats:
        return np.log(_NORM * length / self._texture.width) - slope / 2 * np.log1p(
            (2 * np.pi * self._frequency * length) ** 2
        )

    def relearned(self, spectrum: Spectrum, unknowns: Floats, variance: Floats) -> Spectrum:
        """MacKay's step toward the best evidence, from the posterior's mean and variance of the unknowns.

        Each mode counts by how far the data determine it. The amplitudes then follow in closed form, for each of a few
        lengths and slopes near the present ones.
        """
        resolution, (longer, steeper) = self._data.resolution, (grid.reshape(-1, 1) for grid in np.ix_(_STEPS, _STEPS))
        length = np.clip(spectrum.length * np.exp(np.repeat(longer, len(_STEPS), 0)), resolution / 2, 20 * resolution)
        slope = np.clip(spectrum.slope + np.tile(steeper, (len(_STEPS), 1)), *_SLOPES)
        determined = np.clip(1 - variance / self.spread(spectrum) ** 2, 1e-9, 1)[1:]
        shapes, kind = self._log_shape(length, slope), np.repeat(np.eye(2), [self.greys, self.colours], axis=0)
        counts, squares = determined @ kind + 1e-9, (unknowns[1:] ** 2 * np.exp(-2 * shapes)) @ kind
        most = min(_COLOUR * spectrum.amplitude + _COLOUR_ACROSS_BAND / self._data.span, 2 / self._data.span)
        variances = np.clip(squares / counts, _LEAST_AMPLITUDE**2, np.square([_MOST_AMPLITUDE, most]))
        cost = 2 * shapes @ determined + np.log(variances) @ counts + (squares / variances).sum(axis=1)
        best = np.argmin(cost + (np.log(length / resolution / _USUAL_LENGTH) ** 2 + (slope - _USUAL_SLOPE) ** 2)[:, 0])
        grey, colour = np.sqrt(variances[best]).tolist()
        return Spectrum(grey, colour if self.colours else spectrum.colour_amplitude, *length[best], *slope[best])

    def add_to(
        self, model: SourceModel, free: Parameters, visibility: Complexes, derivatives: Complexes | None
    ) -> None:
        """Turn the shapes' `visibility` (sample,) into the textured sky's, and their `derivatives` likewise.

        Only the difference that the field makes is drawn in pixels, so a faint field leaves the shapes exact. The
        derivatives (sample, parameter) have room for those by the fading and by the grey modes.
        """
        texture = model.texture
        assert texture is not None
        shares, samples = model.fractions(self._data.planes.wave).astype(np.float32), self._data.samples
        lit = [index for index, shape in enumerate(model.shapes) if shape.textured]
        drawn: dict[int, Floats] = {i: shares[:, i, None, None] * self._draw(model, i, model.table[i]) for i in lit}
        smooth, factors = np.sum(list(drawn.values()), axis=0), texture.factors(self._east, self._north, self._colour)
        changes = {-1: smooth} | ({} if derivatives is None else self._by_shapes(model, free, shares, drawn, smooth))
        images_of = np.array(list(changes.values()), np.float32)
        # The textured shapes' share of the flux changes from channel to channel within a plane.
        weight = model.fractions(samples.wave)[:, lit].sum(axis=1) / shares[:, lit].sum(axis=1)[samples.plane]

        def add_plane(plane: int) -> None:
            own, images = self._planes[plane], images_of[:, plane] * (factors[plane] - 1)
            east, north = self._phasors[plane]
            rows = (images.reshape(-1, len(east)) @ east.view(np.float32)).view(np.complex64)
            added = np.zeros((1 + len(free.start), north.shape[1]), np.complex64)
            added[np.add(list(changes), 1)] = (rows.reshape(len(images), *north.shape) * north).sum(axis=1)
            total = np.maximum(1 + weight[own] * added[0, 0].real, 1e-6)  # A plane's first sample is its flux.
            visibility[own] = (visibility[own] + weight[own] * added[0]) / total
            if derivatives is not None:
                by_modes = self._by_modes(smooth[plane] * factors[plane], east, north)
                by_fading = texture.grey.flat[self._modes].astype(np.float32) @ by_modes
                by_fading *= self._colour[plane] * math.exp(texture.fading * self._colour[plane])
                slopes = np.concatenate([added[1:], by_fading[np.newaxis], by_modes])
                slopes -= slopes[:, :1].real * visibility[own].astype(np.complex64)
                slopes *= (weight[own] / total).astype(np.float32)
                derivatives[own, : len(added) - 1] /= total[:, np.newaxis]
                derivatives[own] += slopes.T

        self._data.workers.map(add_plane, range(samples.planes))

    def _by_modes(self, image: Floats, east: Complexes, north: Complexes) -> Complexes:
        """(mode, sample): the transform of the image times each mode, along one axis after the other."""
        size = len(image)
        rows = ((image[:, np.newaxis] * self._sines).reshape(-1, size) @ east.view(np.float32)).view(np.complex64)
        rows = rows.reshape(size, self._orders, -1)
        rows *= north[:, np.newaxis]
        both = (self._sines @ rows.reshape(size, -1).view(np.float32)).view(np.complex64)
        return both.reshape(self._orders**2, -1)[self._modes]

    def _by_shapes(
        self, model: SourceModel, free: Parameters, shares: Floats, drawn: dict[int, Floats], smooth: Floats
    ) -> dict[int, Floats]:
        """The derivatives (plane, y, x) of the textured shapes' image, by the slot of each parameter that counts."""
        slopes: dict[int, Floats] = {}
        for (index, column), slot in np.ndenumerate(free.slots):
            share = shares[:, index, None, None]
            if slot >= 0 and column in (FLUX, INDEX, BEND):
                slopes[slot] = drawn.get(index, 0) - share * smooth
                slopes[slot] *= self._colour[:, None, None] ** (FLUX, INDEX, BEND).index(column)
            elif slot >= 0 and index in drawn:
                row, step = model.table[index].copy(), _NUDGE * min(free.spread[slot], abs(free.start[slot]) + 1)
                row[column] += step
                slopes[slot] = (share * self._draw(model, index, row) - drawn[index]) / step
        return slopes

    def _draw(self, model: SourceModel, index: int, row: Floats) -> Floats:
        """(plane or 1, y, x)"""
        colours = self._colour if "growth" in model.shapes[index].free else np.zeros(1)
        images = np.empty((len(colours), len(self._north), len(self._east)), np.float32)
        for colour, image in zip(colours.tolist(), images, strict=True):
            shape_brightness(model.profiles[index], row, colour, self._east, self._north, self._pixel, image)
        return images


def _phasors(places: Floats, frequency: Floats) -> Complexes:
    """(place, sample). Single precision is ample for what only corrects the shapes."""
    angle = np.outer(places, -2 * np.pi * frequency).astype(np.float32)
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).view(np.complex64)[..., 0]
