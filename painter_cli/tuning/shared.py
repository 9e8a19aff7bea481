"""Errors that many rows share, which are unknowns of the fit beside the sky."""

import math
from dataclasses import replace

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.model.instrument import Instrument
from painter_cli.tuning.dataset import Dataset
from painter_cli.tuning.noise import LARGEST

_LASTING = (("v2", "gain"), ("t3phi", "offset"), ("v2", "tilt"))  # in the order of the dataset's `lasting_terms`
_LARGEST = np.array([getattr(LARGEST, name) for _, name in _LASTING])
_LEAST = 0.003  # of the largest size, from which one can still grow again
_USUAL = 0.15  # of the largest size: the standard deviation of the lasting errors' sizes themselves
_NEGLIGIBLE = 0.06  # of the largest size, below which the solver need not know of a lasting error


class Shared:
    """In order: instruments' wavelength scales, V2's scales, and the errors that last for a night or more.

    Without the `lasting` terms, a transfer function that is off on some baselines all night would pass for structure.
    Methods take their three standard deviations as `sizes`.
    """

    def __init__(self, data: Dataset, instrument: Instrument, lasting: bool) -> None:
        scales, others = data.scale_terms(instrument), [own[:, : None if lasting else 0] for own in data.lasting_terms]
        self._data, self._stretches = data, len(data.stretched[0])
        self.terms = np.hstack([scales, *others])
        """(datum, unknown after the wavelength scales): its change of a phase, or of the logarithm of a V2."""
        self._kind = np.repeat(range(4), [self._stretches + scales.shape[1], *(own.shape[1] for own in others)])
        self.count, self._present = len(self._kind), np.array([own.shape[1] > 0 for own in others])
        self._none = (np.arange(len(data.value)) < len(data.legs[0])) * 1.0

    def spread(self, sizes: tuple[float, ...]) -> Floats:
        """The standard deviation of each unknown."""
        return np.array([1, *sizes])[self._kind]

    def effect(self, values: Floats) -> Floats:
        """(datum,): a factor on each V2, and an angle added to each phase."""
        if not self.count:
            return self._none
        effect, count = self.terms @ values[self._stretches :], len(self._data.legs[0])
        effect[:count] = np.exp(np.minimum(effect[:count], 20))
        return effect

    def frequency(self, values: Floats) -> Floats:
        """(sample, 2), on one scale of wavelength."""
        frequency, stretches = self._data.samples.frequency, self._data.stretched[1]
        return frequency * (1 + stretches @ values[: self._stretches, np.newaxis]) if self._stretches else frequency

    def relearned(self, sizes: tuple[float, ...], mean: Floats, variance: Floats) -> tuple[float, ...]:
        """MacKay's step for the sizes, from the posterior's mean and variance of the unknowns."""
        determined = 1 - variance / self.spread(sizes) ** 2
        squares, counts = (np.bincount(self._kind, own, 4)[1:] for own in (mean**2, determined))
        # This root has the sizes' own prior in it; see `surprise`.
        counts = np.maximum(counts, 1e-9)
        found = np.sqrt(2 * squares / (counts + np.sqrt(counts**2 + 4 * squares / (_USUAL * _LARGEST) ** 2)))
        return tuple(np.where(self._present, np.clip(found, _LEAST * _LARGEST, _LARGEST), sizes).tolist())

    def surprise(self, sizes: tuple[float, ...]) -> float:
        """What those sizes add to the score. Large ones could hide real structure, so they have a prior."""
        return float(np.sum((sizes / _LARGEST / _USUAL) ** 2))

    def folded_into(self, instrument: Instrument, values: Floats, sizes: tuple[float, ...]) -> Instrument:
        """With the wavelength scales. The solver has no lasting terms, so its rows' own must take them up."""
        errors, (names, stretches) = dict(instrument.errors), self._data.stretched
        for (observable, name), size, largest in zip(_LASTING, sizes * self._present, _LARGEST, strict=True):
            for key in (key for key in errors if key.endswith(f"/{observable}") and size > _NEGLIGIBLE * largest):
                own = getattr(errors[key], name)
                total = min(math.hypot(own, size), max(own, 0.9 * largest))  # Reaching the limit would be a fault.
                errors[key] = replace(errors[key], **{name: float(f"{total:.2g}")})
        found = values[: self._stretches] * stretches.max(axis=0, initial=0)
        return replace(instrument, errors=errors, stretches=dict(zip(names, found.tolist(), strict=True)))
