"""What simple shapes lack: a smooth random field, whose exponential multiplies their brightness."""

from dataclasses import dataclass, replace

import numpy as np

from painter_cli.arrays import Floats

_LARGEST_EXPONENT = 30.0  # This keeps the exponential within single precision.


@dataclass(frozen=True)
class Spectrum:
    """The field's prior: a Matern power spectrum, with one amplitude for the field and one for its colour."""

    amplitude: float  # roughly the root mean square of the field
    colour_amplitude: float  # the same of its change for a unit change of log wavelength
    length: float  # mas, over which the field is correlated
    slope: float  # A mode's amplitude falls as this power of its frequency, on scales below that length.


@dataclass(frozen=True)
class Texture:
    """The field, as a sum of sine modes on a square window. It is zero on the window's edge and beyond.

    With t the logarithm of the wavelength over the reference, the field is exp(fading t) grey + t colour.
    """

    east: float  # mas, of the window's centre
    north: float
    width: float  # mas, of its side
    spectrum: Spectrum
    grey: Floats  # (order along North, order along East); order k has k + 1 half waves across the window
    colour: Floats  # the same
    fading: float = 0.0  # Spots that differ in temperature have less contrast at longer wavelengths.

    def sines(self, offsets: Floats, orders: int | None = None) -> Floats:
        """(order, place): the modes along one axis, at `offsets` in mas from the centre."""
        place = np.clip(offsets / self.width + 0.5, 0, 1)
        return np.sin(np.pi * np.outer(np.arange(1, (orders or len(self.grey)) + 1), place))

    def factors(self, east: Floats, north: Floats, colours: Floats) -> Floats:
        """(colour, north, east): the exponential of the field at those places, for each t in `colours`."""
        return self.exponential(self.sines(east - self.east), self.sines(north - self.north), colours)

    def exponential(self, columns: Floats, rows: Floats, colours: Floats) -> Floats:
        """`factors`, at places whose `sines` are known."""
        parts = (rows.T @ np.array([self.grey, self.colour], rows.dtype) @ columns).astype(np.float32, copy=False)
        amounts = np.array([np.exp(self.fading * colours), colours], np.float32).T
        field = (amounts @ parts.reshape(2, -1)).reshape(-1, *parts.shape[1:])
        return np.exp(field.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))

    def turned(self) -> "Texture":
        """After half a turn about the origin."""
        signs = (-1.0) ** np.add.outer(*[np.arange(len(self.grey))] * 2)
        return replace(self, east=-self.east, north=-self.north, grey=self.grey * signs, colour=self.colour * signs)

    def on_window(self, east: float, north: float, width: float) -> "Texture":
        """The same field on another window, with as fine detail."""
        orders, new = round(len(self.grey) * width / self.width), replace(self, east=east, north=north, width=width)
        offsets = width * ((np.arange(2 * orders) + 0.5) / (2 * orders) - 0.5)
        rows, columns = (
            new.sines(offsets, orders) @ self.sines(offsets + shift).T / orders
            for shift in (north - self.north, east - self.east)
        )
        return replace(new, grey=rows @ self.grey @ columns.T, colour=rows @ self.colour @ columns.T)
