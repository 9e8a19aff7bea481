"""Where one more shape might lie: the peaks of maps made from a model's residuals."""

import numpy as np

from painter_cli.arrays import Complexes, Floats, Integers
from painter_cli.model.shapes import Shape
from painter_cli.operators.fourier_gridded import rough_adjoint
from painter_cli.tuning.fit import Posterior

_PIXELS_A_FRINGE = 4
_HIGHEST_PIXELS = 10_000  # about this many of a map are searched for its peaks
_CLIP = 3.0  # errors; a residual counts for no more than this plus twice the median


def descent_peaks(at: Posterior, radius_mas: float, count: int) -> Floats:
    """(peak, 2) as East and North: where a faint point would lower the misfit fastest."""
    samples, base, error = at.fitter.data.samples, at.visibility, at.noise.error
    rows, split = at.noise.rows(base, at.shared), len(samples.v2.value)
    at.noise.whiten(rows)
    miss, power = rows[: len(error), 0].astype(float), np.abs(base) ** 2
    limit = 2 * np.median(np.abs(miss)) + _CLIP
    force, dimming = np.clip(miss, -limit, limit), power[samples.v2.sample] / error[:split]
    force[:split] -= dimming * (dimming @ force[:split]) / (dimming @ dimming + 1e-30)  # a companion also dims the rest
    force /= error
    gradient = 1j * (samples.phases.operator.matrix.T @ force[split:]) / (power + 1e-3 * power.mean() + 1e-30)
    gradient += 2 * np.bincount(samples.v2.sample, force[:split], len(base))
    return _peaks(samples.frequency, -gradient * base, radius_mas, count)


def point_rows(at: Posterior, places: Floats) -> Floats:
    """(datum and term, 1 + place): the whitened residuals, then their change for a unit share in a point there."""
    samples, model = at.fitter.data.samples, at.model(at.values)
    changes = [model.alone(Shape("star").moved(*place)).at(samples) - at.visibility for place in places.tolist()]
    return at.rows_for(changes).astype(float)


def chance_gain(at: Posterior) -> float:
    """What the best further point would gain in chi-square. Where there is none, this is what errors alone can gain."""
    if not len(places := descent_peaks(at, at.fitter.data.radius, 4)):
        return 0.0
    rows = point_rows(at, places)
    return float(np.max((rows[:, 0] @ rows[:, 1:]) ** 2 / ((rows[:, 1:] ** 2).sum(axis=0) + 1e-30)))


def fringe_peaks(at: Posterior, radius_mas: float, count: int) -> Floats:
    """(peak, 2): the separations that ripple V2 about the model's. Bright companions lie there, either way round."""
    samples, base = at.fitter.data.samples, at.visibility
    v2 = samples.v2
    power = np.abs(base[v2.sample]) ** 2
    weight = 1 / ((power + np.abs(v2.value) + 0.05 * power.mean()) ** 2 + 1 / v2.weight)
    ripple = weight * (v2.value - power * (weight * power @ v2.value) / (weight @ power**2 + 1e-30))
    return _peaks(
        samples.frequency,
        np.abs(base) * np.bincount(v2.sample, ripple, len(base)).astype(float),
        radius_mas,
        count,
    )


def _peaks(frequency: Floats, values: Complexes | Floats, radius_mas: float, count: int) -> Floats:
    """The highest peaks of the inverse Fourier transform of `values`, each placed by a parabola."""
    step = 1 / (_PIXELS_A_FRINGE * np.abs(frequency).max())
    size = 16 * (int(radius_mas / step) // 8 + 1)
    gain = rough_adjoint(values.astype(complex), frequency * step, size)
    east, north = _summits(gain)
    distance = np.hypot(east - size // 2, north - size // 2)
    places, height = [], np.log(gain[east, north])
    for index, (a, b) in ((east, (1, 0)), (north, (0, 1))):
        before, top, after = gain[east - a, north - b], gain[east, north], gain[east + a, north + b]
        shift = (after - before) / (2 * (2 * top - before - after) + 1e-30)
        places.append(index - size // 2 + shift)
        height += np.log1p(shift * (after - before) / (4 * top))
    # Far from the centre there are many more places for a false peak, so near ones are preferred.
    best = np.argsort(0.15 * np.log1p(distance / 40) - height, kind="stable")
    return np.column_stack(places)[best[distance[best] * step < radius_mas][:count]] * step


def _summits(gain: Floats) -> tuple[Integers, Integers]:
    """The row and column of each local maximum, off the edge and among the highest pixels."""
    flat, size = gain.ravel(), len(gain)
    probes = flat[:: (stride := 1 + 2 * (flat.size // _HIGHEST_PIXELS))]
    least = np.sort(probes)[-min(_HIGHEST_PIXELS // stride, len(probes))]
    index = size + np.flatnonzero(flat[size:-size] > max(least, 0))
    for step in (1, size):
        index = index[(flat[index] >= flat[index - step]) & (flat[index] > flat[index + step])]
    return np.divmod(index[(index + 1) % size > 1], size)
