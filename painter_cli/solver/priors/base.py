"""What every prior has, and the summary of the current cube to which some adapt."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.operators.blur import gaussian_blur
from painter_cli.solver.problem import Problem

RELAXATION = 1.5  # Over-relaxation of the ADMM; from 1.5 to 1.8 is the usual advice, and this end is the safer.
_PART_PIXELS = 30_000  # enough work to outweigh a call, and little enough to stay in cache
_STANDS_OUT = 8.0  # Flux in a resolution element that is this many errors is never treated as dark.
_FAINT = 0.02  # brightness below which reweighting goes no further
_ALL_MODES = 48  # Up to this many planes, it is cheaper to keep all their spectral modes than a few and a remainder.
_MOST_MODES = 16  # Of more planes, weaker modes than these are taken to hold only noise.
_BLUR = 0.2  # resolution elements, the standard deviation of the blur that keeps single pixels from guiding
_ENVELOPE_FLOOR = 0.003  # of the typical brightness, so that what the prior image lacks can still appear
_OUTSKIRTS = 0.01  # of the typical brightness, below which the prior image is dark
_NOT_BRIGHT = 0.05  # brightness that the image may have beyond the envelope and still count as outskirts
_LEAST_LEVEL = 3.0  # errors of a resolution element's flux


@dataclass(frozen=True)
class Guide:
    """Where the cube is bright, and how it changes with wavelength."""

    brightness: Floats  # (y, x), the blurred mean image over `level`
    darkness: Floats  # (y, x), about 1 / brightness, within bounds
    envelope: Floats  # (y, x), the prior image on the scale of `brightness`; `brightness` itself if there is none
    outskirts: Floats  # (y, x), from 0 to 1: where neither that nor anything bright in the image lies
    level: Floats  # (), typical flux of a pixel on the source: the flux-weighted geometric mean
    modes: Floats  # (mode, plane), orthonormal spectra: the continuum's, then the strongest departures from it
    strength: Floats  # (mode,), root of the flux-weighted mean square relative departure along each


def make_guide(cube: Floats, problem: Problem, learn_modes: bool, enveloped: bool) -> Guide:
    """Until `learn_modes`, the departures from the mean image are all taken to be equally strong.

    If `enveloped`, the mean image is that of the continuum alone, which the prior image describes.
    """
    resolution = problem.resolution
    mean = gaussian_blur(np.maximum(cube.mean(axis=0, dtype=float), 0) + 1e-30, _BLUR * resolution, mirrored=False)
    level = np.exp(np.vdot(mean, np.log(mean)) / mean.sum())
    planes = len(cube)
    unit = problem.samples.flux_error / resolution**2  # for each pixel
    if problem.components:  # the image may then hold nothing but noise, which must not pass for the source
        level = max(level, _LEAST_LEVEL * unit)
    brightness = mean / level
    # Beside a bright point, what is faint may still be far above the noise: a companion there keeps its flux.
    noise = _STANDS_OUT * unit
    darkness = 1 / (_FAINT + brightness * max(1.0, _FAINT * level / noise))
    first = problem.continuum * 1.0 if enveloped and problem.continuum is not None else np.ones(planes)
    modes, strength = (first / np.linalg.norm(first))[np.newaxis], np.zeros(1)
    if learn_modes and planes > 1:
        step = max(int(0.6 * resolution), 1)
        profile = np.exp(
            -0.5 * (np.subtract.outer(np.arange(0, len(mean), step), np.arange(len(mean))) / (0.3 * resolution)) ** 2
        )
        blur = (profile / profile.sum(axis=1).max()).astype(np.float32)
        cube = cube if problem.prior is None else cube - problem.prior
        spectra = (blur @ cube @ blur.T * step / np.sqrt(level * (brightness[::step, ::step] + _FAINT))).reshape(
            planes, -1
        )
        # With the continuum's spectrum put first, QR keeps every mode orthogonal to it, even in a grey cube.
        spectra = spectra - modes.T @ (modes @ spectra)
        power, vectors = np.linalg.eigh(spectra @ spectra.T)
        count = planes - 1 if planes <= _ALL_MODES else _MOST_MODES
        modes = np.linalg.qr(np.column_stack([modes[0], vectors[:, ::-1][:, :count]]))[0].T
        strength = np.sqrt(np.append(0, np.maximum(power[::-1][:count], 0)))
    return Guide(brightness, darkness, *_envelope(brightness, level, problem), np.array(level), modes, strength)


def _envelope(brightness: Floats, level: float, problem: Problem) -> tuple[Floats, Floats]:
    if problem.prior is None:
        return brightness + _ENVELOPE_FLOOR, np.zeros_like(brightness)
    fitted = gaussian_blur(problem.prior.mean(axis=0, dtype=float), _BLUR * problem.resolution) / level
    return fitted + _ENVELOPE_FLOOR, 1 / (1 + (np.maximum(fitted, brightness - _NOT_BRIGHT) / _OUTSKIRTS) ** 2)


class Prior(ABC):
    """A prior works on independent parts of the cube, which threads share out: runs of planes, or bands."""

    axis = 0  # of the cube, along which it is cut into those parts
    adaptive = False  # whether `adapt` changes it, so that the guide must follow the cube
    operator_norm = 1.0  # bound on |A|^2

    def __init__(self, rho: float, states: list[Floats], parts: list[slice]) -> None:
        self.rho, self.states, self.parts = rho, states, parts

    def start(self, cube: Floats) -> None:
        """Set the state, which is still zero, for a first cube."""
        self.absorb(cube)

    @abstractmethod
    def absorb(self, cube: Floats) -> None:
        """Add A cube to the state, which is how it follows a cube that is moved."""

    @abstractmethod
    def step(self, part: int, cube: Floats, share: float, pull: Floats) -> None:
        """Update one part's state, and add to that part of `pull`."""

    @abstractmethod
    def cost(self, cube: Floats) -> float: ...

    def adapt(self, guide: Guide) -> None:  # noqa: B027 (most priors are fixed)
        """Reweight the prior for the current cube."""


def plane_runs(shape: tuple[int, ...], more_work: int = 0) -> list[slice]:
    """`more_work` is what each plane costs beyond its pixels, in pixels."""
    return _split(shape[0], _PART_PIXELS / (shape[1] * shape[2] + more_work))


def row_bands(shape: tuple[int, ...]) -> list[slice]:
    return _split(shape[1], max(_PART_PIXELS / (shape[0] * shape[2]), 16))


def _split(count: int, length: float) -> list[slice]:
    edges = np.linspace(0, count, min(count, max(round(count / length), 1)) + 1).astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges)]


def zeros(part: slice, *rest: int) -> Floats:
    return np.zeros((part.stop - part.start, *rest), np.float32)
