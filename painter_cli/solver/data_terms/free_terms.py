"""What differential phases leave free: an offset and delay a row, and where the phase centre lies in the image."""

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.oifits.observables import wrap
from painter_cli.operators.fourier import make_plan
from painter_cli.solver.problem import Samples

_SEARCH_SIZE = 256  # trial positions of the phase centre on a side, a radian of phase apart at most
_SIGNIFICANT = 25.0  # An offset of the phase centre is reported if it lowers chi-square by this much: five sigma.


class FreeTermFit:
    """The free terms as one vector: theta, then the image's offset (East, North) from the phase centre in mas."""

    def __init__(self, samples: Samples) -> None:
        self._data = data = samples.phases
        turns = -2 * np.pi * (data.operator.matrix @ samples.frequency)
        slopes = np.column_stack([data.operator.beyond_free(axis, data.kappa) for axis in turns.T])
        felt = np.abs(slopes) > 1e-4 * np.abs(samples.frequency).max()
        self.slopes = np.where(felt & ~data.closure[:, np.newaxis], slopes, 0)
        """(phase datum, 2): change of each datum for a shift of the whole cube by 1 mas."""

    def fit(self, angle: Floats) -> Floats:
        """The free terms that best match the data to the sample phases `angle`."""
        data = self._data
        centre: Floats = np.zeros(2)
        theta = data.operator.fit_free(angle, data.value, data.kappa)
        if self.slopes.any():
            centre = self._fit_centre(data.operator.residual(angle, theta, data.value))
            theta = data.operator.fit_free(angle, data.value - self.slopes @ centre, data.kappa)
        return np.append(theta, centre)

    def phase_centre(self, visibility: Complexes) -> tuple[float, float]:
        """The image's offset (East, North) from the phase centre in mas; 0 unless the data show it."""
        if not self.slopes.any():
            return 0.0, 0.0
        centre = self.fit(np.angle(visibility))[-2:]
        east, north = centre * (self._data.kappa @ (self.slopes @ centre) ** 2 > _SIGNIFICANT)
        return float(east), float(north)

    def absorb(self, change: Floats) -> Floats:
        """The change of the free terms that best undoes a small `change` of the sample phases."""
        phases, kappa = self._data.operator, self._data.kappa
        miss, tail = -(phases.matrix @ change), slice(phases.first_free, None)
        centre = np.linalg.lstsq((self.slopes.T * kappa) @ self.slopes, (self.slopes.T * kappa) @ miss, rcond=1e-10)[0]
        return np.append(phases.free.regress(miss[tail], kappa[tail]), centre)

    def residuals(self, visibility: Complexes, free: Floats | None = None, offsets: Floats | float = 0.0) -> Floats:
        """Of the phases, in units of their errors. The free terms are fitted unless given."""
        data, angle = self._data, np.angle(visibility)
        free = self.fit(angle) if free is None else free
        miss = data.operator.residual(angle, free[:-2].reshape(-1, 2), data.value - offsets - self.slopes @ free[-2:])
        return 2 * np.sin(miss / 2) * np.sqrt(data.kappa)

    def _fit_centre(self, miss: Floats) -> Floats:
        """The peak of sum kappa cos(miss + slopes centre), nearest the origin among equals, then refined."""
        felt = self.slopes.any(axis=1)
        slopes, miss, kappa = self.slopes[felt], miss[felt], self._data.kappa[felt]
        step = 1 / np.abs(slopes).max()
        plan = make_plan(slopes * step / (2 * np.pi), _SEARCH_SIZE, "finufft")
        offsets = np.arange(_SEARCH_SIZE) - _SEARCH_SIZE // 2
        match = plan.adjoint(kappa * np.exp(1j * miss)) * (1 - 0.2 * np.hypot(*np.ix_(offsets, offsets)) / _SEARCH_SIZE)
        centre = step * offsets[list(np.unravel_index(match.argmax(), match.shape))]
        root = np.sqrt(kappa)
        for _ in range(3):
            centre -= np.linalg.lstsq(slopes * root[:, np.newaxis], root * wrap(miss + slopes @ centre), rcond=1e-6)[0]
        return centre
