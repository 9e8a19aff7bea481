"""Robust least squares of a source model against V2 and closure phases, with the calibration terms marginalised."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from painter_cli.arrays import Complexes, Floats, Integers
from painter_cli.model.shape_kernels import bessel_table, shape_visibility
from painter_cli.model.shapes import SourceModel
from painter_cli.operators.nuisance import Marginaliser, join_nuisance
from painter_cli.runtime.jit import kernel
from painter_cli.solver.problem import Samples
from painter_cli.tuning.start.parameters import Parameters

_KNEE = 4.0  # Residuals beyond this many errors count less and less: the cost is Cauchy's.
_ROUGH = 0.1  # relative error that is added for a first estimate of the scales
_FIRST_DAMPING = 1e-2  # Levenberg-Marquardt's, as a share of each parameter's own curvature


@dataclass(frozen=True)
class Fit:
    model: SourceModel
    misfit: float  # robust chi-square of the data
    cost: float  # the same with that of the parameters' priors


class ModelFitter:
    """Fits `samples`, which hold no differential phases. `reference` (V2 datum,) is what the gains multiply."""

    def __init__(self, samples: Samples, reference: Floats | None = None, smearing: float | None = None) -> None:
        """`smearing` fixes the model's; None lets it be fitted."""
        self.samples, self.smearing = samples, smearing
        v2, phases, matrix = samples.v2, samples.phases, samples.phases.operator.matrix
        self.resolution = 0.5 / float(np.hypot(*samples.frequency.T).max())
        self.wave = float(samples.wave.min() + samples.wave.max()) / 2
        self.count, self.error = len(v2.value) + len(phases.value), np.append(v2.weight, phases.kappa) ** -0.5
        legs = matrix.indices.astype(np.int64).reshape(-1, 3), matrix.data.reshape(-1, 3)
        self._data = v2.sample.astype(np.int64), *legs, np.append(v2.value, phases.value), 1 / self.error
        self._channels = np.ascontiguousarray(samples.frequency), np.log(samples.wave / self.wave), samples.width
        reference = np.append(np.maximum(v2.value, 0) if reference is None else reference, np.ones(len(phases.value)))
        self._nuisance = join_nuisance([v2.nuisance, phases.nuisance])
        self._marginalise = Marginaliser(self._nuisance, reference, self.error)

    @cached_property
    def rows(self) -> int:
        return len(self.samples.v2.nuisance.starts) + len(self.samples.phases.nuisance.starts)

    def residuals(self, visibility: Complexes, derivatives: Complexes | None = None) -> Floats:
        """(datum, 1 + parameter): the residuals in errors before the calibration terms, then their derivatives."""
        derivatives = np.empty((0, 0), complex) if derivatives is None else derivatives
        out = np.empty((self.count, 1 + derivatives.shape[1]))
        _residuals(*self._data, visibility, derivatives, out)
        return out

    def whitened(self, residuals: Floats) -> Floats:
        """What the calibration terms leave of `residuals` (datum, n), followed by those terms."""
        marginalise, nuisance = self._marginalise, self._nuisance
        if nuisance.groups:  # the scales multiply the model, and so its derivatives too
            model, value = residuals[:, 0] * self.error + self._data[3], self._data[3]
            weight = (nuisance.scale > 0) * model / (self.error**2 + np.mean((_ROUGH * value[nuisance.scale > 0]) ** 2))
            given, expected = (np.bincount(nuisance.group, weight * own) for own in (value, model))
            rough = np.where(nuisance.scale > 0, (np.abs(given) / (expected + 1e-30))[nuisance.group], 1.0)
            marginalise = Marginaliser(nuisance, model, self.error, rough)
            scales = 1 - nuisance.scale * marginalise(residuals[:, :1])[2][nuisance.group, 0]
            residuals = np.column_stack([residuals[:, 0], residuals[:, 1:] * scales[:, np.newaxis]])
        left, terms, common = marginalise(residuals)
        return np.concatenate([left, terms.reshape(-1, residuals.shape[1]), common])

    def misfit(self, visibility: Complexes) -> float:
        return _soften(self.whitened(self.residuals(visibility)))

    def softened(self, visibility: Complexes, derivatives: Complexes) -> Floats:
        """The whitened residuals and their derivatives, each row scaled by the root of its robust weight."""
        rows = self.whitened(self.residuals(visibility, np.ascontiguousarray(derivatives)))
        _soften(rows)
        return rows

    def refine(self, model: SourceModel, steps: int = 20, tolerance: float = 1e-3, hold_sizes: bool = False) -> Fit:
        """Levenberg-Marquardt within the bounds, until a step gains less than `tolerance` of the cost.

        SciPy's bounded least squares spends longer on each step than the model does, and holds the GIL.
        """
        free = Parameters(model, self.resolution, self.smearing)
        if hold_sizes:
            free.hold("diameter", "index")
        values, damping = free.start, _FIRST_DAMPING
        misfit, cost, slope, curvature = self._expansion(free, values)
        for _ in range(steps):
            moving = ~(((values <= free.low) & (slope > 0)) | ((values >= free.high) & (slope < 0)))
            system = curvature * np.outer(moving, moving) + np.diag(damping * curvature.diagonal() + ~moving)
            trial = np.clip(values - np.linalg.solve(system, slope * moving), free.low, free.high)
            found = self._expansion(free, trial)
            if not found[1] < cost:
                damping = max(8 * damping, _FIRST_DAMPING)
                if damping > 1e3:
                    break
                continue
            gain, values, (misfit, cost, slope, curvature) = cost - found[1], trial, found
            if gain < tolerance * cost and damping < 0.1:
                break
            damping /= 6
        return Fit(free.model(values), misfit, cost)

    def covariance(self, model: SourceModel) -> tuple[Parameters, Floats]:
        """Of the free parameters, about the model as the best fit."""
        free = Parameters(model, self.resolution, self.smearing)
        curvature = self._expansion(free, free.start)[3]
        scale = np.outer(*[curvature.diagonal() ** -0.5] * 2)
        return free, np.linalg.inv(curvature * scale + 1e-12 * np.eye(len(scale))) * scale

    def linearised(self, free: Parameters, values: Floats) -> Floats:
        """The whitened residuals and their derivatives by the free parameters, (datum and term, 1 + parameter)."""
        visibility = np.empty(len(self.samples), complex)
        derivatives = np.zeros((len(self.samples), len(values)), complex)
        shape_visibility(*free.arguments(values), *self._channels, bessel_table(), visibility, derivatives)
        return self.whitened(self.residuals(visibility, derivatives))

    def _expansion(self, free: Parameters, values: Floats) -> tuple[float, float, Floats, Floats]:
        """The misfit and the cost, and half of the cost's slope and curvature."""
        rows = self.linearised(free, values)
        misfit, away = _soften(rows), values - free.mean
        products = rows.T @ rows
        slope, curvature = products[0, 1:] + free.precision * away, products[1:, 1:] + np.diag(free.precision)
        return misfit, misfit + float(free.precision @ away**2), slope, curvature


