"""The kinds of measurement. Each knows its place in OIFITS, and how it is predicted, compared and averaged."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from painter_cli.arrays import Complexes, Floats

Kind = Literal["v2", "t3phi", "visphi"]


def wrap(angle: Floats) -> Floats:
    """The same angle in [-pi, pi]."""
    return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))


@dataclass(frozen=True)
class Observable(ABC):
    kind: Kind  # its name in configs, JSON and the FIT table
    label: str  # its name in messages
    extname: str  # of its OIFITS table
    columns: tuple[str, str]  # of the value and its error in that table
    suffix: str  # what follows CHI2 and NDATA in the cube's header
    legs: int  # baselines that one datum depends on

    is_phase: ClassVar[bool]
    file_scale: ClassVar[float]  # from the unit used here to that of files: 1, or degrees in a radian

    @abstractmethod
    def predict(self, visibility: Complexes) -> Floats:
        """The value (...) for the visibilities (..., leg), before anything that an instrument removes."""

    @abstractmethod
    def residual(self, model: Floats, value: Floats) -> Floats:
        """The model less the measured value."""

    @abstractmethod
    def average(self, value: Floats, weighted_mean: Callable[[Floats], Floats]) -> Floats:
        """The mean of several channels, given the function that takes a weighted mean over them."""


class SquaredModulus(Observable):
    is_phase, file_scale = False, 1.0

    def predict(self, visibility: Complexes) -> Floats:
        return visibility[..., 0].real ** 2 + visibility[..., 0].imag ** 2

    def residual(self, model: Floats, value: Floats) -> Floats:
        return model - value

    def average(self, value: Floats, weighted_mean: Callable[[Floats], Floats]) -> Floats:
        return weighted_mean(value)


class Phase(Observable):
    """The phase of the product of the legs' visibilities, in radians. Differences and means are taken on the circle."""

    is_phase, file_scale = True, math.degrees(1)

    def predict(self, visibility: Complexes) -> Floats:
        return np.angle(visibility.prod(axis=-1))

    def residual(self, model: Floats, value: Floats) -> Floats:
        return wrap(model - value)

    def average(self, value: Floats, weighted_mean: Callable[[Floats], Floats]) -> Floats:
        return np.arctan2(weighted_mean(np.sin(value)), weighted_mean(np.cos(value)))


V2 = SquaredModulus("v2", "V2", "OI_VIS2", ("VIS2DATA", "VIS2ERR"), "V2", legs=1)
T3PHI = Phase("t3phi", "T3PHI", "OI_T3", ("T3PHI", "T3PHIERR"), "T3", legs=3)
VISPHI = Phase("visphi", "VISPHI", "OI_VIS", ("VISPHI", "VISPHIERR"), "VIS", legs=1)

OBSERVABLES: dict[Kind, Observable] = {observable.kind: observable for observable in (V2, T3PHI, VISPHI)}
KINDS: tuple[Kind, ...] = tuple(OBSERVABLES)
KIND_OF_TABLE: dict[str, Kind] = {observable.extname: kind for kind, observable in OBSERVABLES.items()}
