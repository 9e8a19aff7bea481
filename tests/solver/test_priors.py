"""Each prior's step, iterated on min |x - noisy|^2 / 2 + cost(x), against a minimiser written from the definition."""

from dataclasses import replace

import numpy as np
import pytest
import pywt
from scipy import fft, optimize

from painter_cli.config.schema import Config
from painter_cli.grid import Grid
from painter_cli.model.binning import choose_planes
from painter_cli.model.layout import Layout
from painter_cli.model.problems import make_problem
from painter_cli.solver.priors import base
from painter_cli.solver.priors.positivity import Positivity
from painter_cli.solver.priors.smoothness import Roughness, Smoothness
from painter_cli.solver.priors.sparsity import SpectralSparsity, WaveletSparsity
from painter_cli.solver.priors.total_variation import TotalVariation
from painter_cli.solver.problem import Component
from tests.made import BINARY, image_of, observed


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    """Several runs of planes, and several bands of rows, even in a small cube."""
    monkeypatch.setattr(base, "_PART_PIXELS", 500)


def setting(planes, size, learn_modes=True):
    blocks = observed(wave=np.linspace(1.5e-6, 1.8e-6, planes), epochs=1)
    problem = make_problem(blocks, Layout(Grid(size, 16 / size), choose_planes(blocks, "native")), Config())
    noise = np.random.default_rng(0).normal(0, 0.3 / size**2, problem.shape)
    noisy = (image_of(BINARY, problem.grid, 2.0) + noise).astype(np.float32)
    return problem, noisy, base.make_guide(noisy, problem, learn_modes, False)


def denoise(prior, noisy, guide, iterations=300):
    """`prior` may be a list of the parts of one."""
    priors, cube = prior if isinstance(prior, list) else [prior], noisy.copy()
    for prior in priors:
        prior.adapt(guide)
        prior.start(cube)
    for _ in range(iterations):
        pull = np.zeros_like(cube)
        for prior in priors:
            for part in range(len(prior.parts)):
                prior.step(part, cube, 0.5, pull)
        cube = ((noisy + 2 * prior.rho * pull) / (1 + len(priors) * prior.rho)).astype(np.float32)
    return cube


def smoothness(shape, cost, guide):
    return [Smoothness(shape, 1.0, cost, guide, axis) for axis in (1, 2)]


def assert_same(cube, expected, noisy, tolerance=2e-3):
    assert np.linalg.norm(noisy - expected) > 0.02 * np.linalg.norm(noisy)
    assert np.linalg.norm(cube - expected) < tolerance * np.linalg.norm(noisy - expected)


def differences(cube):
    return np.array([np.diff(cube, axis=1, append=cube[:, -1:]), np.diff(cube, axis=2, append=cube[:, :, -1:])])


def differences_adjoint(pairs):
    along_y = np.diff(pairs[0][:, :-1], axis=1, prepend=0, append=0)
    return -along_y - np.diff(pairs[1][:, :, :-1], axis=2, prepend=0, append=0)


@pytest.mark.parametrize("masks", [0, 1, 3])
@pytest.mark.parametrize("unit_flux", [True, False])
def test_positivity_support_and_unit_flux(masks, unit_flux):
    problem, noisy, guide = setting(3, 21)
    support = np.random.default_rng(1).random((masks, 21, 21)) > 0.3 if masks else None
    prior = Positivity(
        replace(problem, support=support, components=() if unit_flux else (Component(np.ones(1)),)), 1.5, 2e-3, 1e-5
    )
    cube = denoise(prior, noisy, guide, 60)
    slope = 2e-3 * ((np.indices((21, 21)) - 10) ** 2).sum(axis=0) / 10.5**2 + 1e-5 * guide.darkness
    if not unit_flux:  # the image as it is then pays nothing, so that no flux is driven into the components
        slope -= np.average(slope, weights=guide.brightness)
    free = np.where(True if support is None else support, noisy - slope, -np.inf)
    levels = [optimize.brentq(lambda level, x=x: np.maximum(x - level, 0).sum() - 1, -1, 1) * unit_flux for x in free]
    expected = np.maximum(free - np.reshape(levels, (3, 1, 1)), 0)
    assert_same(cube, expected, noisy)
    assert_same(prior.projected(), expected, noisy)
    assert not prior.projected()[np.isinf(free)].any()
    assert prior.cost(cube) == pytest.approx(np.sum(slope * cube), rel=1e-4)
    prior.set_penalty(6.0)
    assert_same(prior.projected(), expected, noisy)


@pytest.mark.parametrize(("size", "reweighting"), [(8, 0.0), (21, 0.5)])
def test_total_variation_against_the_dual_projection(size, reweighting):
    _, noisy, guide = setting(3, size)
    weight = 0.1 / size**2
    limit, dual = weight * guide.darkness**reweighting, np.zeros((2, *noisy.shape))
    for _ in range(3000):
        dual += differences(noisy - differences_adjoint(dual)) / 4.1
        dual /= np.maximum(np.hypot(*dual) / limit, 1)
    prior = TotalVariation(noisy.shape, 16.0, weight, reweighting)
    assert_same(denoise(prior, noisy, guide, 2000), noisy - differences_adjoint(dual), noisy, 5e-3)
    assert prior.cost(noisy) == pytest.approx(np.sum(limit * np.hypot(*differences(noisy))), rel=1e-4)


