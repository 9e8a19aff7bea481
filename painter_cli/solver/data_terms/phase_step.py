"""Step II: the prox of the von Mises likelihood of the phases."""

import math
from typing import Any

import numpy as np
from scipy import special

from painter_cli.arrays import Booleans, Complexes, Floats, Integers
from painter_cli.runtime.jit import subroutine
from painter_cli.runtime.jit_arrays import empty
from painter_cli.solver.problem import Phases

# The least modulus of a sample whose phase is measured, in units of 1 / sqrt(rho), which is twice its error.
# At zero any phase would fit, and the cube's own phase there would be left to rounding.
_LEAST_MODULUS = 0.4
_CG_STEPS = 6  # A call starts where the last one ended, so a few steps keep up with the ADMM.


def concentration(error: Floats) -> Floats:
    """Kappa whose circular variance 1 - I1/I0 is that of a wrapped normal of `error` radians, 1 - exp(-error^2 / 2)."""
    kappa = error**-2.0 + 0.5
    wide = error > 0.03  # below that, the expansion above is exact to 1e-6
    length = np.maximum(np.exp(-(np.minimum(error[wide], 30) ** 2) / 2), 1e-12)
    root = length * (2 - length**2) / (1 - length**2)
    for _ in range(4):
        ratio = special.i1e(root) / special.i0e(root)
        root -= (ratio - length) / (1 - ratio / root - ratio**2)
    kappa[wide] = root
    return kappa


class PhaseStep:
    """argmin over y, theta and t of  sum kappa (1 - cos(H arg y + Z theta + B t - xi)) + prior(t)
    + sum rho |y - point|^2 / 2, where theta are the terms that VISPHI leaves free and t the rows' calibration offsets.

    Each `phase_step` updates `unknowns` (the phases, theta, the phase centre, t) by one reweighted Gauss-Newton step.
    The ADMM moves `point` little between calls, so this tracks the minimum at a fraction of the cost of L-BFGS.
    """

    def __init__(self, data: Phases, centre_slopes: Floats) -> None:
        """`centre_slopes` (datum, 2) gives two more free terms, common to all data: the phase centre."""
        operator, count = data.operator, len(data.value)
        matrix, free, samples = operator.matrix, operator.free, operator.matrix.shape[1]
        tail, sloped, (moved, axis) = np.arange(operator.first_free, count), free.slope != 0, np.nonzero(centre_slopes)
        self.first_offset = samples + 2 * len(free.starts) + 2
        self._shifted, term = np.nonzero(data.nuisance.basis)
        width = data.nuisance.basis.shape[1]
        slots, self._slot = np.unique(data.nuisance.row[self._shifted] * width + term, return_inverse=True)
        self.offset_rows, self._sizes = slots // width, data.nuisance.basis[self._shifted, term]
        rows, columns, entries = (
            np.concatenate(part)
            for part in zip(
                (np.repeat(np.arange(count), np.diff(matrix.indptr)), matrix.indices, matrix.data),
                (tail, samples + 2 * free.group, np.ones(len(tail))),
                (tail[sloped], samples + 2 * free.group[sloped] + 1, free.slope[sloped]),
                (moved, self.first_offset - 2 + axis, centre_slopes[moved, axis]),
                (self._shifted, self.first_offset + self._slot, self._sizes),
                strict=True,
            )
        )
        order = np.argsort(rows, kind="stable")
        self._pointers: Integers = np.searchsorted(rows[order], np.arange(count + 1)).astype(np.uint32)
        self._columns: Integers = columns[order].astype(np.uint32)
        self._entries: Floats = entries[order].astype(float)
        self._averaged, self._measured = operator.averaged, data.value

    def arguments(self, kappa: Floats, prior: Floats, unknowns: Floats) -> tuple[Any, ...]:
        """The last ones of `phase_step`. `prior` is the weight of each calibration offset."""
        return self._pointers, self._columns, self._entries, self._averaged, self._measured, kappa, prior, unknowns

    def offsets(self, unknowns: Floats) -> Floats:
        """B t, (datum,)."""
        terms = unknowns[self.first_offset :]
        return np.bincount(self._shifted, self._sizes * terms[self._slot], len(self._measured)).astype(float)


