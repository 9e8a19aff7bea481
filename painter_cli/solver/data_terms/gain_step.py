"""Step I with the instrument in it: the V2 of each row are recorded through a gain, a tilt and an offset."""

from typing import Any

import numpy as np

from painter_cli.arrays import Complexes, Floats, Integers
from painter_cli.operators.nuisance import RELATIVE_TERMS
from painter_cli.runtime.jit import subroutine
from painter_cli.runtime.jit_arrays import empty, zeros
from painter_cli.solver.data_terms.modulus_step import modulus_step
from painter_cli.solver.problem import SquaredModuli

_LEAST_GAIN = 0.01  # a row with no fringes left says nothing, and must not turn the model's sign


class GainStep:
    """argmin over y, t and c of  sum w (recorded(|y|^2, t, c) - V2)^2 / 2 + prior(t, c) + sum rho |y - point|^2 / 2.

    For fixed terms, `modulus_step` gives y. `gain_step` also takes one Newton step in the terms, with y eliminated;
    the ADMM moves `point` little between calls, so that tracks the minimum.
    """

    def __init__(self, data: SquaredModuli) -> None:
        self._data, nuisance = data, data.nuisance
        self.terms = np.zeros((len(nuisance.starts), nuisance.basis.shape[1]))
        self.common = np.zeros(max(nuisance.groups, 1))
        self._bounds = np.append(nuisance.starts, len(data.value))
        self._group = nuisance.group if nuisance.groups else np.zeros(len(data.value), int)

    def arguments(self, weight: Floats, prior: Floats) -> tuple[Any, ...]:
        """The last ones of `gain_step`. `prior` is the weight of each row's terms, and then of the groups' scales."""
        data, nuisance = self._data, self._data.nuisance
        layout = self._bounds, nuisance.basis, self._group, nuisance.scale
        return layout, (data.sample, data.value, weight), prior, nuisance.active, self.terms, self.common

    def recorded(self, power: Floats) -> Floats:
        """What the instrument makes of the squared moduli `power`, (datum,)."""
        nuisance = self._data.nuisance
        if not nuisance.active:
            return power
        change = (nuisance.columns(power) * self.terms[nuisance.row]).sum(axis=1)
        return power * (1 + nuisance.scale * self.common[self._group]) + change


Layout = tuple[Integers, Floats, Integers, Floats]  # the rows' bounds, the basis, and each datum's group and scale
Measured = tuple[Integers, Floats, Floats]  # each datum's sample, value and weight


@subroutine
def gain_step(
    point: Complexes,
    rho: Floats,
    out: Complexes,
    layout: Layout,
    measured: Measured,
    prior: Floats,
    active: bool,
    terms: Floats,
    common: Floats,
) -> None:
    gain, offset = empty(len(measured[0])), empty(len(measured[0]))
    for turn in range(1 + active):  # A loop, because each call in the source is compiled anew.
        if turn:
            _newton(layout, measured, prior, gain, offset, rho, out, terms, common)
        _moduli(layout, measured, terms, common, point, rho, gain, offset, out)


@subroutine
def _moduli(
    layout: Layout,
    measured: Measured,
    terms: Floats,
    common: Floats,
    point: Complexes,
    rho: Floats,
    gain: Floats,
    offset: Floats,
    out: Complexes,
) -> None:
    """Write each datum's `gain` and `offset`, and the best visibilities for the data corrected by them."""
    (bounds, basis, group, scale), (sample, value, weight) = layout, measured
    total, mean = zeros(len(point)), zeros(len(point))
    for row in range(len(terms)):
        for d in range(bounds[row], bounds[row + 1]):
            factor, added = 1 + scale[d] * common[group[d]], 0.0
            for k in range(RELATIVE_TERMS):
                factor += basis[d, k] * terms[row, k]
            for k in range(RELATIVE_TERMS, basis.shape[1]):
                added += basis[d, k] * terms[row, k]
            gain[d], offset[d] = max(factor, _LEAST_GAIN), added
            total[sample[d]] += weight[d] * gain[d] * gain[d]
            mean[sample[d]] += weight[d] * gain[d] * (value[d] - added)
    for m in range(len(point)):
        mean[m] = mean[m] / total[m] if total[m] > 0 else 0.0
    modulus_step(point, mean, total, rho, out)


@subroutine
def _newton(
    layout: Layout,
    measured: Measured,
    prior: Floats,
    gain: Floats,
    offset: Floats,
    rho: Floats,
    visibility: Complexes,
    terms: Floats,
    common: Floats,
) -> None:
    """One Gauss-Newton step for the groups' scales, and then for each row's terms.

    A datum's modulus gives way to a change of its gain, so it resists with its variance and the penalty's combined.
    Other data on the same sample hold the modulus in place; counting them twice bounds the curvature, so no step
    overshoots.
    """
    (bounds, basis, group, scale), (sample, value, weight) = layout, measured
    size, total = basis.shape[1], zeros(len(rho))
    for d in range(len(value)):
        total[sample[d]] += weight[d]
    power, force, stiffness = empty(len(value)), empty(len(value)), empty(len(value))
    slope, curvature, change = empty(len(common)), empty(len(common)), empty(len(common))
    for g in range(len(common)):
        slope[g], curvature[g] = prior[-1] * common[g], prior[-1] + 1e-300
    for d in range(len(value)):
        power[d] = visibility[sample[d]].real ** 2 + visibility[sample[d]].imag ** 2
        force[d] = weight[d] * (gain[d] * power[d] + offset[d] - value[d])
        give, others = 4 * gain[d] ** 2 * power[d] / rho[sample[d]], max(total[sample[d]] - weight[d], 0.0)
        stiffness[d] = weight[d] * min((1 + 2 * give * others) / (1 + give * total[sample[d]]), 1.0)
        slope[group[d]] += force[d] * scale[d] * power[d]
        curvature[group[d]] += stiffness[d] * (scale[d] * power[d]) ** 2
    for g in range(len(common)):
        change[g] = -slope[g] / curvature[g]
        common[g] += change[g]
    system, column = empty((size, size + 1)), empty(size)
    for row in range(len(terms)):
        for j in range(size):
            for k in range(size):
                system[j, k] = 0.0
            system[j, j], system[j, size] = prior[row] + 1e-300, prior[row] * terms[row, j]
        for d in range(bounds[row], bounds[row + 1]):
            pull = force[d] + stiffness[d] * scale[d] * power[d] * change[group[d]]
            for j in range(size):
                column[j] = basis[d, j] * (power[d] if j < RELATIVE_TERMS else 1.0)
                system[j, size] += pull * column[j]
                for k in range(j + 1):
                    system[k, j] += stiffness[d] * column[j] * column[k]
        for j in range(size):  # Gaussian elimination on the upper triangle
            for i in range(j + 1, size):
                ratio = system[j, i] / system[j, j]
                for k in range(i, size + 1):
                    system[i, k] -= ratio * system[j, k]
        for j in range(size - 1, -1, -1):
            column[j] = system[j, size]
            for k in range(j + 1, size):
                column[j] -= system[j, k] * column[k]
            column[j] /= system[j, j]
            terms[row, j] -= column[j]
