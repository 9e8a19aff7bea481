"""Step I: the prox of the V2 likelihood."""

import math

from painter_cli.arrays import Complexes, Floats
from painter_cli.runtime.jit import subroutine
from painter_cli.runtime.jit_arrays import empty

_BLOCK = 256  # samples, which are solved together
_MOST_STEPS = 100
_SETTLED = 1e-7  # relative size of a last step, which leaves an error of about its square


@subroutine
def modulus_step(point: Complexes, v2: Floats, weight: Floats, rho: Floats, out: Complexes) -> None:
    """out = argmin weight (|y|^2 - v2)^2 / 2 + rho |y - point|^2 / 2, sample by sample.

    The phase is that of `point`, and the modulus r is the largest root of r^3 + p r = q. The paper takes it from
    Cardano's formula. Newton's method gives the same root several times sooner, as it needs only arithmetic that the
    processor does for several samples at once. The cubic is convex, so from above the root it cannot overshoot.
    """
    modulus, p, q, root = empty(_BLOCK), empty(_BLOCK), empty(_BLOCK), empty(_BLOCK)
    for first in range(0, len(point), _BLOCK):
        own = slice(first, first + _BLOCK)
        given, value, held, penalty, found = point[own], v2[own], weight[own], rho[own], out[own]
        for m in range(len(given)):
            modulus[m] = math.sqrt(given[m].real ** 2 + given[m].imag ** 2)
            ratio = penalty[m] / (2 * held[m]) if held[m] > 0 else 1.0
            wanted = value[m] if held[m] > 0 else modulus[m] ** 2
            p[m], q[m] = ratio - wanted, ratio * modulus[m]
            root[m] = max(modulus[m], math.sqrt(max(wanted, 0.0)))
        for _ in range(_MOST_STEPS):
            moving = 0
            for m in range(len(given)):
                r = root[m]
                root[m] = (2 * r * r * r + q[m]) / max(3 * r * r + p[m], 1e-300)
                moving += r - root[m] > _SETTLED * r
            if not moving:
                break
        for m in range(len(given)):
            found[m] = given[m] * (root[m] / modulus[m]) if modulus[m] > 0 else root[m]