@subroutine
def _wrap(angle: float) -> float:
    return angle - 2 * math.pi * math.floor(angle / (2 * math.pi) + 0.5)


@subroutine
def _sinc(angle: float) -> float:
    return math.sin(angle) / angle if abs(angle) > 0.05 else 1 - angle * angle * (1 / 6 - angle * angle / 120)


@subroutine
def phase_step(
    point: Complexes,
    rho: Floats,
    out: Complexes,
    pointers: Integers,
    columns: Integers,
    entries: Floats,
    averaged: Booleans,
    measured: Floats,
    kappa: Floats,
    prior: Floats,
    unknowns: Floats,
) -> None:
    """Minimise the quadratic that lies above each 1 - cos(r), of curvature sinc(r), by Jacobi-preconditioned CG.

    For a phase d away from that of `point`, the best modulus is |point| cos d, at a cost of rho |point|^2 sin^2(d) / 2.
    """
    size, data, samples = len(unknowns), len(measured), len(point)
    stiffness, diagonal, residual, weight = empty(size), empty(size), empty(size), empty(data)
    direction, product, angle = empty(size), empty(size), empty(samples)
    for m in range(size):
        stiffness[m] = residual[m] = direction[m] = 0.0
        if m < samples:
            angle[m] = math.atan2(point[m].imag, point[m].real)
            away = _wrap(unknowns[m] - angle[m])
            unknowns[m] = angle[m] + away
            stiffness[m] = rho[m] * (point[m].real ** 2 + point[m].imag ** 2) * _sinc(2 * min(abs(away), 1.2))
            residual[m] = -stiffness[m] * away
        elif m >= size - len(prior):
            stiffness[m] = prior[m - size + len(prior)]
            residual[m] = -stiffness[m] * unknowns[m]
        diagonal[m] = stiffness[m] + 1e-30
    for d in range(data):
        first, miss, carried = pointers[d], -measured[d], 0.0
        for e in range(first, pointers[d + 1]):
            if not averaged[d] or columns[e] >= samples:
                miss += entries[e] * unknowns[columns[e]]
            elif e > first:
                carried -= entries[e - 1]  # The row is summed step by step, as in PhaseOperator.forward.
                miss += carried * _wrap(unknowns[columns[e]] - unknowns[columns[e - 1]])
        miss = _wrap(miss)
        weight[d] = kappa[d] * _sinc(miss)
        for e in range(first, pointers[d + 1]):
            residual[columns[e]] -= entries[e] * weight[d] * miss
            diagonal[columns[e]] += entries[e] ** 2 * weight[d]
    previous = 1.0
    for _ in range(_CG_STEPS):
        progress = 0.0
        for m in range(size):
            product[m] = residual[m] / diagonal[m]
            progress += residual[m] * product[m]
        if progress < 1e-20:
            break
        for m in range(size):
            direction[m] = product[m] + progress / previous * direction[m]
            product[m] = stiffness[m] * direction[m]
        for d in range(data):
            change = 0.0
            for e in range(pointers[d], pointers[d + 1]):
                change += entries[e] * direction[columns[e]]
            change *= weight[d]
            for e in range(pointers[d], pointers[d + 1]):
                product[columns[e]] += entries[e] * change
        curvature = 1e-300
        for m in range(size):
            curvature += direction[m] * product[m]
        for m in range(size):
            unknowns[m] += progress / curvature * direction[m]
            residual[m] -= progress / curvature * product[m]
        previous = progress
    for m in range(samples):
        cosine, sine = math.cos(unknowns[m]), math.sin(unknowns[m])
        least = _LEAST_MODULUS / math.sqrt(rho[m]) if diagonal[m] > stiffness[m] + 1 else 0.0
        out[m] = max(point[m].real * cosine + point[m].imag * sine, least) * complex(cosine, sine)
