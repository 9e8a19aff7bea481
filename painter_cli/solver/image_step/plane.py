"""The paper's step IV for one plane: the real image nearest to both its target visibilities and the priors' mean.

x = argmin  sum_m rho_m |(F x)_m - target_m|^2 / 2  +  eta |x - prior|^2 / 2
"""

from typing import Protocol

from painter_cli.arrays import Complexes, Floats
from painter_cli.operators.fourier import FourierPlan, make_plan, plan_bytes
from painter_cli.solver.image_step.direct import DirectStep
from painter_cli.solver.image_step.iterative import STEPS, IterativeStep


class ImageStep(Protocol):
    """Step IV for fixed samples and rho. Different steps may be used from different threads."""

    plan: FourierPlan

    def solve(self, prior: Floats, target: Complexes, eta: float, image: Floats, steps: int = STEPS) -> Complexes:
        """Write x into `image` and return F x, complex128 (sample,). The result depends on the arguments alone.

        `prior` and `image` are distinct float32 (y, x) arrays. With many samples, x is `steps` conjugate-gradient
        steps on from what `image` held. A new `eta` costs a new factorisation.
        """


def make_image_step(frequency: Floats, rho: Floats, size: int, transform: str = "auto") -> ImageStep:
    """Prepare step IV for `frequency`, (sample, 2) as (y, x) in cycles a pixel, and the penalties `rho`, (sample,)."""
    step = DirectStep if len(frequency) <= _direct_limit(size) else IterativeStep
    return step(make_plan(frequency, size, transform), frequency, rho, size)


def image_step_bytes(samples: int, size: int, band: float, transform: str = "auto") -> int:
    """The memory that a step holds between calls, with its plan."""
    own = 8 * samples * (samples + 7) if samples <= _direct_limit(size) else 25 * size**2 + 24 * samples
    return own + plan_bytes(samples, size, band, transform)


def _direct_limit(size: int) -> int:
    """Samples up to which the exact solve, with its few factorisations in a run, is measured to be the faster."""
    return min(400 + 4 * size, 1000)
