"""Robust least squares of a sketch against V2 and closure phases, and the search for one more component."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from painter_cli.arrays import Complexes, Floats
from painter_cli.model.samples import nearest_datum
from painter_cli.model.shapes import Shape, Sketch
from painter_cli.oifits.observables import wrap
from painter_cli.operators.fourier import make_plan
from painter_cli.solver.problem import Samples

_KNEE = 3.0  # residuals beyond this many errors count less and less
_FLUX_SHARES = np.array([0.01, 0.03, 0.1, 0.25, 0.45])


@dataclass(frozen=True)
class Fit:
    sketch: Sketch
    cost: float  # robust chi-square


class SketchFitter:
    """Fits grey `samples` without differential phases. Errors are raised by `slack`, since a sketch is never exact."""

    def __init__(self, samples: Samples, slack: float) -> None:
        self.frequency, self._matrix = samples.frequency, samples.phases.operator.matrix
        self._measured = samples.v2.sample
        self._v2, self._phase = samples.v2.value, samples.phases.value
        modulus = np.sqrt(np.maximum(samples.v2.value, 1e-4))[nearest_datum(samples.frequency, samples.v2.sample)]
        v2_slack = slack * (np.abs(self._v2) + 0.3 * modulus[self._measured])
        phase_variance = slack**2 * (abs(self._matrix) @ (0.1 + 0.03 / modulus**2))
        variance = np.append(1 / samples.v2.weight + v2_slack**2, 1 / samples.phases.kappa + phase_variance)
        self._weight = variance**-0.5

    @property
    def count(self) -> int:
        return len(self._weight)

    def cost(self, visibility: Complexes) -> Floats:
        """Robust chi-square of visibilities (..., sample)."""
        return _KNEE**2 * np.log1p((self._residuals(visibility) / _KNEE) ** 2).sum(axis=-1)

    def v2_cost(self, power: Floats) -> Floats:
        """The part of V2 alone, for squared visibilities (..., sample)."""
        miss = (power[..., self._measured] - self._v2) * self._weight[: len(self._v2)]
        return _KNEE**2 * np.log1p((miss / _KNEE) ** 2).sum(axis=-1)

    def refine(self, sketch: Sketch, steps: int = 20) -> Fit:
        from scipy import optimize  # slow to import, and a run with a given start has no use for it

        start = sketch.parameters()
        start[0] = max(start[0], 0.05)  # the derivative of a square vanishes at 0
        damping = 1e-3 * np.eye(len(start))  # keeps the problem determined when the data are few

        def residuals(values: Floats) -> Floats:
            miss = self._residuals(sketch.with_parameters(values).visibility(self.frequency))
            return np.append(_softened(miss), damping @ (values - start))

        def jacobian(values: Floats) -> Floats:
            visibility, rows = sketch.derivatives(values, self.frequency)
            miss, product = self._residuals(visibility), rows * visibility.conj()
            phase = self._matrix @ (product.imag / (np.abs(visibility) ** 2 + 1e-12)).T
            slope = np.sqrt((miss**2 + 1e-12) / (_softened(miss) ** 2 + 1e-12)) / (1 + (miss / _KNEE) ** 2)
            rows = np.hstack([2 * product.real[:, self._measured], phase.T]) * (self._weight * slope)
            return np.hstack([rows, damping])

        values, _, info, *_ = optimize.leastsq(
            residuals, start, Dfun=jacobian, col_deriv=True, full_output=True, maxfev=steps, ftol=3e-4, factor=1.0
        )
        return Fit(sketch.with_parameters(values), float(np.sum(info["fvec"][: self.count] ** 2)))

    def with_companion(self, sketch: Sketch, companion: Shape, radius_mas: float, tries: int) -> list[Fit]:
        """`sketch` plus `companion` at its most promising places within `radius_mas`, best first, not yet refined."""
        base = sketch.visibility(self.frequency)
        own = Sketch((Shape(companion.profile, 1.0, companion.width),)).visibility(self.frequency)
        shares, fits = _FLUX_SHARES[:, np.newaxis], []
        maps = self._descent(base) * base * own.conj(), self._fringes(base) * base * own.conj()
        for east, north in (place for values in maps for place in self._peaks(values, radius_mas, tries // 2)):
            added = own * np.exp(-2j * np.pi * (self.frequency @ (east, north)))
            costs = self.cost((1 - shares) * base + shares * added)
            share = float(_FLUX_SHARES[costs.argmin()])
            shapes = [Shape(s.profile, s.flux * (1 - share), s.width, s.position) for s in sketch.shapes]
            shapes.append(Shape(companion.profile, share, companion.width, (east, north)))
            fits.append(Fit(Sketch(tuple(shapes), sketch.background * (1 - share)), float(costs.min())))
        return sorted(fits, key=lambda fit: fit.cost)

    def _descent(self, base: Complexes) -> Complexes:
        """Minus the gradient of the cost, over the visibility: it points to a faint companion."""
        miss, power, split = self._residuals(base), np.abs(base) ** 2, len(self._v2)
        limit = 2 * np.median(np.abs(miss)) + _KNEE
        pull, lever = np.clip(miss, -limit, limit), power[self._measured] * self._weight[:split]
        pull[:split] -= lever * (lever @ pull[:split]) / (lever @ lever + 1e-30)  # a companion also dims the rest
        pull *= self._weight
        gradient = 1j * (self._matrix.T @ pull[split:]) / (power + 1e-3 * power.mean())
        gradient[self._measured] += 2 * pull[:split]
        return -gradient

    def _fringes(self, base: Complexes) -> Floats:
        """The ripple of V2 about that of `base`: it points to a bright companion, for which a gradient is no guide."""
        power, ripple = np.abs(base[self._measured]) ** 2, np.zeros(len(base))
        weight = 1 / ((power + np.abs(self._v2) + 0.05 * power.mean()) ** 2 + self._weight[: len(power)] ** -2.0)
        ripple[self._measured] = weight * (self._v2 - power * (weight * power @ self._v2) / (weight @ power**2 + 1e-30))
        return ripple

    def _peaks(self, values: Complexes, radius_mas: float, count: int) -> list[tuple[float, float]]:
        """The highest peaks (East, North) of the inverse Fourier transform of `values`."""
        step = 0.2 / np.abs(self.frequency).max()
        size = 2 * int(radius_mas / step) + 2
        gain = make_plan(self.frequency * step, size, "finufft").adjoint(values)
        east, north = np.nonzero(gain == ndimage.maximum_filter(gain, 3))
        # Far from the centre there are many more places for a false peak.
        distance = np.hypot(east - size // 2, north - size // 2)
        best = np.argsort(-gain[east, north] * (distance * step < radius_mas) / (1 + distance / 50) ** 0.1)[:count]
        return [((east[i] - size // 2) * step, (north[i] - size // 2) * step) for i in best]

    def _residuals(self, visibility: Complexes) -> Floats:
        measured = visibility[..., self._measured]
        phase = wrap((self._matrix @ np.angle(visibility).T).T - self._phase)
        return np.concatenate([measured.real**2 + measured.imag**2 - self._v2, phase], axis=-1) * self._weight


def _softened(miss: Floats) -> Floats:
    """The signed root of each residual's robust cost."""
    return np.sign(miss) * _KNEE * np.sqrt(np.log1p((miss / _KNEE) ** 2))
