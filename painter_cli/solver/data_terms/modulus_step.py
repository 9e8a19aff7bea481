"""Step I: the prox of the V2 likelihood, by Cardano's formula."""

import math

from painter_cli.arrays import Complexes, Floats
from painter_cli.runtime.jit import kernel


@kernel
def modulus_step(point: Complexes, v2: Floats, weight: Floats, rho: Floats, out: Complexes) -> None:
    """out = argmin weight (|y|^2 - v2)^2 / 2 + rho |y - point|^2 / 2, sample by sample.

    The phase is that of `point`, and the modulus r is the largest root of r^3 + 3 p r = 2 q.
    """
    for m in range(len(point)):
        if weight[m] <= 0:
            out[m] = point[m]
            continue
        modulus = math.sqrt(point[m].real ** 2 + point[m].imag ** 2)
        ratio = rho[m] / (2 * weight[m])
        p, q = (ratio - v2[m]) / 3, ratio * modulus / 2
        discriminant = q * q + p * p * p
        if discriminant > 0:
            cube = (q + math.sqrt(discriminant)) ** (2 / 3)
            root = 2 * q / (cube + p + p * p / cube)  # the usual sum of cube roots, without its cancellation
        elif p < 0:
            root = 2 * math.sqrt(-p) * math.cos(math.acos(min(q / math.sqrt(-p * p * p), 1.0)) / 3)
        else:
            root = 0.0
        out[m] = point[m] * (root / modulus) if modulus > 0 else root
