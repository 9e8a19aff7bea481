"""The visibility of a sum of shapes, and its derivatives. Compiled, as a search evaluates it thousands of times."""

import functools
import math

import numpy as np
from scipy import special

from painter_cli.arrays import Complexes, Floats, Integers
from painter_cli.runtime.jit import kernel, subroutine
from painter_cli.runtime.jit_arrays import empty

PROFILES = ("star", "gaussian", "ring", "background")
STAR, GAUSSIAN, RING, BACKGROUND = range(4)
PARAMETERS = (
    *("flux", "diameter", "east", "north", "index", "stretch_1", "stretch_2"),
    *("growth", "darkening", "width", "skew_east", "skew_north", "bend"),
)
FLUX, AREA, EAST, NORTH, INDEX, STRETCH_1, STRETCH_2, GROWTH, DARKENING, WIDTH, SKEW_EAST, SKEW_NORTH, BEND = range(13)

_BELL = 1 / (4 * math.log(2))  # A Gaussian's visibility is exp(-_BELL x^2), with x = pi FWHM frequency.
_STEP, _LAST = 1 / 16, 200.0  # of the table of Bessel functions; cubics between its points are good to 1e-7


@functools.cache
def bessel_table() -> Floats:
    """(point, 4): J0, J1 and their slopes times the step."""
    x = np.maximum(np.arange(0, _LAST + 2 * _STEP, _STEP), 1e-30)
    j0, j1 = special.j0(x), special.j1(x)
    return np.column_stack([j0, j1, -j1 * _STEP, (j0 - j1 / x) * _STEP])


@subroutine
def _bessel(x: float, table: Floats) -> tuple[float, float]:
    """J0(x) and J1(x)."""
    if not x < _LAST:
        size = math.sqrt(2 / (math.pi * x))
        return size * math.cos(x - math.pi / 4), size * math.sin(x - math.pi / 4)
    i = int(x / _STEP)
    t = x / _STEP - i
    rise, early, late = t * t * (3 - 2 * t), t * (1 - t) * (1 - t), t * t * (t - 1)
    j0 = table[i, 0] + rise * (table[i + 1, 0] - table[i, 0]) + early * table[i, 2] + late * table[i + 1, 2]
    j1 = table[i, 1] + rise * (table[i + 1, 1] - table[i, 1]) + early * table[i, 3] + late * table[i + 1, 3]
    return j0, j1


@subroutine
def _star(x: float, darkening: float, table: Floats) -> tuple[float, float, float]:
    """The visibility of a limb-darkened disc, its slope over x, and its derivative by the darkening."""
    if x < 0.3:  # the closed forms cancel here
        y = x * x
        uniform, uniform_slope = 1 - y / 8 * (1 - y / 24 * (1 - y / 48)), -0.25 + y / 48 * (1 - y / 32)
        dark, dark_slope = 1 - y / 10 * (1 - y / 28 * (1 - y / 54)), -0.2 + y / 70 * (1 - y / 36)
    else:
        j0, j1 = _bessel(x, table)
        uniform, uniform_slope = 2 * j1 / x, 2 * (j0 - 2 * j1 / x) / (x * x)
        dark, dark_slope = uniform, uniform_slope
        if darkening != 0:
            sine = math.sin(x)
            dark = 3 * (sine - x * math.cos(x)) / (x * x * x)
            dark_slope = 3 * (sine / x - dark) / (x * x)
    return (
        uniform + darkening * (dark - uniform),
        uniform_slope + darkening * (dark_slope - uniform_slope),
        dark - uniform,
    )


