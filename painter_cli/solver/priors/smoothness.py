"""Smoothness relative to the image itself: the prior for diffuse emission, and for colour."""

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.runtime.jit import kernel
from painter_cli.solver.priors.base import RELAXATION, Guide, Prior, row_bands

_GUIDE_POWER = 0.85  # At 1 any image would be perfectly smooth relative to itself; lower powers blur bright edges.
_FAINTEST = 0.007  # of the typical brightness: the sky is taken to be no darker, so that new flux can appear on it
_REFERENCE = 0.3  # A spectral mode of this strength gets the weight as given.
_WEAKEST = 0.03  # This is added to each mode's strength, so that a mode pressed flat can rise again.


class Smoothness(Prior):
    """sum over spectral modes j of w_j |D (c_j / g)|^2 / (2 level), with c_j the mode's image and g = brightness^0.85.

    Dividing by g lets bright regions be steep, and makes a change of colour cheap if it follows the image's shape.
    w is `grey` for every mode, plus `chromatic` / strength^2 for all but the constant one, so that modes which hold
    only noise are pressed flat. What the guide's modes leave over gets the weight of the weakest.

    The split is t = n D (c / g), where n, the lesser g of two neighbours, bounds its norm as D's; it is linearised
    as total variation is. prox divides by 1 + w / (n^2 rho). A band keeps its own copy of the row on either side.
    """

    across_planes = adaptive = True
    operator_norm = 8.0

    def __init__(
        self,
        shape: tuple[int, ...],
        rho: float,
        grey: float,
        chromatic: float,
        guide: Guide,
        enveloped: bool = False,
        swelling: Floats | None = None,
    ) -> None:
        """If `enveloped`, the mean image's g is the guide's envelope, so it keeps the fitted shapes' edges freely.

        The prior is on the cube less the `swelling`.
        """
        self._swelling = np.zeros((0, *shape[1:]), np.float32) if swelling is None else swelling
        self._enveloped = enveloped
        parts = row_bands(shape)
        self._padded = [slice(max(rows.start - 1, 0), min(rows.stop + 1, shape[1])) for rows in parts]
        self._grey, self._chromatic, self._modes = grey, chromatic, np.array(guide.modes, np.float32, order="C")
        count = len(_analyse(self._modes, np.zeros((shape[0], 1), np.float32)))
        super().__init__(
            rho, [np.zeros((count, 2, p.stop - p.start, shape[2]), np.float32) for p in self._padded], parts
        )

    def adapt(self, guide: Guide) -> None:
        for index, state in enumerate(self.states):
            self.states[index] = _synthesise(self._modes, state.reshape(len(state), -1)).reshape(-1, *state.shape[1:])
        self._modes = np.array(guide.modes, np.float32, order="C")
        for index, state in enumerate(self.states):
            self.states[index] = _analyse(self._modes, state.reshape(len(state), -1)).reshape(-1, *state.shape[1:])
        strength = guide.strength[1:] if len(guide.strength) > 1 else np.array([_REFERENCE])
        strength = np.pad(strength, (0, len(self.states[0])), mode="edge")[: len(self.states[0]) - 1]
        weights = self._grey + np.append(0, self._chromatic * (_REFERENCE / (strength + _WEAKEST)) ** 2)
        self._weights = (weights / guide.level).astype(np.float32)
        self._stiffness = self._weights * np.float32(self.operator_norm / self.rho)
        own = (guide.brightness + _FAINTEST) ** _GUIDE_POWER
        g = np.array(
            [guide.envelope if self._enveloped else own, own], np.float32
        )  # for the mean image, and for colour
        self._inverse, self._norm = 1 / g, np.zeros((2, len(own), 2, len(own)), np.float32)
        self._norm[:, :-1, 0] = np.minimum(g[:, 1:], g[:, :-1])
        self._norm[:, :, 1, :-1] = np.minimum(g[:, :, 1:], g[:, :, :-1])

    def _images(self, cube: Floats, rows: slice) -> Floats:
        band = np.ascontiguousarray(cube[:, rows], np.float32).reshape(len(cube), -1)
        return _analyse(self._modes, band).reshape(-1, rows.stop - rows.start, cube.shape[2])

    def absorb(self, cube: Floats) -> None:
        for state, rows in zip(self.states, self._padded, strict=True):
            which = np.minimum(np.arange(len(state)), 1)
            relative, norm = self._images(cube, rows) * self._inverse[which, rows], self._norm[which, rows]
            state[:, 0, :-1] += np.diff(relative, axis=1) * norm[:, :-1, 0]
            state[:, 1, :, :-1] += np.diff(relative, axis=2) * norm[:, :, 1, :-1]

    def start(self, cube: Floats) -> None:
        self.absorb(cube - self._swelling if len(self._swelling) else cube)

    def step(self, part: int, cube: Floats, share: float, pull: Floats) -> None:
        rows, padded = self.parts[part], self._padded[part]
        bounds, guide = (padded.start, rows.start, rows.stop), (self._inverse, self._norm, self._stiffness)
        _band_step(cube, self._swelling, bounds, self._modes, guide, self.states[part], share, pull)

    def cost(self, cube: Floats) -> float:
        """Taken at the copy t, not at `cube`: in the dark the weights are so large that the gap would dominate."""
        total = 0.0
        for state, rows, padded in zip(self.states, self.parts, self._padded, strict=True):
            own = slice(rows.start - padded.start, rows.stop - padded.start)
            for k, (mode, weight, stiffness) in enumerate(zip(state, self._weights, self._stiffness, strict=True)):
                norm = self._norm[min(k, 1), rows].transpose(1, 0, 2)
                change = mode[:, own] * norm / (norm**2 + (stiffness + np.float32(1e-30)))
                total += float(weight * np.vdot(change, change))
        return total / 2


