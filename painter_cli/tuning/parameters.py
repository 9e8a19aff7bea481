"""The free parameters of the shapes as one vector, with their bounds and Gaussian priors."""

import math
from dataclasses import replace

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.model.shape_kernels import EAST, PARAMETERS
from painter_cli.model.shapes import Shape, SourceModel

Prior = tuple[float, float, float, float]
"""The least and greatest value, the mean and the standard deviation.

A mean of NaN makes the prior flat. Its standard deviation is then the range within which the value was unknown, which
sets what the evidence charges for it.
"""

_PRIORS: dict[str, Prior] = {
    "flux": (-12, 12, math.nan, 3),  # as a logarithm
    "index": (-15, 15, 0, 3),  # Dust against a hot star has about 4 to 6.
    "bend": (-10, 10, 0, 1),  # A black body's index changes by about this across a wide band.
    "stretch_1": (-0.6, 0.6, 0, 0.2),
    "stretch_2": (-0.6, 0.6, 0, 0.2),
    "growth": (-2, 3, 0, 0.5),
    "darkening": (1e-6, 1, 0.2, 0.25),  # 0.2 is a linear coefficient of 0.27, as is usual in the near infrared.
    "width": (0.01, 0.6, 0.2, 0.2),
    "skew_east": (-0.9, 0.9, 0, 0.4),
    "skew_north": (-0.9, 0.9, 0, 0.4),
}
# In a narrow band a feature of the spectrum can change these by this much from its middle to its ends.
_ACROSS_BAND = {"index": 0.2, "growth": 0.08, "bend": 0.01}
HAZE: Prior = (-12, 3, -3.5, 2)  # of the logarithm of its flux
SMEARING: Prior = (0, 1.25, 1, 0.2)  # EFF_BAND is usually about right, but simulators state one and do not smear.
_OFF_CENTRE = 0.1  # diameters by which a disc or ring may lie off its star
_SMALLEST = {"star": 0.0, "gaussian": 0.3, "ring": 2.8}  # resolution elements; a smaller ring's hole is not resolved
_LARGEST = 400  # resolution elements
_UNRESOLVED = 0.45  # resolution elements: the diameter that a star is expected to be under, if nothing suggests more


class Parameters:
    """The first shape's flux, colour and position are fixed. The smearing comes last, and is fixed unless None."""

    def __init__(self, model: SourceModel, resolution: float, smearing: float | None, span: float = 1.0) -> None:
        """`span` is half the band's width in log wavelength."""
        self._model, priors = model, list[Prior]()
        self.slots = np.full(model.table.shape, -1)
        """(shape, parameter): where each lies in the vector; -1 if it is fixed."""
        for index, shape in enumerate(model.shapes):
            placed = shape.profile != "background" and not shape.haze
            relative = (
                ("flux", "index", *["east", "north", "bend"] * placed)
                if index
                else ("east", "north") * bool(shape.track)
            )
            for name in (*relative, *shape.free):
                self.slots[index, PARAMETERS.index(name)] = len(priors)
                low, high, mean, spread = _prior(name, shape, model, resolution)
                wider = max(_ACROSS_BAND.get(name, 0) / span ** (1 + (name == "bend")) / spread, 1)
                priors.append((low * wider, high * wider, mean, spread * wider))
        self.steps: list[tuple[int, int, int]] = []
        """For each date of a track but the one that is shown: the shape, the date, and the slot of its East."""
        for index, shape in enumerate(model.shapes):
            reach = max((math.hypot(east, north) for _, east, north in shape.track), default=0.0)
            for date in (date for date, (_, east, north) in enumerate(shape.track) if east or north):
                self.steps.append((index, date, len(priors)))
                priors += [(-math.inf, math.inf, math.nan, resolution + reach)] * 2
        priors.append(SMEARING if smearing is None else (smearing, smearing, smearing, 1e-6))
        self.low, self.high, self.mean, self.spread = np.array(priors, float).T
        self._free, start = self.slots >= 0, np.full(len(priors), model.smearing)
        self._order = self.slots[self._free]
        start[self._order] = model.table[self._free]
        for index, date, slot in self.steps:
            start[slot : slot + 2] = model.shapes[index].track[date][1:]
        self.start = np.clip(start, self.low, self.high)

    def model(self, values: Floats) -> SourceModel:
        table = self._model.table.copy()
        table[self._free] = values[self._order]
        model = self._model.with_table(table, float(values[len(self.start) - 1]))
        for index in {index for index, _, _ in self.steps}:
            track = list(model.shapes[index].track)
            for date, slot in (step[1:] for step in self.steps if step[0] == index):
                track[date] = (track[date][0], float(values[slot]), float(values[slot + 1]))
            model = model.with_shape(index, replace(model.shapes[index], track=tuple(track)))
        return model

    def spread_over_dates(self, derivatives: Complexes, mjd: Floats) -> None:
        """Fill in the `derivatives` (sample, parameter) by each date's place, from those by the shape's."""
        for index, date, slot in self.steps:
            dates, east = [own for own, _, _ in self._model.shapes[index].track], self.slots[index, EAST]
            share = np.nan_to_num(np.interp(mjd, dates, np.arange(len(dates)) == date))
            derivatives[:, slot : slot + 2] = derivatives[:, east : east + 2] * share[:, np.newaxis]


def _prior(name: str, shape: Shape, model: SourceModel, resolution: float) -> Prior:
    if name in _PRIORS:
        return HAZE if shape.haze and name == "flux" else _PRIORS[name]
    if name != "diameter":
        if shape is model.shapes[0]:  # It is the origin, and has a place only so that its track can count from one.
            return 0, 0, 0, 1e-6
        if shape.centred:
            return -math.inf, math.inf, 0, _OFF_CENTRE * (shape.diameter + resolution)
        return -math.inf, math.inf, math.nan, 2 * resolution + math.hypot(shape.east, shape.north)
    # The diameter is fitted as its square, in which the visibility of an unresolved star is linear.
    bounds, first = ((_SMALLEST[shape.profile] * resolution) ** 2, (_LARGEST * resolution) ** 2), model.shapes[0]
    if shape.profile != "star" or (
        shape is first and not any(other.centred and other.diameter for other in model.shapes[1:] if not other.haze)
    ):
        return *bounds, math.nan, shape.diameter**2 + resolution**2
    # A star within a disc can swell to stand in for its inner part. A faint companion's size is hardly measured,
    # and its surface is about as bright as its primary's. Either may be large if the data insist.
    like_primary = 2 * shape.flux * first.diameter**2 if shape is not first and first.profile == "star" else 0
    return *bounds, 0, (_UNRESOLVED * resolution) ** 2 + like_primary + shape.diameter**2 / 3
