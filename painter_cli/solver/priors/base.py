"""What every prior has, and the summary of the current cube to which some adapt."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from painter_cli.arrays import Floats
from painter_cli.solver.problem import Problem

RELAXATION = 1.5
_PART_PIXELS = 30_000  # enough work to outweigh a call, and little enough to stay in cache
_STANDS_OUT = 8.0  # errors
_FAINT = 0.02  # brightness below which reweighting goes no further
_MOST_MODES = 16


@dataclass(frozen=True)
class Guide:
    """Where the cube is bright, and how it changes with wavelength."""

    brightness: Floats  # (y, x), the blurred mean image over `level`
    darkness: Floats  # (y, x), about 1 / brightness, within bounds
    level: Floats  # (), typical flux of a pixel on the source: the flux-weighted geometric mean
    modes: Floats  # (mode, plane), orthonormal spectra: the constant one, then the strongest departures from it
    strength: Floats  # (mode,), root of the flux-weighted mean square relative departure along each


def make_guide(cube: Floats, problem: Problem, learn_modes: bool) -> Guide:
    """Until `learn_modes`, the departures from the mean image are all taken to be equally strong."""
    beam = problem.resolution
    mean = ndimage.gaussian_filter(np.maximum(cube.mean(axis=0, dtype=float), 0) + 1e-30, 0.2 * beam, mode="constant")
    level = np.exp(np.vdot(mean, np.log(mean)) / mean.sum())
    brightness, planes = mean / level, len(cube)
    # Beside a bright point, what is faint may still be far above the noise: a companion there keeps its flux.
    noise = _STANDS_OUT / (problem.samples.noise_scale * planes**0.5 * beam**2)
    darkness = 1 / (_FAINT + brightness * max(1.0, _FAINT * level / noise))
    modes, strength = np.full((1, planes), planes**-0.5), np.zeros(1)
    if learn_modes and planes > 1:
        step = max(int(0.6 * beam), 1)
        profile = np.exp(
            -0.5 * (np.subtract.outer(np.arange(0, len(mean), step), np.arange(len(mean))) / (0.3 * beam)) ** 2
        )
        blur = (profile / profile.sum(axis=1).max()).astype(np.float32)
        spectra = (blur @ cube @ blur.T * step / np.sqrt(level * (brightness[::step, ::step] + _FAINT))).reshape(
            planes, -1
        )
        # With the constant spectrum put first, QR keeps every mode orthogonal to it, even in a grey cube.
        spectra -= spectra.mean(axis=0)
        power, vectors = np.linalg.eigh(spectra @ spectra.T)
        count = min(planes - 1, _MOST_MODES)
        modes = np.linalg.qr(np.column_stack([modes[0], vectors[:, ::-1][:, :count]]))[0].T
        strength = np.sqrt(np.append(0, np.maximum(power[::-1][:count], 0)))
    return Guide(brightness, darkness, np.array(level), modes, strength)


class Prior(ABC):
    """A prior works on independent parts of the cube, which threads share out: runs of planes, or bands of rows."""

    across_planes = False
    adaptive = False  # whether `adapt` changes it, so that the guide must follow the cube
    operator_norm = 1.0  # bound on |A|^2

    def __init__(self, rho: float, states: list[Floats], parts: list[slice]) -> None:
        self.rho, self.states, self.parts = rho, states, parts

    @abstractmethod
    def absorb(self, cube: Floats) -> None:
        """Add A cube to the state: how it starts, and how it follows a cube that is moved."""

    @abstractmethod
    def step(self, part: int, cube: Floats, share: float, pull: Floats) -> None:
        """Update one part's state, and add to that part of `pull`."""

    @abstractmethod
    def cost(self, cube: Floats) -> float: ...

    def adapt(self, guide: Guide) -> None:  # noqa: B027 (most priors are fixed)
        """Reweight the prior for the current cube."""


def plane_runs(shape: tuple[int, ...]) -> list[slice]:
    return _split(shape[0], _PART_PIXELS / (shape[1] * shape[2]))


def row_bands(shape: tuple[int, ...]) -> list[slice]:
    return _split(shape[1], max(_PART_PIXELS / (shape[0] * shape[2]), 16))


def _split(count: int, length: float) -> list[slice]:
    edges = np.linspace(0, count, min(count, max(round(count / length), 1)) + 1).astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges)]


def zeros(part: slice, *rest: int) -> Floats:
    return np.zeros((part.stop - part.start, *rest), np.float32)
