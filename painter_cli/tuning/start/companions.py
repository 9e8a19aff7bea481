"""Where one more shape might lie: the peaks of maps made from a model's residuals."""

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.operators.fourier_gridded import rough_adjoint
from painter_cli.tuning.start.model_fit import ModelFitter

_PIXELS_A_FRINGE = 4
_CLIP = 3.0  # errors; a residual counts for no more than this plus twice the median


def descent_peaks(fitter: ModelFitter, base: Complexes, radius_mas: float, count: int) -> Floats:
    """(peak, 2) as East and North: where a faint point would lower the misfit fastest."""
    samples, split = fitter.samples, len(fitter.samples.v2.value)
    miss, power = fitter.whitened(fitter.residuals(base))[: fitter.count, 0], np.abs(base) ** 2
    limit = 2 * np.median(np.abs(miss)) + _CLIP
    force, dimming = np.clip(miss, -limit, limit), power[samples.v2.sample] / fitter.error[:split]
    force[:split] -= dimming * (dimming @ force[:split]) / (dimming @ dimming + 1e-30)  # a companion also dims the rest
    force /= fitter.error
    gradient = 1j * (samples.phases.operator.matrix.T @ force[split:]) / (power + 1e-3 * power.mean() + 1e-30)
    gradient += 2 * np.bincount(samples.v2.sample, force[:split], len(base))
    return _peaks(samples.frequency, -gradient * base, radius_mas, count)


def fringe_peaks(fitter: ModelFitter, base: Complexes, radius_mas: float, count: int) -> Floats:
    """(peak, 2): the separations that ripple V2 about that of `base`. Bright companions lie there, either way round."""
    v2 = fitter.samples.v2
    power = np.abs(base[v2.sample]) ** 2
    weight = 1 / ((power + np.abs(v2.value) + 0.05 * power.mean()) ** 2 + 1 / v2.weight)
    ripple = weight * (v2.value - power * (weight * power @ v2.value) / (weight @ power**2 + 1e-30))
    return _peaks(
        fitter.samples.frequency,
        np.abs(base) * np.bincount(v2.sample, ripple, len(base)).astype(float),
        radius_mas,
        count,
    )


def _peaks(frequency: Floats, values: Complexes | Floats, radius_mas: float, count: int) -> Floats:
    """The highest peaks of the inverse Fourier transform of `values`, each placed by a parabola."""
    step = 1 / (_PIXELS_A_FRINGE * np.abs(frequency).max())
    size = 16 * (int(radius_mas / step) // 8 + 1)
    gain = rough_adjoint(values.astype(complex), frequency * step, size)
    inner = gain[1:-1, 1:-1]
    highest = (inner > 0) & (inner >= gain[:-2, 1:-1]) & (inner > gain[2:, 1:-1])
    east, north = (index + 1 for index in np.nonzero(highest & (inner >= gain[1:-1, :-2]) & (inner > gain[1:-1, 2:])))
    distance = np.hypot(east - size // 2, north - size // 2)
    # Far from the centre there are many more places for a false peak, so near ones are preferred.
    merit = gain[east, north] * (distance * step < radius_mas) / (1 + distance / 40) ** 0.15
    best = np.argsort(-merit, kind="stable")[:count]
    east, north = east[best], north[best]
    places = []
    for index, before, after in (
        (east, gain[east - 1, north], gain[east + 1, north]),
        (north, gain[east, north - 1], gain[east, north + 1]),
    ):
        places.append(index - size // 2 + (after - before) / (2 * (2 * gain[east, north] - before - after) + 1e-30))
    return np.column_stack(places) * step
