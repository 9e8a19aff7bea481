"""The weights of the objective, and the priors that they switch on."""

from dataclasses import dataclass

from painter_cli.solver.priors.base import Guide, Prior
from painter_cli.solver.priors.positivity import Positivity
from painter_cli.solver.priors.smoothness import Smoothness
from painter_cli.solver.priors.sparsity import SpectralSparsity, WaveletSparsity
from painter_cli.solver.priors.total_variation import TotalVariation
from painter_cli.solver.problem import Problem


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
    colours = chromatic * colour * resolution**2
    if weights.envelope:
        priors.append(
            Smoothness(shape, 2 * rho, weights.envelope * grey * resolution**2, colours, guide, True, problem.swelling)
        )
    if weights.smoothness or (chromatic and not weights.envelope):
        own = weights.smoothness * grey * resolution**2
        priors.append(
            Smoothness(shape, 2 * rho, own, 0.0 if weights.envelope else colours, guide, False, problem.swelling)
        )
    for prior in priors:
        prior.adapt(guide)
    return positivity, priors