@kernel
def shape_visibility(
    profiles: Integers,
    table: Floats,
    smearing: float,
    slots: Integers,
    frequency: Floats,
    colour: Floats,
    width: Floats,
    bessel: Floats,
    out: Complexes,
    rows: Complexes,
) -> None:
    """Write the visibility to `out` (sample,), and unless it is empty the derivatives to `rows` (sample, free).

    `slots` (shape, parameter) gives each parameter's column in `rows`, or -1; the last column is the smearing's.
    `colour` is the logarithm of each sample's wavelength over the reference, and `width` its channel's relative width.
    """
    derive, count = len(rows) > 0, len(profiles)
    share, own, partial = empty(count), empty(count, np.complex128), empty(12, np.complex128)
    for m in range(len(out)):
        u, v, total, visibility, by_smearing = frequency[m, 0], frequency[m, 1], 0.0, 0j, 0j
        for i in range(count):
            share[i] = (
                math.exp(table[i, FLUX] + (table[i, INDEX] + table[i, BEND] * colour[m]) * colour[m]) if i else 1.0
            )
            total += share[i]
        for i in range(count):
            share[i] /= total
            if profiles[i] == BACKGROUND:
                own[i] = 1.0 if u == 0 and v == 0 else 0.0
                visibility += share[i] * own[i]
                continue
            a = (1 + table[i, STRETCH_1]) * u + table[i, STRETCH_2] * v
            b = table[i, STRETCH_2] * u + (1 - table[i, STRETCH_1]) * v
            scale, radius = math.pi * (1 + table[i, GROWTH] * colour[m]), a * a + b * b + 1e-30
            x = math.sqrt(scale * scale * max(table[i, AREA], 0.0) * radius) + 1e-9
            by_shape, by_skew, along = 0j, 0j, 0.0  # by the darkening, and by the skew along (a, b)
            if profiles[i] == STAR:
                real, real_slope, by_darkening = _star(x, table[i, DARKENING], bessel)
                blur = _BELL * table[i, WIDTH] * table[i, WIDTH]
                damping = math.exp(-min(blur * x * x, 80.0)) if blur else 1.0
                value, by_shape = complex(damping * real), complex(damping * by_darkening)
                slope = damping * real_slope - 2 * blur * value
            elif profiles[i] == GAUSSIAN:
                value = complex(math.exp(-min(_BELL * x * x, 80.0)))
                slope = -2 * _BELL * value
            else:
                j0, j1 = _bessel(x, bessel)
                blur = _BELL * table[i, WIDTH] * table[i, WIDTH]
                damping = math.exp(-min(blur * x * x, 80.0))
                along = (table[i, SKEW_EAST] * a + table[i, SKEW_NORTH] * b) / math.sqrt(radius)
                value = damping * complex(j0, -along * j1)
                slope = damping / x * complex(-j1, -along * (j0 - j1 / x)) - 2 * blur * value
                by_skew = complex(0, -damping * j1)
            cycles, phasor, sinc, sinc_slope = u * table[i, EAST] + v * table[i, NORTH], 1 + 0j, 1.0, 0.0
            if cycles != 0:
                phasor = complex(math.cos(2 * math.pi * cycles), -math.sin(2 * math.pi * cycles))
                t = math.pi * smearing * width[m] * cycles
                if abs(t) > 0.1:
                    sinc = math.sin(t) / t
                    sinc_slope = (math.cos(t) - sinc) / t
                else:
                    sinc, sinc_slope = 1 - t * t / 6 * (1 - t * t / 20), -t / 3 * (1 - t * t / 10)
            own[i] = value * phasor * sinc
            visibility += share[i] * own[i]
            if not derive:
                continue
            factor, smeared = share[i] * phasor * sinc, share[i] * value * phasor * sinc_slope * math.pi * width[m]
            by_smearing += smeared * cycles
            shift = smeared * smearing - 2j * math.pi * share[i] * own[i]
            by_radius = factor * (slope * x * x - by_skew * along) * (1 / radius)  # twice that by a^2 + b^2
            by_skew *= factor * (1 / math.sqrt(radius))
            by_a, by_b = by_radius * a + by_skew * table[i, SKEW_EAST], by_radius * b + by_skew * table[i, SKEW_NORTH]
            partial[AREA] = factor * slope * (scale * scale * radius / 2)
            partial[EAST], partial[NORTH] = shift * u, shift * v
            partial[STRETCH_1], partial[STRETCH_2] = by_a * u - by_b * v, by_a * v + by_b * u
            partial[GROWTH] = factor * slope * (x * x * math.pi * colour[m] / scale)
            partial[DARKENING], partial[WIDTH] = (
                factor * by_shape,
                -2 * _BELL * table[i, WIDTH] * x * x * factor * value,
            )
            partial[SKEW_EAST], partial[SKEW_NORTH] = by_skew * a, by_skew * b
            for parameter in range(12):
                if slots[i, parameter] >= 0:
                    rows[m, slots[i, parameter]] = partial[parameter]
        out[m] = visibility
        if derive:
            rows[m, -1] = by_smearing
            for i in range(1, count):
                if slots[i, FLUX] >= 0:
                    rows[m, slots[i, FLUX]] = share[i] * (own[i] - visibility)
                if slots[i, INDEX] >= 0:
                    rows[m, slots[i, INDEX]] = share[i] * (own[i] - visibility) * colour[m]
                if slots[i, BEND] >= 0:
                    rows[m, slots[i, BEND]] = share[i] * (own[i] - visibility) * (colour[m] * colour[m])


