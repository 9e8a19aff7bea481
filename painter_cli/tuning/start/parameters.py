"""The free parameters of a source model as one vector, with their bounds and Gaussian priors."""

import math

import numpy as np

from painter_cli.arrays import Floats, Integers
from painter_cli.model.shape_kernels import PARAMETERS
from painter_cli.model.shapes import Shape, SourceModel

Prior = tuple[float, float, float, float]
"""The least and greatest value, the mean and the standard deviation."""

_PRIORS: dict[str, Prior] = {
    "flux": (-12, 12, 0, 30),  # as a logarithm
    "index": (-15, 15, 0, 3),  # dust against a hot star is about 4 to 6
    "stretch_1": (-0.6, 0.6, 0, 0.25),
    "stretch_2": (-0.6, 0.6, 0, 0.25),
    "growth": (-2, 3, 0, 0.7),
    "darkening": (1e-6, 1, 0.2, 0.25),  # 0.2 is a linear coefficient of 0.27, as is usual in the near infrared
    "width": (0.01, 0.6, 0.2, 0.2),
    "skew_east": (-0.9, 0.9, 0, 0.4),
    "skew_north": (-0.9, 0.9, 0, 0.4),
}
_SMEARING: Prior = (0, 1.25, 1, 0.3)  # EFF_BAND is usually about right, but simulators state one and do not smear
_OFF_CENTRE = 0.1  # diameters by which a disc or ring may lie off its star
SMALLEST = {"gaussian": 0.3, "ring": 2.8}  # resolution elements; the hole of a smaller ring would not be resolved
_LARGEST = 400  # resolution elements
_CLOSE = 8  # resolution elements: a wider disc or ring cannot be mistaken for a part of its star
_UNRESOLVED = 0.45  # resolution elements: the diameter that a star is expected to be under, if nothing suggests more


class Parameters:
    """The first shape's flux, colour and position are fixed. The smearing comes last."""

    def __init__(self, model: SourceModel, resolution: float, smearing: float | None) -> None:
        self._model, self._slots, priors = model, np.full(model.table.shape, -1), list[Prior]()
        for index, shape in enumerate(model.shapes):
            relative = ("flux", "index", *["east", "north"] * (shape.profile != "background")) if index else ()
            for name in (*relative, *shape.free):
                self._slots[index, PARAMETERS.index(name)] = len(priors)
                priors.append(
                    _PRIORS.get(name) or _length_prior(name, shape, resolution, _usual_area(model, index, resolution))
                )
        priors.append(_SMEARING if smearing is None else (smearing, smearing, smearing, 1e-6))
        self.low, self.high, self.mean, deviation = np.array(priors, float).T
        self.precision, self._free = deviation**-2.0, self._slots >= 0
        self._order, self.start = self._slots[self._free], np.full(len(priors), model.smearing)
        self.start[self._order] = model.table[self._free]
        self.start = np.clip(self.start, self.low, self.high)

    def arguments(self, values: Floats) -> tuple[Integers, Floats, float, Integers]:
        """The first four of `shape_visibility`."""
        table = self._model.table.copy()
        table[self._free] = values[self._order]
        return self._model.profiles, table, float(values[-1]), self._slots

    def model(self, values: Floats) -> SourceModel:
        return self._model.with_table(*self.arguments(values)[1:3])

    def hold(self, *names: str) -> None:
        """Keep those parameters of every shape where they start."""
        slots = self._slots[:, [PARAMETERS.index(name) for name in names]]
        self.low[slots[slots >= 0]] = self.high[slots[slots >= 0]] = self.start[slots[slots >= 0]]

    def slot(self, index: int, name: str) -> int:
        """Where that parameter of that shape lies in the vector; -1 if it is fixed."""
        return int(self._slots[index, PARAMETERS.index(name)])


def _usual_area(model: SourceModel, index: int, resolution: float) -> float | None:
    """The scale of the prior on a star's squared diameter; None if the data alone are to set it.

    A star within a disc can stand in for the disc's inner part and swell. A faint companion's size is hardly measured,
    and trades against its flux; its surface is about as bright as its primary's. Either may still be large if the data
    insist, since the scale follows the present size.
    """
    star, first = model.shapes[index], model.shapes[0]
    close = [
        s for s in model.shapes[1:] if s.centred and s.profile != "background" and s.diameter < _CLOSE * resolution
    ]
    if not index and not close:
        return None
    like_primary = 2 * star.flux * first.diameter**2 if index and first.profile == "star" else 0
    return (_UNRESOLVED * resolution) ** 2 + like_primary + star.diameter**2 / (5 if index else 2)


def _length_prior(name: str, shape: Shape, resolution: float, usual_area: float | None) -> Prior:
    """The diameter is fitted as its square, in which the visibility of an unresolved star is linear."""
    if name != "diameter":
        return (
            -math.inf,
            math.inf,
            0,
            _OFF_CENTRE * (shape.diameter + resolution) if shape.centred else 1e4 * resolution,
        )
    largest = (_LARGEST * resolution) ** 2
    return (
        (0, largest, 0, usual_area or largest)
        if shape.profile == "star"
        else ((SMALLEST[shape.profile] * resolution) ** 2, largest, 0, largest)
    )
