"""Where the source changes with wavelength faster than a smooth continuum does. This needs the data alone.

A line shows as a departure from each row's continuum that neighbouring channels, or neighbouring baselines, agree on.
Noisy channels agree on nothing, and a telluric feature scales the V2 of every baseline alike.
"""

import math
from collections.abc import Sequence

import numpy as np

from painter_cli.arrays import Booleans, Floats, Integers
from painter_cli.oifits.measurements import Block
from painter_cli.planes import Planes

_LEAST_CHANNELS = 5  # Fewer cannot tell a line from the continuum.
_WINDOWS = (1, 4, 12, 36)  # channels over which a line is sought
_KNOT_SPACING = 0.04  # of the wavelength, between the knots of the continuum
_SIGMAS = 5.5
_LONE_SIGMAS = 12.0  # for a single channel, where a bad pixel repeats on each row of its baseline
_MANY_CHANNELS = 48  # With these, most are continuum, and show how much an instrument's rows ripple anyway.
_LEAST_NOISE = 0.3  # of the error bars; a simulation without noise would show lines in its rounding
_CLIP = 30.0  # errors; one wild datum counts for no more
_ROUNDS = 3
_LEAST_PAIRS, _NOISIER = 10, 1.2  # pairs of baselines, and the cube root of a variance ratio, that show a noisy channel
_MOST_LINES = 6  # The strongest are kept, which bounds the time of a solve.
_ROOT_MEAN = 0.8  # the mean cube root of a squared normal deviate
_LEAST_RESOLUTION = 500  # Below this, differential phases are too often the instrument's own to show a line.


def find_lines(blocks: Sequence[Block], channels: Planes) -> Integers:
    """For each of `channels`, the width in channels of the narrowest line found there; 0 in the continuum."""
    grids: dict[bytes, list[Block]] = {}
    for block in blocks:
        if block.kind != "visphi" or np.ptp(block.wave) * _LEAST_RESOLUTION < block.wave.mean() * len(block.wave):
            grids.setdefault(block.wave.tobytes(), []).append(block)
    widths = np.full(len(channels), np.inf)
    for same in grids.values():
        used = np.flatnonzero(np.any([block.usable.any(axis=0) for block in same], axis=0))
        used = used[np.argsort(same[0].wave[used], kind="stable")]
        if len(np.unique(same[0].wave[used])) >= _LEAST_CHANNELS:
            np.minimum.at(widths, channels.nearest(same[0].wave[used]), _Rows(same, used).line_widths())
    return np.where(np.isfinite(widths), widths, 0).astype(int)


