"""What differential phases leave free: an offset and delay a row, and where the phase centre lies in the image."""

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.oifits.observables import wrap
from painter_cli.operators.fourier import make_plan
from painter_cli.solver.problem import Samples

_SEARCH_SIZE = 256
_SIGNIFICANT = 25.0  # drop in chi-square


class FreeTermFit:
    """The free terms as one vector: theta, then the image's offset (East, North) from the phase centre in mas."""

    def __init__(self, samples: Samples) -> None:
        self._samples = samples
        turns = -2 * np.pi * (samples.phases.matrix @ samples.frequency)
        lever = np.column_stack([samples.phases.beyond_free(axis, samples.kappa) for axis in turns.T])
        felt = np.abs(lever) > 1e-4 * np.abs(samples.frequency).max()
        self.lever = np.where(felt & ~samples.closure[:, np.newaxis], lever, 0)
        """(phase datum, 2): change of each datum for a shift of the whole cube by 1 mas."""

    def fit(self, angle: Floats) -> Floats:
        """The free terms that best match the data to the sample phases `angle`."""
        samples = self._samples
        centre: Floats = np.zeros(2)
        theta = samples.phases.fit_free(angle, samples.phase, samples.kappa)
        if self.lever.any():
            centre = self._fit_centre(samples.phases.residual(angle, theta, samples.phase))
            theta = samples.phases.fit_free(angle, samples.phase - self.lever @ centre, samples.kappa)
        return np.append(theta, centre)

    def phase_centre(self, visibility: Complexes) -> tuple[float, float]:
        """The image's offset (East, North) from the phase centre in mas; 0 unless the data show it."""
        if not self.lever.any():
            return 0.0, 0.0
        centre = self.fit(np.angle(visibility))[-2:]
        east, north = centre * (self._samples.kappa @ (self.lever @ centre) ** 2 > _SIGNIFICANT)
        return float(east), float(north)

    def absorb(self, change: Floats) -> Floats:
        """The change of the free terms that best undoes a small `change` of the sample phases."""
        phases, kappa = self._samples.phases, self._samples.kappa
        miss, tail = -(phases.matrix @ change), slice(phases.first_free, None)
        centre = np.linalg.lstsq((self.lever.T * kappa) @ self.lever, (self.lever.T * kappa) @ miss, rcond=1e-10)[0]
        return np.append(phases.free.regress(miss[tail], kappa[tail]), centre)

    def residuals(self, visibility: Complexes, free: Floats | None = None) -> tuple[Floats, Floats]:
        """Residuals over their errors: (sample,) for V2 and (phase datum,). The free terms are fitted unless given."""
        samples, angle = self._samples, np.angle(visibility)
        free = self.fit(angle) if free is None else free
        miss = samples.phases.residual(angle, free[:-2].reshape(-1, 2), samples.phase - self.lever @ free[-2:])
        power = visibility.real**2 + visibility.imag**2
        return (power - samples.v2) * np.sqrt(samples.v2_weight), 2 * np.sin(miss / 2) * np.sqrt(samples.kappa)

    def _fit_centre(self, miss: Floats) -> Floats:
        """The peak of sum kappa cos(miss + lever centre), nearest the origin among equals, refined by least squares."""
        felt = self.lever.any(axis=1)
        lever, miss, kappa = self.lever[felt], miss[felt], self._samples.kappa[felt]
        step = 1 / np.abs(lever).max()
        plan = make_plan(lever * step / (2 * np.pi), _SEARCH_SIZE, "finufft")
        offsets = np.arange(_SEARCH_SIZE) - _SEARCH_SIZE // 2
        match = plan.adjoint(kappa * np.exp(1j * miss)) * (1 - 0.2 * np.hypot(*np.ix_(offsets, offsets)) / _SEARCH_SIZE)
        centre = step * offsets[list(np.unravel_index(match.argmax(), match.shape))]
        root = np.sqrt(kappa)
        for _ in range(3):
            centre -= np.linalg.lstsq(lever * root[:, np.newaxis], root * wrap(miss + lever @ centre), rcond=1e-6)[0]
        return centre
