"""Nuisance terms: errors that several data share, which are solved for beside the sky."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from painter_cli.arrays import Floats, Integers
from painter_cli.runtime.jit import kernel

RELATIVE_TERMS = 2
"""How many of a row's terms are fractions of the model (the gain and the tilt). The others are added to it."""


@dataclass(frozen=True)
class Nuisance:
    """Terms for each row of data and for groups of rows, each with a standard normal prior.

    With t the terms of a datum's row and c that of its group, the instrument records
    model (1 + scale c + basis[:2] t[:2]) + basis[2:] t[2:].
    """

    starts: Integers  # (row,), the first datum of each row
    basis: Floats  # (datum, term), the change for one standard deviation of each term
    group: Integers  # (datum,): the file whose V2 share a scale, or the channel whose total flux is unknown
    scale: Floats  # (datum,), the standard deviation of that common factor; 0 for none

    @cached_property
    def row(self) -> Integers:
        return np.repeat(np.arange(len(self.starts)), np.diff(self.starts, append=len(self.basis)))

    @cached_property
    def active(self) -> bool:
        return bool(self.basis.any() or self.scale.any())

    @cached_property
    def groups(self) -> int:
        return int(self.group.max(initial=-1)) + 1 if self.scale.any() else 0

    def columns(self, model: Floats | float) -> Floats:
        """(datum, term): the change of each datum for one standard deviation of each term of its row."""
        columns = self.basis.copy()
        columns[:, :RELATIVE_TERMS] *= np.reshape(model, (-1, 1))
        return columns

    def row_sums(self, values: Floats) -> Floats:
        """(datum, ...) to (row, ...)."""
        return np.add.reduceat(values, self.starts) if len(values) else values


def join_nuisance(parts: Sequence[Nuisance]) -> Nuisance:
    """The terms of several runs of data, one after another. Their groups keep their numbers."""
    width = max((part.basis.shape[1] for part in parts), default=RELATIVE_TERMS)
    firsts = np.cumsum([0, *(len(part.basis) for part in parts)])
    basis = np.zeros((firsts[-1], width))
    for part, first in zip(parts, firsts, strict=False):
        basis[first : first + len(part.basis), : part.basis.shape[1]] = part.basis
    none = np.zeros(0, int)
    return Nuisance(
        np.concatenate([none, *(part.starts + first for part, first in zip(parts, firsts, strict=False))]),
        basis,
        np.concatenate([none, *(part.group for part in parts)]),
        np.concatenate([np.zeros(0), *(part.scale for part in parts)]),
    )


class Marginaliser:
    """Fits the terms to residuals by linear least squares, for fixed errors and a fixed model.

    The squares of what is left and of the fitted terms sum to the chi-square with the full covariance of the data.
    """

    def __init__(self, nuisance: Nuisance, model: Floats | float, error: Floats, scales: Floats | float = 1.0) -> None:
        """`scales` (datum,) are roughly those of the groups, where they may be too far from 1 to linearise about it."""
        self._nuisance = nuisance
        columns = nuisance.columns(model * scales) / error[:, np.newaxis]
        self._columns = columns = np.ascontiguousarray(columns[:, columns.any(axis=0)])
        self._bounds = np.append(nuisance.starts, len(error))
        curvature = nuisance.row_sums(columns[:, :, np.newaxis] * columns[:, np.newaxis])
        self._inverse = np.linalg.inv(curvature + np.eye(columns.shape[1]))
        self._error = error
        self._common = self._common_columns(model) if nuisance.groups else None

    def _common_columns(self, model: Floats | float) -> tuple[Floats, Floats, Floats]:
        """What the rows' terms leave of each group's column, what they take of it, and the inverse of the curvature."""
        nuisance = self._nuisance
        columns = np.zeros((len(self._error), nuisance.groups))
        columns[np.arange(len(columns)), nuisance.group] = nuisance.scale * model / self._error
        left, terms = self._without_rows(columns)
        return left, terms, np.linalg.inv(np.eye(nuisance.groups) + columns.T @ left)

    def __call__(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """From (datum, n) in units of the errors: what is left, the rows' terms (row, used term, n), the groups'."""
        left, terms = self._without_rows(residuals)
        if self._common is None:
            return left, terms, residuals[:0]
        columns, taken, inverse = self._common
        common = inverse @ (columns.T @ residuals)
        return left - columns @ common, terms - taken @ common, common

    def _without_rows(self, residuals: Floats) -> tuple[Floats, Floats]:
        left, terms = np.array(residuals, order="C"), np.zeros((*self._inverse.shape[:2], residuals.shape[1]))
        _remove_terms(self._bounds, self._columns, self._inverse, left, terms)
        return left, terms


@kernel
def _remove_terms(bounds: Integers, columns: Floats, inverse: Floats, left: Floats, terms: Floats) -> None:
    size, count = columns.shape[1], left.shape[1]
    sums = np.empty((size, count))
    for row in range(len(terms)):
        for k in range(size):
            for n in range(count):
                sums[k, n] = 0.0
            for d in range(bounds[row], bounds[row + 1]):
                for n in range(count):
                    sums[k, n] += columns[d, k] * left[d, n]
        for k in range(size):
            for j in range(size):
                for n in range(count):
                    terms[row, k, n] += inverse[row, k, j] * sums[j, n]
            for d in range(bounds[row], bounds[row + 1]):
                for n in range(count):
                    left[d, n] -= columns[d, k] * terms[row, k, n]
