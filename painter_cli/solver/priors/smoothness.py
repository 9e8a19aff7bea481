"""Smoothness relative to the image itself, or to the prior image: the prior for diffuse emission, and for colour."""

from dataclasses import dataclass

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.runtime.jit import kernel, subroutine
from painter_cli.runtime.jit_arrays import empty, zeros
from painter_cli.runtime.jit_blas import multiply
from painter_cli.solver.priors.base import RELAXATION, Guide, Prior, row_bands

_GUIDE_POWER = 0.85  # At 1 any image would be perfectly smooth relative to itself; lower powers blur bright edges.
_FAINTEST = 0.007  # of the typical brightness: the sky is taken to be no darker, so that new flux can appear on it
_REFERENCE = 0.3  # A spectral mode of this strength gets the weight as given.
_WEAKEST = 0.03  # This is added to each mode's strength, so that a mode pressed flat can rise again.


@dataclass(frozen=True)
class Roughness:
    """The cost: a sum over spectral modes j of w_j |D (c_j / g)|^2 / (2 level), with g = brightness^0.85.

    c_j is the mode's image of the cube less `centre`, and D takes the differences between neighbouring pixels. Dividing
    by g lets bright regions be steep, and makes a change of colour cheap if it follows the image's shape. w is `grey`
    for every mode, plus `chromatic` / strength^2 for all but the first, so that modes which hold only noise are pressed
    flat. What the guide's modes leave over gets the weight of the weakest.
    """

    grey: float
    chromatic: float
    stiffest: float  # In the dark each mode's g is raised, so that w / (g^2 level) is at most this.
    centre: Floats | None = None  # (plane, y, x)
    enveloped: bool = False  # whether the first mode's g is the prior image, whose edges then cost nothing
    # The first mode's weight is multiplied by 1 + hold x level, and it also pays `leash` |c / g|^2 at that weight.
    hold: float = 0.0
    leash: float = 0.0


class Smoothness(Prior):
    """The part of a `Roughness` that lies across bands along `axis`; two of these make the whole.

    The split is t = x, so the copies meet the cube whatever the weights. prox is exact: with c = g r, it solves the
    tridiagonal system (rho g^2 + w D^T D) r = rho g a along each line of pixels. Arrays are (mode, along, across).
    """

    adaptive = True

    def __init__(self, shape: tuple[int, ...], rho: float, cost: Roughness, guide: Guide, axis: int) -> None:
        self.axis, self._cost, parts = axis, cost, row_bands(shape)
        self._modes = np.array(guide.modes, np.float32, order="C")
        count = len(self._in_modes(np.zeros((shape[0], 1, 1), np.float32)))
        super().__init__(rho, [np.zeros((count, shape[1], p.stop - p.start), np.float32) for p in parts], parts)
        centre = np.zeros(shape, np.float32) if cost.centre is None else cost.centre
        self._centres = [self._band(centre, part) for part in parts]

    def _band(self, cube: Floats, part: slice) -> Floats:
        return np.array(cube[:, :, part] if self.axis == 2 else cube[:, part].transpose(0, 2, 1), np.float32, order="C")

    def _in_modes(self, band: Floats) -> Floats:
        """`_analyse` by NumPy, which saves compiling it twice."""
        images = np.tensordot(self._modes, band, 1)
        if len(images) == len(band):
            return images
        return np.vstack([images, band - np.tensordot(self._modes.T, images, 1)])

    def _in_planes(self, state: Floats) -> Floats:
        """Likewise `_synthesise`."""
        images, rest = np.split(state, [len(self._modes)])
        if not len(rest):
            return np.tensordot(self._modes.T, images, 1)
        return rest + np.tensordot(self._modes.T, images - np.tensordot(self._modes, rest, 1), 1)

    def adapt(self, guide: Guide) -> None:
        bands = list(map(self._in_planes, self.states))
        self._modes, cost = np.array(guide.modes, np.float32, order="C"), self._cost
        self.states[:] = map(self._in_modes, bands)
        count, strength = len(self.states[0]), guide.strength[1:] if len(guide.strength) > 1 else np.array([_REFERENCE])
        strength = np.pad(strength, (0, count), mode="edge")[: count - 1]
        first = cost.grey * cost.hold * guide.level
        self._weights = (
            cost.grey + np.append(first, cost.chromatic * (_REFERENCE / (strength + _WEAKEST)) ** 2)
        ) / guide.level
        own = (guide.brightness + _FAINTEST) ** _GUIDE_POWER
        guides = np.array([guide.envelope if cost.enveloped else own, own], np.float32)[np.minimum(range(count), 1)]
        guides = np.hypot(guides, np.sqrt(self._weights / cost.stiffest).astype(np.float32)[:, np.newaxis, np.newaxis])
        self._guides = [self._band(guides, part) for part in self.parts]
        self._softness = (self.rho / np.maximum(self._weights, 1e-12 * self.rho)).astype(np.float32)
        self._pivots = [_pivots(g, self._softness, cost.leash / 2) for g in self._guides]

    def absorb(self, cube: Floats) -> None:
        for state, part in zip(self.states, self.parts, strict=True):
            state += self._in_modes(self._band(cube, part))

    def start(self, cube: Floats) -> None:
        self.absorb(cube if self._cost.centre is None else cube - self._cost.centre)

    def step(self, part: int, cube: Floats, share: float, pull: Floats) -> None:
        system, first = (self._guides[part], self._softness, self._pivots[part]), self.parts[part].start
        _step(cube, self.axis == 1, first, self._centres[part], self._modes, system, self.states[part], share, pull)

    def cost(self, cube: Floats) -> float:
        total = 0.0
        for part, centre, guides in zip(self.parts, self._centres, self._guides, strict=True):
            ratios = self._in_modes(self._band(cube, part) - centre) / guides
            total += self._weights @ np.square(np.diff(ratios, axis=1)).sum(axis=(1, 2), dtype=float)
            total += self._weights[0] * self._cost.leash / 2 * np.square(ratios[0]).sum(dtype=float)
        return float(total) / 2


