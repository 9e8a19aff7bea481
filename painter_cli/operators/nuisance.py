"""Nuisance terms: errors that several data share, which are solved for beside the sky."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from painter_cli.arrays import Floats, Integers
from painter_cli.runtime.jit import kernel
from painter_cli.runtime.jit_arrays import empty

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

    def __init__(self, nuisance: Nuisance, model: Floats | float, error: Floats) -> None:
        self._nuisance, self._error = nuisance, error
        self.columns = columns = nuisance.columns(model) / error[:, np.newaxis]
        self._bounds = np.append(nuisance.starts, len(error))
        self.curvature = nuisance.row_sums(columns[:, :, np.newaxis] * columns[:, np.newaxis]) + np.eye(len(columns.T))
        self.inverse = np.linalg.inv(self.curvature)
        self.used = self.curvature.diagonal(axis1=1, axis2=2) > 1
        """(row, term): whether the row has that term."""
        self._slots = np.where(self.used, len(error) - 1 + np.cumsum(self.used).reshape(self.used.shape), -1)
        self.size = len(error) + int(self.used.sum())
        """The number of data and of their rows' terms."""
        self._single = columns.astype(np.float32), self.inverse.astype(np.float32)
        self._common = self._common_columns(model) if nuisance.groups else None

    def whiten(self, values: Floats) -> None:
        """Fit the rows' terms to each column of `values`, float32 (size, n), which begins with the residuals.

        Those are replaced by what is left of them, and the terms follow.
        """
        _remove_terms(self._bounds, *self._single, self._slots, values)

    def _common_columns(self, model: Floats | float) -> tuple[Floats, Floats, Floats]:
        """What the rows' terms leave of each group's column, what they take of it, and the inverse of the curvature."""
        nuisance = self._nuisance
        columns = np.zeros((len(self._error), nuisance.groups))
        columns[np.arange(len(columns)), nuisance.group] = nuisance.scale * model / self._error
        left, terms = self._without_rows(columns)
        return left, terms, np.linalg.inv(np.eye(nuisance.groups) + columns.T @ left)

    def __call__(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """From (datum, n) in units of the errors: what is left, the rows' terms (row, term, n), the groups'."""
        left, terms = self._without_rows(residuals)
        if self._common is None:
            return left, terms, residuals[:0]
        columns, taken, inverse = self._common
        common = inverse @ (columns.T @ residuals)
        return left - columns @ common, terms - taken @ common, common

    def _without_rows(self, residuals: Floats) -> tuple[Floats, Floats]:
        values = np.empty((self.size, residuals.shape[1]), np.float32)
        values[: len(residuals)], terms = residuals, np.zeros((*self.used.shape, residuals.shape[1]))
        self.whiten(values)
        terms[self.used] = values[len(residuals) :]
        return values[: len(residuals)].astype(float), terms


@kernel
def _remove_terms(bounds: Integers, columns: Floats, inverse: Floats, slots: Integers, values: Floats) -> None:
    size, count = columns.shape[1], values.shape[1]
    sums = empty((size, count), np.float32)
    for row in range(len(slots)):
        for k in range(size):
            if slots[row, k] >= 0:
                for n in range(count):
                    sums[k, n] = 0
                for d in range(bounds[row], bounds[row + 1]):
                    factor = columns[d, k]
                    for n in range(count):
                        sums[k, n] += factor * values[d, n]
        for k in range(size):
            if slots[row, k] >= 0:
                term = values[slots[row, k]]
                for n in range(count):
                    term[n] = 0
                for j in range(size):
                    if slots[row, j] >= 0:
                        factor = inverse[row, k, j]
                        for n in range(count):
                            term[n] += factor * sums[j, n]
                for d in range(bounds[row], bounds[row + 1]):
                    factor, left = columns[d, k], values[d]
                    for n in range(count):
                        left[n] -= factor * term[n]
