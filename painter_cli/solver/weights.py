"""The weights of the objective, and the priors that they switch on."""

from dataclasses import dataclass

from painter_cli.solver.priors.base import Guide, Prior
from painter_cli.solver.priors.positivity import Positivity
from painter_cli.solver.priors.smoothness import Roughness, Smoothness
from painter_cli.solver.priors.sparsity import SpectralSparsity, WaveletSparsity
from painter_cli.solver.priors.total_variation import TotalVariation
from painter_cli.solver.problem import Problem

# The prior image has already been fitted to the data, so the mean image may leave it by about this many errors only.
_HOLD = 0.3
_STIFFEST = 300.0  # times the data's curvature. The dark sky is held no harder, as that only slows the solver.
_LEASH = 2.0  # resolution elements, beyond which a departure from the prior image costs by its size and not its slope


@dataclass(frozen=True)
class Weights:
    """As in the config's `regularization`: pure numbers, which `make_priors` scales by the data."""

    spatial: float = 0.0
    spectral: float = 0.0
    ridge: float = 0.0
    compactness: float = 0.0
    total_variation: float = 0.0
    reweighting: float = 0.0
    smoothness: float = 0.0
    envelope: float = 0.0
    chromatic: float = 0.0
    sparsity: float = 0.0
    wavelets: tuple[str, ...] = ()


def ridge_weight(problem: Problem, weights: Weights) -> float:
    """The paper's mu_epsilon."""
    return weights.ridge * problem.samples.noise_scale * problem.resolution**2


def make_priors(problem: Problem, weights: Weights, rho: float, guide: Guide) -> tuple[Positivity, list[Prior]]:
    """The constraint, and every prior with it first. `rho` is the unit of their penalties.

    The paper's weights are in units of a plane's noise scale. The others also carry powers of the resolution, and those
    that shape the mean image a share of the planes, so that they act alike whatever the pixel and the number of planes.
    """
    shape, resolution, noise = problem.shape, problem.resolution, problem.samples.noise_scale
    grey, colour = noise / shape[0] ** 0.5, problem.samples.colour_noise_scale
    positivity = Positivity(
        problem, 2 * rho, weights.compactness * noise, weights.sparsity * grey, weights.envelope > 0
    )
    priors: list[Prior] = [positivity]
    chromatic = weights.chromatic * (shape[0] > 1)
    if weights.spatial:
        priors.append(WaveletSparsity(shape, rho, weights.spatial * noise, weights.wavelets))
    if weights.total_variation:
        priors.append(TotalVariation(shape, 2 * rho, weights.total_variation * grey * resolution, weights.reweighting))
    if weights.spectral and shape[0] > 1:
        priors.append(SpectralSparsity(shape, rho, weights.spectral * colour))
    colours, costs, centre = chromatic * colour * resolution**2, [], problem.prior
    stiffest = _STIFFEST * noise**2 * resolution**4
    if weights.envelope:
        hold = (
            (0.0, 0.0)
            if centre is None
            else (_HOLD * resolution**2 / problem.samples.flux_error, (_LEASH * resolution) ** -2)
        )
        costs.append(Roughness(weights.envelope * grey * resolution**2, colours, stiffest, centre, True, *hold))
    if weights.smoothness or (chromatic and not weights.envelope):
        centre = None if centre is None else centre - centre.mean(axis=0)  # Only its colours are followed.
        costs.append(
            Roughness(weights.smoothness * grey * resolution**2, colours * (not weights.envelope), stiffest, centre)
        )
    priors += [Smoothness(shape, rho, cost, guide, axis) for cost in costs for axis in (1, 2)]
    for prior in priors:
        prior.adapt(guide)
    return positivity, priors