@subroutine
def _analyse(modes: Floats, planes: Floats) -> Floats:
    """(plane, n) to the modes, followed by what they leave of each plane unless they span all: a tight frame."""
    count = len(modes)
    result = empty((count + len(planes) * (count < len(planes)), planes.shape[1]), np.float32)
    multiply(modes, planes, result[:count])
    if count < len(planes):
        multiply(modes.T, result[:count], result[count:])
        _subtract_from(planes, result[count:])
    return result


@subroutine
def _synthesise(modes: Floats, values: Floats) -> Floats:
    """The adjoint of `_analyse`, which is also its inverse."""
    count, result = len(modes), empty((modes.shape[1], values.shape[1]), np.float32)
    if count == len(values):
        multiply(modes.T, values, result)
        return result
    excess = empty((count, values.shape[1]), np.float32)
    multiply(modes, values[count:], excess)
    for j in range(count):
        for i in range(excess.shape[1]):
            excess[j, i] -= values[j, i]
    multiply(modes.T, excess, result)
    _subtract_from(values[count:], result)
    return result


@subroutine
def _subtract_from(first: Floats, second: Floats) -> None:
    """second = first - second"""
    for j in range(len(first)):
        for i in range(first.shape[1]):
            second[j, i] = first[j, i] - second[j, i]


@kernel
def _pivots(guides: Floats, softness: Floats, leash: float) -> Floats:
    """The inverse pivots of softness g^2 + D^T D. The recurrence is on their excess over 1, which never cancels."""
    _, length, width = guides.shape
    pivots, excess = empty((len(softness), length, width), np.float32), empty(width)
    for k in range(len(softness)):
        for i in range(width):
            excess[i] = 0.0
        for j in range(length):
            for i in range(width):
                excess[i] = softness[k] * guides[k, j, i] ** 2 + leash * (k == 0) + excess[i] / (1 + excess[i])
                pivots[k, j, i] = 1 / (excess[i] + (j < length - 1))
    return pivots


@subroutine
def _prox(point: Floats, guide: Floats, softness: np.float32, pivots: Floats, out: Floats) -> None:
    """Thomas's algorithm, on all the lines of a band at once."""
    length, width = point.shape
    carry = zeros(width, np.float32)
    for j in range(length):
        for i in range(width):
            out[j, i] = carry[i] = (softness * guide[j, i] * point[j, i] + carry[i]) * pivots[j, i]
    for i in range(width):
        carry[i] = 0
    for j in range(length - 1, -1, -1):
        for i in range(width):
            carry[i] = out[j, i] + carry[i] * pivots[j, i]
            out[j, i] = carry[i] * guide[j, i]


@kernel
def _step(
    cube: Floats,
    transposed: bool,
    first: int,
    centre: Floats,
    modes: Floats,
    system: tuple[Floats, Floats, Floats],
    state: Floats,
    share: float,
    pull: Floats,
) -> None:
    """For the band that begins at column `first`, or at that row if it is `transposed`."""
    (guides, softness, pivots), (planes, length, width) = system, centre.shape
    band, copy = empty((planes, length * width), np.float32), empty((length, width), np.float32)
    relaxation, weight = np.float32(RELAXATION), np.float32(share)
    for k in range(planes):
        for j in range(length):
            line = band[k, j * width :]
            if transposed:
                for i in range(width):
                    line[i] = cube[k, first + i, j] - centre[k, j, i]
            else:
                row = cube[k, j, first:]
                for i in range(width):
                    line[i] = row[i] - centre[k, j, i]
    images, flat = _analyse(modes, band), copy.ravel()
    for k in range(len(state)):
        a, x = state[k].ravel(), images[k]
        for turn in range(2):  # A loop, because each call in the source is compiled anew.
            _prox(state[k], guides[k], softness[k], pivots[k], copy)
            if turn == 0:
                for i in range(len(a)):
                    a[i] += relaxation * (x[i] - flat[i])
        for i in range(len(a)):
            x[i] = flat[i] + flat[i] - a[i]
    band = _synthesise(modes, images)
    for k in range(planes):
        for j in range(length):
            line = band[k, j * width :]
            if transposed:
                for i in range(width):
                    pull[k, first + i, j] += weight * (line[i] + centre[k, j, i])
            else:
                row = pull[k, j, first:]
                for i in range(width):
                    row[i] += weight * (line[i] + centre[k, j, i])
