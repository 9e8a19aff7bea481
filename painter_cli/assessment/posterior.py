"""How far the fitted unknowns may be from the truth."""

import math

import numpy as np
from scipy.sparse.linalg import lsqr

from painter_cli.arrays import Floats
from painter_cli.tuning.fit import Posterior

DIRECTIONS = 32


def departures(at: Posterior, random: bool = False) -> Floats:
    """(direction, unknown): steps from the linearised posterior's best values, whose products sum to its covariance.

    They are exact for shapes alone. With the field, or if `random`, they are draws over the root of their number.
    Beyond Laplace's covariance, they allow for a misfit over 1, for closure phases that repeat each other, and for the
    step that a fit has still to make because it ended on a bound or early.
    """
    root, generator, phases = at.root(), np.random.default_rng(0), at.rows[:, 1:]
    phases = phases[at.noise.datum >= len(at.fitter.data.legs[0])]
    repeated, remaining = math.sqrt(_repetition(at) - 1), at.remaining_step(root)
    if random or at.has_field:
        noise = generator.standard_normal((DIRECTIONS, len(root)))
        noise += repeated * (generator.standard_normal((DIRECTIONS, len(phases)), np.float32) @ phases) @ root.T
        steps = (noise @ root + np.outer(generator.standard_normal(DIRECTIONS), remaining)) / math.sqrt(DIRECTIONS)
    else:
        again = repeated * np.linalg.qr(phases.astype(float) @ root.T).R @ root if len(phases) else root[:0]
        steps = np.vstack([root, again, remaining])
    return steps * math.sqrt(max(at.misfit, 1))


def _repetition(at: Posterior) -> float:
    """How many times over the closure phases give the same information.

    N telescopes have more triangles than independent closure phases. If the triangles share their baselines' noise, the
    residuals have no part that baselines' phases could not make; if each has its own, they have as much as pure noise.
    """
    data = at.fitter.data
    matrix, first = data.samples.phases.operator.matrix, len(data.legs[0])
    if not matrix.shape[0]:
        return 1.0
    error = at.noise.error[first:]
    residuals = np.clip(at.noise.rows(at.visibility, at.shared)[first : len(data.value), 0], -5, 5) * error
    weighted = matrix.multiply(1 / error[:, np.newaxis]).tocsr()

    def redundant(values: Floats) -> float:
        return float(lsqr(weighted, values, atol=1e-3, btol=1e-3, iter_lim=40)[3] ** 2 / (values @ values + 1e-30))

    pure = redundant(np.random.default_rng(0).standard_normal(len(error)))
    return 1 + max(pure - redundant(residuals / error), 0) / (1 - pure) if pure < 1 else 1.0
