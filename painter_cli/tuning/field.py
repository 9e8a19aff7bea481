"""The random field in a fit: its modes and their prior, and what it adds to the shapes' visibilities."""

import math
from dataclasses import replace

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.model.shape_kernels import BEND, FLUX, INDEX, shape_brightness
from painter_cli.model.shapes import SourceModel
from painter_cli.model.texture import Spectrum, Texture
from painter_cli.operators.fourier_exact import ExactPlan
from painter_cli.operators.sine_modes import SineModes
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
        if (window := (texture.width, orders)) not in data.transforms:  # Rival fits, and later ones, share windows.
            across, pairs = samples.frequency[:, ::-1], np.column_stack(np.divmod(self._modes, orders)) + 1
            data.transforms[window] = [
                (ExactPlan(across[own] * self._pixel, pixels), SineModes(pairs, across[own] * texture.width, pixels))
                for own in self._planes
            ]
        self._plans, self._by_modes = zip(*data.transforms[window], strict=True)
        # The sine modes count from the window's middle, and the plans from the pixel just beyond it.
        self._middle, self._beyond = (
            np.exp(-2j * np.pi * (samples.frequency @ [texture.east + shift, texture.north + shift]))
            for shift in (0, self._pixel / 2)
        )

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

    def applied(
        self, model: SourceModel, free: Parameters, visibility: Complexes, by_shapes: Complexes
    ) -> tuple[Complexes, Complexes]:
        """The textured sky's visibility (sample,) and derivatives (sample, unknown), from those of the shapes.

        Only the difference that the field makes is drawn in pixels, so a faint field leaves the shapes exact. The
        derivatives gain those by the fading and by the grey modes, unless they have no rows.
        """
        texture, samples, workers = model.texture, self._data.samples, self._data.workers
        assert texture is not None
        shares = model.fractions(self._data.planes.wave).astype(np.float32)
        lit = [index for index, shape in enumerate(model.shapes) if shape.textured]
        drawn = {index: self._draw(model, index, model.table[index]) for index in lit}
        factors = texture.exponential(self._sines, self._sines, self._colour)
        slots, images, amounts = self._terms(model, free, len(by_shapes) > 0, shares, drawn)

        def transforms(plane: int) -> Complexes:
            own = np.array([image[plane % len(image)] for image in images])
            own *= factors[plane] - 1
            return (amounts[plane] @ self._plans[plane].forward_each(own).view(float)).view(complex)

        added = np.hstack(workers.map(transforms, range(samples.planes))) * self._beyond
        flux = added[:, samples.bounds[samples.plane]].real  # A plane's first sample is its flux.
        # The textured shapes' share of the flux changes from channel to channel within a plane.
        weight = model.fractions(samples.wave)[:, lit].sum(axis=1) / shares[:, lit].sum(axis=1)[samples.plane]
        total = np.maximum(1 + weight * flux[0], 1e-6)
        visibility = (visibility + weight * added[0]) / total
        if not len(by_shapes):
            return visibility, by_shapes
        count, weight = len(free.start), weight / total
        derivatives = np.empty((len(samples), count + 1 + self.greys), np.complex64)
        derivatives[:, :count] = by_shapes * (1 / total).astype(np.float32)[:, np.newaxis]
        derivatives[:, slots] += ((added[1:] - flux[1:] * visibility) * weight).T
        scale, less = weight * self._middle, weight * visibility
        grey = texture.grey.flat[self._modes].astype(np.complex64)

        def by_modes(plane: int) -> None:
            own, colour = self._planes[plane], self._colour[plane]
            smooth = sum(shares[plane, index] * image[plane % len(image)] for index, image in drawn.items())
            self._by_modes[plane].write(smooth * factors[plane], scale[own], less[own], derivatives[own])
            by_fading = derivatives[own, count + 1 :] @ grey
            derivatives[own, count] = by_fading * (colour * math.exp(texture.fading * colour))

        workers.map(by_modes, range(samples.planes))
        return visibility, derivatives

    def _terms(
        self, model: SourceModel, free: Parameters, derive: bool, shares: Floats, drawn: dict[int, Floats]
    ) -> tuple[list[int], list[Floats], Floats]:
        """The textured shapes' image, and if `derive` its derivatives by the shapes, as sums of a few drawings.

        Gives the parameters' slots, the drawings (plane or 1, y, x), and their amounts (plane, 1 + slot, drawing).
        """
        slots, images, lit = list[int](), list(drawn.values()), list(drawn)
        amounts = np.zeros((len(shares), 1 + model.table.size, len(lit) + model.table.size))
        amounts[:, 0, : len(lit)] = shares[:, lit]
        for index, column in np.argwhere(free.slots >= 0).tolist() if derive else ():
            slot, amount = free.slots[index, column], amounts[:, 1 + len(slots)]
            if column in (FLUX, INDEX, BEND):
                colour = self._colour[:, np.newaxis] ** (FLUX, INDEX, BEND).index(column)
                amount[:, : len(lit)] = shares[:, lit] * (np.equal(lit, index) - shares[:, [index]]) * colour
            elif index in drawn:
                row, step = model.table[index].copy(), _NUDGE * min(free.spread[slot], abs(free.start[slot]) + 1)
                row[column] += step
                amount[:, len(images)] = shares[:, index] / step
                images.append(self._draw(model, index, row) - drawn[index])
            else:
                continue
            slots.append(slot)
        return slots, images, amounts[:, : 1 + len(slots), : len(images)]

    def _draw(self, model: SourceModel, index: int, row: Floats) -> Floats:
        """(plane or 1, y, x)"""
        colours = self._colour if "growth" in model.shapes[index].free else np.zeros(1)
        images = np.empty((len(colours), len(self._north), len(self._east)), np.float32)
        for colour, image in zip(colours.tolist(), images, strict=True):
            shape_brightness(model.profiles[index], row, colour, self._east, self._north, self._pixel, image)
        return images