@kernel
def _residuals(
    sample: Integers,
    legs: Integers,
    signs: Floats,
    value: Floats,
    weight: Floats,
    visibility: Complexes,
    derivatives: Complexes,
    out: Floats,
) -> None:
    count = derivatives.shape[1]
    for d in range(len(sample)):
        own = visibility[sample[d]]
        out[d, 0] = (own.real**2 + own.imag**2 - value[d]) * weight[d]
        for n in range(count):
            change = derivatives[sample[d], n]
            out[d, 1 + n] = 2 * weight[d] * (own.real * change.real + own.imag * change.imag)
    for t in range(len(legs)):
        d, product = len(sample) + t, 1 + 0j
        for n in range(count):
            out[d, 1 + n] = 0.0
        for leg in range(3):
            own = visibility[legs[t, leg]]
            product *= complex(own.real, signs[t, leg] * own.imag)
            factor = signs[t, leg] * weight[d] / (own.real**2 + own.imag**2 + 1e-12)
            for n in range(count):
                change = derivatives[legs[t, leg], n]
                out[d, 1 + n] += factor * (own.real * change.imag - own.imag * change.real)
        miss = math.atan2(product.imag, product.real) - value[d]
        out[d, 0] = (miss - 2 * math.pi * math.floor(miss / (2 * math.pi) + 0.5)) * weight[d]


@kernel
def _soften(rows: Floats) -> float:
    """The robust cost of the residuals in the first column. Each row is scaled by the root of its robust weight."""
    total = 0.0
    for d in range(len(rows)):
        ratio = 1 + (rows[d, 0] / _KNEE) ** 2
        total += math.log(ratio)
        root = 1 / math.sqrt(ratio)
        for n in range(rows.shape[1]):
            rows[d, n] *= root
    return _KNEE**2 * total
