"""Steps I and II against brute force and SciPy, and the fit of the phase centre."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from painter_cli.model.binning import choose_planes
from painter_cli.model.samples import build_samples
from painter_cli.runtime.jit import kernel
from painter_cli.solver.data_terms.free_terms import FreeTermFit
from painter_cli.solver.data_terms.modulus_step import modulus_step
from painter_cli.solver.data_terms.phase_step import PhaseStep, concentration, phase_step
from tests.made import BINARY, MODELS, WAVE, block, coverage, observed, stars, visphi


def test_the_modulus_step_beats_every_modulus():
    generator, count = np.random.default_rng(0), 400
    point = 10 ** generator.uniform(-6, 0.3, count) * np.exp(2j * np.pi * generator.random(count))
    v2, (weight, rho) = generator.uniform(-0.2, 1.2, count), 10 ** generator.uniform(-2, 10, (2, count))
    point[:20], weight[20:30] = 0, 0
    out = np.empty_like(point)
    kernel(modulus_step.__wrapped__)(point, v2, weight, rho, out)

    def cost(y):
        return weight * (np.abs(y) ** 2 - v2) ** 2 + rho * np.abs(y - point) ** 2

    line = np.linspace(-2.1, 2.1, 4001)[:, np.newaxis] * np.exp(1j * np.angle(point))
    rivals = np.vstack([line, out + np.array([[1e-6], [-1e-6], [1e-6j], [-1e-6j]])])
    assert (cost(out) <= cost(rivals).min(axis=0) * (1 + 1e-12)).all()


@pytest.mark.parametrize("error", [0.002, 0.029, 0.031, 0.3, 1.0, 2.0, 4.0])
def test_kappa_gives_the_circular_variance(error):
    (kappa,), reach = concentration(np.array([error])), min(np.pi, 12 * error)
    variance, _ = integrate.quad(lambda angle: (1 - np.cos(angle)) * stats.vonmises.pdf(angle, kappa), -reach, reach)
    assert variance == pytest.approx(1 - np.exp(-(error**2) / 2), rel=1e-5)


def test_kappa_of_absurd_errors_is_positive_and_finite():
    kappa = concentration(np.array([1e-12, 10.0, 1e30]))
    assert kappa[0] == pytest.approx(1e24) and (kappa[1:] > 0).all() and (kappa[1:] < 1e-9).all()


def samples_of(blocks):
    return build_samples(blocks, choose_planes(blocks, "native"))


@pytest.mark.parametrize("model", MODELS)
def test_von_mises_step_reaches_the_minimum_of_scipy(model):
    wave, generator = WAVE[::2][:3], np.random.default_rng(0)
    blocks = [*observed(None, wave, 0.05, telescopes=3, epochs=1), visphi(model, coverage(3, 1)[0], wave, error=0.1)]
    samples = samples_of(blocks)
    fit, count = FreeTermFit(samples), len(samples)
    point = stars()(samples.frequency) * np.exp(1j * generator.normal(0, 0.3, count))
    rho = generator.uniform(50, 200, count)

    def cost(y, free):
        return np.sum(fit.residuals(y, free) ** 2) / 2 + rho @ np.abs(y - point) ** 2 / 2

    free = fit.fit(np.angle(point))
    best = optimize.minimize(
        lambda v: cost(v[:count] + 1j * v[count : 2 * count], v[2 * count :]), np.r_[point.real, point.imag, free]
    )
    step, unknowns, out = PhaseStep(samples.phases, fit.slopes), np.r_[np.angle(point), free], point * 0
    compiled = kernel(phase_step.__wrapped__)
    for _ in range(300):
        compiled(point, rho, out, *step.arguments(samples.phases.kappa, np.zeros(0), unknowns))
    assert cost(out, unknowns[count:]) == pytest.approx(best.fun, rel=1e-6)
    np.testing.assert_allclose(out, best.x[:count] + 1j * best.x[count : 2 * count], atol=1e-4)


@pytest.mark.parametrize("offset", [(0.0, 0.0), (2.5, -1.5), (-6.0, 7.0)])
@pytest.mark.parametrize("model", MODELS)
def test_phase_centre_is_where_the_data_put_the_scene(model, offset):
    wave = np.linspace(1.6e-6, 1.72e-6, 6)
    moved = stars([(flux, east + offset[0], north + offset[1]) for flux, east, north in BINARY])
    samples = samples_of([*observed(moved, wave), visphi(model, coverage()[0], wave, moved)])
    fit, visibility = FreeTermFit(samples), stars()(samples.frequency)
    np.testing.assert_allclose(fit.phase_centre(visibility), (0, 0) if model == "offset+delay" else offset, atol=1e-3)
    assert np.abs(fit.residuals(visibility)[~samples.phases.closure]).max() < 0.1


def test_a_centre_lost_in_the_noise_is_not_reported():
    pairs = coverage()[0]
    samples = samples_of([block("v2", pairs), block("visphi", pairs, error=0.1, seed=0)])
    assert FreeTermFit(samples).phase_centre(stars()(samples.frequency)) == (0, 0)