@kernel
def _analyse(modes: Floats, planes: Floats) -> Floats:
    """(plane, n) to the modes, followed by what they leave of each plane unless they span all: a tight frame."""
    count = len(modes)
    result = np.empty((count + len(planes) * (count < len(planes)), planes.shape[1]), np.float32)
    np.dot(modes, planes, result[:count])
    if count < len(planes):
        np.dot(modes.T, result[:count], result[count:])
        _subtract_from(planes, result[count:])
    return result


@kernel
def _synthesise(modes: Floats, values: Floats) -> Floats:
    """The adjoint of `_analyse`, which is also its inverse."""
    count = len(modes)
    if count == len(values):
        return np.dot(modes.T, values)
    excess = np.dot(modes, values[count:])
    for j in range(count):
        for i in range(excess.shape[1]):
            excess[j, i] -= values[j, i]
    result = np.dot(modes.T, excess)
    _subtract_from(values[count:], result)
    return result


@kernel
def _subtract_from(first: Floats, second: Floats) -> None:
    """second = first - second"""
    for j in range(len(first)):
        for i in range(first.shape[1]):
            second[j, i] = first[j, i] - second[j, i]


@kernel
def _band_step(
    cube: Floats,
    swelling: Floats,
    bounds: tuple[int, int, int],
    modes: Floats,
    guide: tuple[Floats, Floats, Floats],
    state: Floats,
    share: float,
    pull: Floats,
) -> None:
    """`bounds` are the first row of the state, and the first row and the end of the band itself."""
    (first, start, stop), (inverses, norms, stiffness) = bounds, guide
    planes, (count, _, rows, size) = len(cube), state.shape
    band = np.empty((planes, rows * size), np.float32)
    for k in range(planes):
        source, copy = cube[k, first : first + rows].ravel(), band[k]
        for i in range(len(copy)):
            copy[i] = source[i]
        if len(swelling):
            source = swelling[k, first : first + rows].ravel()
            for i in range(len(copy)):
                copy[i] -= source[i]
    images = _analyse(modes, band)
    _step(images.reshape(count, rows, size), state, inverses, norms, first, stiffness, share)
    band = _synthesise(modes, images)
    for k in range(planes):
        source, out = band[k, (start - first) * size :], pull[k, start:stop].ravel()
        for i in range(len(out)):
            out[i] += source[i]
        if len(swelling):
            source = swelling[k, start:stop].ravel()
            for i in range(len(out)):
                out[i] += np.float32(share) * source[i]


@kernel
def _step(
    images: Floats, state: Floats, inverses: Floats, norms: Floats, first: int, stiffness: Floats, share: float
) -> None:
    """Update `state`, and replace the images (mode, row, x) by their pull. They begin at the row `first`."""
    count, rows, size = images.shape
    zero, one, tiny = np.float32(0), np.float32(1), np.float32(1e-30)
    relaxation, weight, eighth = np.float32(RELAXATION), np.float32(share), np.float32(0.125)
    work = np.empty((3, size + 1), np.float32)
    across = work[2]
    across[0] = across[size] = zero
    for k in range(count):
        w, inverse, norm = stiffness[k] + tiny, inverses[min(k, 1), first:], norms[min(k, 1), first:]
        for i in range(size):
            work[1, i] = zero
        for j in range(rows):
            up = min(j + 1, rows - 1)
            row, above, own, over = images[k, j], images[k, up], inverse[j], inverse[up]
            state_y, state_x, miss, miss_below = state[k, 0, j], state[k, 1, j], work[j % 2], work[1 - j % 2]
            norm_y, norm_x = norm[j, 0], norm[j, 1]
            for i in range(size):
                n = norm_y[i]
                d, kept = n * (above[i] * over[i] - row[i] * own[i]), n * n / (n * n + w)
                state_y[i] = a = state_y[i] + relaxation * (d - kept * state_y[i])
                miss[i] = n * (d - (kept + kept - one) * a)
            for i in range(size - 1):
                n = norm_x[i]
                d, kept = n * (row[i + 1] * own[i + 1] - row[i] * own[i]), n * n / (n * n + w)
                state_x[i] = a = state_x[i] + relaxation * (d - kept * state_x[i])
                across[i + 1] = n * (d - (kept + kept - one) * a)
            for i in range(size):
                row[i] = weight * (row[i] - eighth * own[i] * (miss_below[i] - miss[i] + across[i] - across[i + 1]))