class _Rows:
    """Every row on one grid of wavelengths, as arrays of (row, channel)."""

    def __init__(self, blocks: Sequence[Block], used: Integers) -> None:
        values, weights = [], []
        for block in blocks:
            value, weight = block.value[:, used], np.where(block.usable, block.error, np.inf)[:, used] ** -2.0
            if block.observable.is_phase:
                mean = np.angle((weight * np.exp(1j * value)).sum(axis=1, keepdims=True))
                value = block.observable.residual(value, mean)
            # A few tiny error bars would pin the continuum to themselves.
            weights.append(np.minimum(weight, 10 * np.quantile(weight, 0.8, axis=1, keepdims=True)))
            values.append(np.where(weight > 0, value, 0))
        self._value, self._weight = np.vstack(values), np.vstack(weights)
        self._amplitude = np.concatenate([np.full(len(b.uv), not b.observable.is_phase) for b in blocks])
        self._basis = _continuum_basis(blocks[0].wave[used])
        self._pairs = _neighbours(blocks)

    def line_widths(self) -> Floats:
        """(channel,); infinite in the continuum."""
        widths, trust = np.full(self._value.shape[1], np.inf), np.ones(self._value.shape[1])
        for _ in range(_ROUNDS):  # a strong line bends the first continuum, so channels that stand out lose weight
            residuals = self._residuals(trust)
            power = _smoothed((residuals**2).mean(axis=0), 3)
            trust = np.minimum(1, 1.5 * max(float(np.median(power)), 1.0) / (power + 1e-30)) ** 2
        residuals = residuals / self._own_noise(residuals)
        windows = [
            window for window in _WINDOWS if window < len(widths) / (2 if window == _WINDOWS[1] else 8) or window == 1
        ]
        local = {size: residuals - _flank_level(residuals, size) for size in {_flanks(window) for window in windows}}
        # A strong line lifts the level of its flanks, which leaves a dip there that the plain residuals do not have.
        evidence = {
            w: np.minimum(self._evidence(local[_flanks(w)], w), 2 * self._evidence(residuals, w)) for w in windows
        }
        # A single channel counts with the support of its neighbours, or else only if it stands out very far.
        if len(widths) >= _MANY_CHANNELS:
            evidence[1] = np.where(
                evidence[_WINDOWS[1]] > _SIGMAS / 2, evidence[1], evidence[1] * _SIGMAS / _LONE_SIGMAS
            )
        for window in sorted(evidence, reverse=True):
            widths[_runs_reaching(evidence[window], _SIGMAS)] = window
        # A wide window also sees a narrow line from afar; it counts only where there is none.
        for window in _WINDOWS[2:]:
            widths[(widths == window) & _widened(widths < window, window)] = np.inf
        if len(widths) >= _flanks(1) + _WINDOWS[2]:  # at the ends of a long band there are no flanks to stand out from
            widths[_runs_touching(np.isfinite(widths), _WINDOWS[2])] = np.inf
        found, strength = np.isfinite(widths), np.max(list(evidence.values()), axis=0)
        line = np.cumsum(~found)
        peaks = {number: strength[found & (line == number)].max() for number in np.unique(line[found]).tolist()}
        return np.where(np.isin(line, sorted(peaks, key=peaks.__getitem__)[-_MOST_LINES:]), widths, np.inf)

    def _residuals(self, trust: Floats) -> Floats:
        """From each row's continuum, in errors, and less whatever scales the V2 of all rows alike."""
        basis, weight, size = self._basis, self._weight * trust, self._basis.shape[1]
        normal = (weight @ (basis[:, :, np.newaxis] * basis[:, np.newaxis]).reshape(len(basis), -1)).reshape(
            -1, size, size
        )
        bend = np.diff(np.eye(size), 2, axis=0)
        ridge = np.multiply.outer(1e-6 * normal.max(axis=(1, 2)) + 1e-30, bend.T @ bend + 1e-3 * np.eye(size))
        fitted = np.linalg.solve(normal + ridge, ((weight * self._value) @ basis)[..., np.newaxis])[..., 0] @ basis.T
        residuals, root = self._value - fitted, np.sqrt(self._weight)
        common = fitted * root * self._amplitude[:, np.newaxis]
        residuals *= root
        residuals -= common * (common * residuals).sum(axis=0) / ((common**2).sum(axis=0) + 1e-30)
        if residuals.shape[1] >= _MANY_CHANNELS:  # enough to measure each row's own noise
            bends = np.sort(np.abs(residuals[:, 4:] - 2 * residuals[:, 2:-2] + residuals[:, :-4]), axis=1)
            middle = bends[np.arange(len(bends)), -1 - np.minimum((root > 0).sum(axis=1), bends.shape[1]) // 2]
            residuals /= np.maximum(middle / 1.65, _LEAST_NOISE)[:, np.newaxis]
        return np.clip(residuals, -_CLIP, _CLIP)

    def _own_noise(self, residuals: Floats) -> Floats | float:
        """(channel,): how much noisier than the rest each channel is, where neighbouring baselines agree on nothing."""
        if len(self._pairs[0]) < _LEAST_PAIRS:
            return 1.0
        one, other = residuals[self._pairs[0]], residuals[self._pairs[1]] * self._pairs[2][:, np.newaxis]
        signal, noise = (np.cbrt(values**2).mean(axis=0) + 1e-30 for values in (one + other, one - other))
        agree = signal / noise > 1 + 2.5 / math.sqrt(len(one))
        return np.where(agree, 1.0, np.maximum(noise / np.median(noise) / _NOISIER, 1) ** 1.5)

    def _evidence(self, residuals: Floats, window: int) -> Floats:
        """(channel,), in standard deviations: how far the rows' departures there exceed what their noise would give."""
        signal: Floats
        noise: Floats
        if window == 1:  # one channel has no neighbour to agree with, so pairs of baselines must
            one, other = residuals[self._pairs[0]], residuals[self._pairs[1]] * self._pairs[2][:, np.newaxis]
            signal, noise = (one + other) ** 2 / 2, (one - other) ** 2 / 2
        else:
            bends = np.pad(np.diff(residuals, 2, axis=1) ** 2 / 6, ((0, 0), (1, 1)), mode="edge")
            signal, noise = _smoothed(residuals, window) ** 2 * window, _smoothed(bends, window + 2)
        if (rows := len(signal)) < 3:
            return np.zeros(residuals.shape[1])
        # The cube root of a chi-square is nearly normal, with a scatter of 0.5 of its mean, and lets no one row decide.
        signal, noise = np.cbrt(signal).mean(axis=0), np.cbrt(noise).mean(axis=0) * (1 if window == 1 else _ROOT_MEAN)
        ratio = signal / np.maximum(noise, max(float(np.median(noise)), _ROOT_MEAN * _LEAST_NOISE ** (1 / 3)))
        scatter, usual = 0.56 * math.sqrt((2.5 if window == 1 else 1.3) / rows), 1.0
        if len(ratio) >= _MANY_CHANNELS:  # a ripple that runs through the whole band is the instrument's
            low, usual = np.quantile(ratio, [0.15, 0.5])
            scatter, usual = max(scatter, 1.5 * (1 - low / (usual + 1e-30)) * (usual > 1.1)), max(usual, 1.0)
        return (ratio / usual - 1) / scatter


def _flanks(window: int) -> int:
    return 5 * max(window, _WINDOWS[2]) + 1


def _flank_level(residuals: Floats, flanks: int) -> Floats | float:
    """The running median. A line stands out from its flanks, as the fringes of a wide pair do not."""
    if residuals.shape[1] < flanks + _WINDOWS[2]:
        return 0.0
    from scipy import ndimage  # This is slow to import, and most observations have few channels.

    padded = np.pad(residuals, ((0, 0), (flanks // 2,) * 2), mode="edge")
    median = ndimage.median_filter(padded.ravel(), flanks).reshape(padded.shape)  # SciPy is fast in one dimension
    return median[:, flanks // 2 : -(flanks // 2)]


def _continuum_basis(wave: Floats) -> Floats:
    """(channel, term): quadratic B-splines, which for a narrow band are one parabola."""
    span = math.log(wave[-1] / wave[0])
    pieces = max(min(round(span / _KNOT_SPACING), len(wave) // 6), 1)
    distance = np.abs((np.log(wave / wave[0]) / span * pieces)[:, np.newaxis] - np.arange(-0.5, pieces + 1))
    return np.where(distance < 0.5, 0.75 - distance**2, np.maximum(1.5 - distance, 0) ** 2 / 2)


def _neighbours(blocks: Sequence[Block]) -> tuple[Integers, Integers, Floats]:
    """Disjoint pairs of rows of one observable with about the same baselines, and -1 where one is reversed."""
    pairs, firsts = [], np.cumsum([0, *(len(block.uv) for block in blocks)])
    for kind in dict.fromkeys(block.kind for block in blocks):
        own = [index for index, block in enumerate(blocks) if block.kind == kind]
        rows = np.concatenate([np.arange(firsts[index], firsts[index + 1]) for index in own])[:2000]
        uv = np.concatenate([blocks[index].uv.reshape(len(blocks[index].uv), -1) for index in own])[:2000]
        products, squares = uv @ uv.T, (uv**2).sum(axis=1)
        apart = 1 - 2 * np.abs(products) / np.add.outer(squares, squares) + np.eye(len(uv))
        taken: set[int] = set()
        for one in np.argsort(apart.min(axis=1), kind="stable").tolist():
            other = int(apart[one].argmin())
            if apart[one, other] < 0.05 and not {one, other} & taken:
                taken |= {one, other}
                sign = np.sign(products[one, other]) if blocks[own[0]].observable.is_phase else 1
                pairs.append((rows[one], rows[other], sign))
    table = np.array(pairs, int).reshape(-1, 3)
    return table[:, 0], table[:, 1], table[:, 2] * 1.0


def _smoothed(values: Floats, window: int) -> Floats:
    """The running mean along the last axis, with zeros beyond the ends."""
    padding = [(0, 0)] * (values.ndim - 1) + [(window // 2 + 1, (window - 1) // 2)]
    total = np.cumsum(np.pad(values, padding), axis=-1)
    return (total[..., window:] - total[..., :-window]) / window


def _widened(mask: Booleans, channels: int) -> Booleans:
    return _smoothed(mask * 1.0, 2 * channels + 1) > 1e-9


def _runs_reaching(sigmas: Floats, peak: float) -> Booleans:
    """The runs of channels above half of `peak` that reach it somewhere: a line with its wings."""
    inside = sigmas > peak / 2
    run = np.cumsum(~inside)
    return inside & np.isin(run, run[sigmas > peak])


def _runs_touching(mask: Booleans, margin: int) -> Booleans:
    """The runs of the mask that come within `margin` channels of either end."""
    run, index = np.cumsum(~mask), np.arange(len(mask))
    return mask & np.isin(run, run[mask & ((index < margin) | (index >= len(mask) - margin))])