@kernel
def shape_brightness(
    profile: int, row: Floats, colour: float, east: Floats, north: Floats, pixel: float, out: Floats
) -> None:
    """Write to `out` (north, east) the flux in each pixel of one shape of unit flux, given as a `row` of the table.

    Edges are softened over about a pixel, so that the image changes smoothly with the shape's parameters.
    """
    radius = max(math.sqrt(max(row[AREA], 0.0)) * (1 + row[GROWTH] * colour) / 2, 0.3 * pixel)
    determinant, step = 1 - row[STRETCH_1] ** 2 - row[STRETCH_2] ** 2, pixel / radius
    p, q, r = 1 - row[STRETCH_1], -row[STRETCH_2], 1 + row[STRETCH_1]
    unit, scale = step * step / (math.pi * determinant), 1 / (radius * determinant)
    variance = 2 * _BELL * row[WIDTH] ** 2 + (0.4 * step) ** 2
    for j in range(len(north)):
        for i in range(len(east)):
            a, b = (east[i] - row[EAST]) * scale, (north[j] - row[NORTH]) * scale
            x, y = p * a + q * b, q * a + r * b
            distance, value = math.sqrt(x * x + y * y), 0.0  # It is 1 on the limb, the ridge or the half maximum.
            if profile == GAUSSIAN:
                value = math.log(2) * math.exp(-math.log(2) * min(distance * distance, 80.0))
            elif profile == STAR:
                inside = min(max(0.5 + (1 - distance) / (1.6 * step), 0.0), 1.0)
                cover, depth = inside * inside * (3 - 2 * inside), 1 - distance * distance
                cosine = math.sqrt((depth + math.sqrt(depth * depth + 0.25 * step * step)) / 2)
                value = cover * (1 - row[DARKENING] + 1.5 * row[DARKENING] * cosine)
            elif (distance - 1) ** 2 < 60 * variance:
                # A circle blurred by a Gaussian, with rational approximations to the Bessel functions I0 and I1.
                z = distance / variance
                i0 = (1 + 0.24273 * z * z) / (1 + 0.43023 * z * z) / math.sqrt(math.sqrt(1 + z * z / 4)) / 2
                i0 *= 1 + math.exp(-2 * z) if z < 6 else 1.0
                skew = (row[SKEW_EAST] * x + row[SKEW_NORTH] * y) / (variance * (0.5 + math.sqrt(z * z + 2.25)))
                value = math.exp(-((distance - 1) ** 2) / (2 * variance)) * i0 * max(1 + skew, 0.0) / (2 * variance)
            out[j, i] = unit * value