@pytest.mark.parametrize(
    ("planes", "size", "learn_modes"), [(1, 8, True), (3, 49, True), (3, 33, False), (20, 33, True), (50, 33, True)]
)
def test_smoothness_is_stationary_for_its_definition(planes, size, learn_modes):
    _, noisy, guide = setting(planes, size, learn_modes)
    grey, chromatic = 0.02 * float(guide.level), 0.002 * float(guide.level)
    priors = smoothness(noisy.shape, Roughness(grey, chromatic, np.inf), guide)
    assert size == 8 or len(priors[0].parts) > 1
    assert planes != 50 or len(guide.modes) < planes
    strength = guide.strength[1:] if len(guide.modes) > 1 else np.array([0.3])
    colour, others = chromatic * (0.3 / (strength + 0.03)) ** 2, guide.modes[1:]
    metric = grey * np.eye(planes) + colour[-1] * (np.eye(planes) - guide.modes.T @ guide.modes)
    metric += others.T * colour[: len(others)] @ others
    g = (guide.brightness + 0.007) ** 0.85

    def gradient(cube):
        return differences_adjoint(differences(np.tensordot(metric, cube, 1) / g)) / g / guide.level

    cube = denoise(priors, noisy, guide, 600)
    assert np.linalg.norm(cube - noisy + gradient(cube)) < 0.01 * np.linalg.norm(cube - noisy)
    assert sum(prior.cost(cube) for prior in priors) == pytest.approx(np.sum(cube * gradient(cube)) / 2, rel=1e-3)


@pytest.mark.parametrize("held", [False, True])
def test_smoothness_against_the_minimiser_of_its_own_cost(held):
    _, noisy, guide = setting(2, 8)
    level, centre = float(guide.level), np.roll(noisy, 1, axis=2)
    guide = replace(guide, envelope=guide.brightness.T + 0.1)
    more = (centre, True, 2 / level, 0.3) if held else ()
    priors = smoothness(noisy.shape, Roughness(0.05 * level, 0.01 * level, 3.0, *more), guide)
    cube, origin = denoise(priors, noisy, guide), centre * held

    def cost(step):
        return sum(prior.cost(origin + step.reshape(noisy.shape)) for prior in priors)

    # The cost is quadratic about the origin, so its values at pairs of unit steps give its whole matrix.
    units = np.eye(noisy.size)
    alone = np.array([cost(unit) for unit in units])
    pairs = np.array([[cost(a + b) if n <= m else 0 for n, a in enumerate(units)] for m, b in enumerate(units)])
    matrix = pairs + np.tril(pairs, -1).T - np.add.outer(alone, alone)
    assert_same(cube, origin + np.linalg.solve(units + matrix, (noisy - origin).ravel()).reshape(noisy.shape), noisy)


def test_smoothness_acts_on_the_cube_less_its_centre():
    _, noisy, guide = setting(3, 33)
    centre = (np.random.default_rng(0).normal(size=noisy.shape) * noisy.std()).astype(np.float32)
    cost = Roughness(0.02 * float(guide.level), 0.002 * float(guide.level), np.inf)
    plain = denoise(smoothness(noisy.shape, cost, guide), noisy, guide)
    centred = denoise(smoothness(noisy.shape, replace(cost, centre=centre), guide), noisy + centre, guide)
    assert_same(centred - centre, plain, noisy, 5e-3)


def test_smoothness_keeps_its_pull_when_the_modes_are_learnt():
    problem, noisy, learnt = setting(4, 33)
    plain, pulls = base.make_guide(noisy, problem, False, False), []
    for first in (plain, learnt):
        prior = Smoothness(noisy.shape, 4.0, Roughness(1e-4, 1e-4, np.inf), first, 1)
        prior.adapt(first)
        prior.absorb(noisy)
        prior.adapt(learnt)
        pulls.append(np.zeros_like(noisy))
        for part in range(len(prior.parts)):
            prior.step(part, noisy, 1.0, pulls[-1])
    np.testing.assert_allclose(*pulls, atol=1e-7)


@pytest.mark.parametrize("planes", [2, 20])
def test_spectral_sparsity_is_a_soft_threshold_of_the_dct(planes):
    _, noisy, guide = setting(planes, 33)
    prior, coefficients = SpectralSparsity(noisy.shape, 2.0, 2e-4), fft.dct(noisy, axis=0, norm="ortho")
    assert len(prior.parts) > 1
    assert prior.cost(noisy) == pytest.approx(2e-4 * np.abs(coefficients[1:]).sum(), rel=1e-4)
    coefficients[1:] = pywt.threshold(coefficients[1:], 2e-4)
    assert_same(denoise(prior, noisy, guide, 60), fft.idct(coefficients, axis=0, norm="ortho"), noisy)


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("name", ["haar", "db3"])
def test_wavelet_sparsity_is_a_soft_threshold_of_the_details(name):
    _, noisy, guide = setting(2, 32)
    prior = WaveletSparsity(noisy.shape, 2.0, 2e-4, [name])
    coarse, *details = pywt.wavedec2(noisy, name, "periodization", 4)
    kept = [tuple(pywt.threshold(band, 2e-4) for band in level) for level in details]
    assert_same(denoise(prior, noisy, guide, 60), pywt.waverec2([coarse, *kept], name, "periodization"), noisy)
    assert prior.cost(noisy) == pytest.approx(2e-4 * sum(np.abs(level).sum() for level in details), rel=1e-4)
