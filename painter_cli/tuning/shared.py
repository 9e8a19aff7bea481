"""Errors that many rows share, which are unknowns of the fit beside the sky."""

import math
from dataclasses import replace

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.model.instrument import Instrument
from painter_cli.tuning.dataset import Dataset
from painter_cli.tuning.noise import LARGEST

_LEAST = 0.003  # of the largest size, from which one can still grow again
_USUAL = 0.2  # of the largest size: the standard deviation of the nightly sizes themselves
_NEGLIGIBLE = 0.06  # of the largest size, below which the solver need not know of a nightly error


class Shared:
    """In order: instruments' wavelength scales, V2's scales, and a night's gain of each baseline and triangle's offset.

    Without the `nightly` terms, a transfer function that is off on some baselines all night would pass for structure.
    """

    def __init__(self, data: Dataset, instrument: Instrument, nightly: bool) -> None:
        scales, nights = data.scale_terms(instrument), [own[:, : None if nightly else 0] for own in data.nightly_terms]
        self._data, self._stretches = data, len(data.stretched[0])
        self.terms = np.hstack([scales, *nights])
        """(datum, unknown after the wavelength scales): its change of a phase, or of the logarithm of a V2."""
        self._kind = np.repeat(range(3), [self._stretches + scales.shape[1], *(own.shape[1] for own in nights)])
        self.count = len(self._kind)

    def spread(self, nightly: tuple[float, float]) -> Floats:
        """The standard deviation of each unknown."""
        return np.array([1, *nightly])[self._kind]

    def effect(self, values: Floats) -> Floats:
        """(datum,): a factor on each V2, and an angle added to each phase."""
        effect, count = self.terms @ values[self._stretches :], len(self._data.legs[0])
        effect[:count] = np.exp(np.minimum(effect[:count], 20))
        return effect

    def frequency(self, values: Floats) -> Floats:
        """(sample, 2), on one scale of wavelength."""
        frequency, stretches = self._data.samples.frequency, self._data.stretched[1]
        return frequency * (1 + stretches @ values[: self._stretches, np.newaxis]) if self._stretches else frequency

    def relearned(self, nightly: tuple[float, float], mean: Floats, variance: Floats) -> tuple[float, float]:
        """MacKay's step for the sizes of the nightly terms, from the posterior's mean and variance of the unknowns."""
        squares, counts = (
            np.bincount(self._kind, own, 3)[1:] for own in (mean**2, 1 - variance / self.spread(nightly) ** 2)
        )
        largest = np.array([LARGEST.gain, LARGEST.offset])
        # This root has the sizes' own prior in it; see `surprise`.
        usual, counts = _USUAL * largest, np.maximum(counts, 1e-9)
        sizes = np.sqrt(2 * squares / (counts + np.sqrt(counts**2 + 4 * squares / usual**2)))
        sizes = np.clip(sizes, _LEAST * largest, largest)
        gain, offset = np.where(np.bincount(self._kind, minlength=3)[1:], sizes, nightly).tolist()
        return gain, offset

    def surprise(self, nightly: tuple[float, float]) -> float:
        """What those sizes add to the score. Large ones could hide real structure, so they have a prior."""
        return float(np.sum((np.divide(nightly, (LARGEST.gain, LARGEST.offset)) / _USUAL) ** 2))

    def folded_into(self, instrument: Instrument, values: Floats, nightly: tuple[float, float]) -> Instrument:
        """With the wavelength scales. The solver has no nightly terms, so its rows' own must take them up."""
        errors, (names, stretches) = dict(instrument.errors), self._data.stretched
        for kind, (observable, name) in enumerate((("v2", "gain"), ("t3phi", "offset"))):
            size, largest = nightly[kind], getattr(LARGEST, name)
            if size > _NEGLIGIBLE * largest and kind + 1 in self._kind:
                for key in (key for key in errors if key.endswith(f"/{observable}")):
                    own = getattr(errors[key], name)
                    total = min(math.hypot(own, size), max(own, 0.9 * largest))  # The limit itself is a fault.
                    errors[key] = replace(errors[key], **{name: float(f"{total:.2g}")})
        found = values[: self._stretches] * stretches.max(axis=0, initial=0)
        return replace(instrument, errors=errors, stretches=dict(zip(names, found.tolist(), strict=True)))
