import tracemalloc

import numpy as np
import pytest

from painter_cli.solver.image_step.plane import image_step_bytes, make_image_step

MANY = 1200  # Solved by conjugate gradients at every size.


class Problem:
    """Samples with a flux row, near twins and penalties over six decades; solved densely in the image's space."""

    def __init__(self, size, count, band=0.2):
        rng = np.random.default_rng(count)
        self.size, self.eta = size, 3.0 * size**2
        self.frequency = rng.uniform(-band, band, (count, 2)) * [1, 0.7]
        self.frequency[1::4] = self.frequency[2::4][:1] + 1e-9 if count > 2 else band
        self.frequency[0] = 0
        self.rho = 10 ** rng.uniform(-3.5, 2.5, count)
        self.rho[0] = 10 * self.rho.sum()
        self.matrix = np.exp(-2j * np.pi * self.frequency @ (np.indices((size, size)).reshape(2, -1) - size // 2))
        self.prior = rng.random((size, size), np.float32) * np.float32(2 / size**2)
        truth = rng.random(size**2) ** 20
        self.target = self.matrix @ truth / truth.sum() + 0.01 * rng.normal(size=(count, 2)) @ [1, 1j]

    def step(self, transform="auto"):
        return make_image_step(self.frequency, self.rho, self.size, transform)

    def solution(self):
        weighted = self.matrix.conj().T * self.rho
        normal = (weighted @ self.matrix).real + self.eta * np.eye(self.size**2)
        return np.linalg.solve(normal, (weighted @ self.target).real + self.eta * self.prior.ravel())

    def objective(self, image):
        misfit = self.matrix @ image.ravel() - self.target
        return self.rho @ np.abs(misfit) ** 2 + self.eta * np.sum((image.ravel() - self.prior.ravel()) ** 2.0)


@pytest.mark.parametrize("transform", ["dft", "finufft"])
@pytest.mark.parametrize(("size", "count"), [(8, 1), (9, 2), (16, 60), (21, 300), (24, MANY), (17, MANY)])
def test_step_equals_a_dense_solve(transform, size, count):
    problem = Problem(size, count)
    step, image, expected = problem.step(transform), np.zeros_like(problem.prior), problem.solution()
    for _ in range(2):
        values = step.solve(problem.prior, problem.target, problem.eta, image, steps=150)
    assert np.linalg.norm(image.ravel() - expected) < 1e-3 * np.linalg.norm(expected)
    assert np.abs(values - problem.matrix @ expected).max() < 1e-4
    assert np.abs(values - problem.matrix @ image.ravel()).max() < 1e-4


@pytest.mark.parametrize("band", [0.0, 0.01, 0.1, 0.9])
def test_conjugate_gradients_reach_the_solution_in_any_band(band):
    problem = Problem(36, MANY, band)
    step, image, expected = problem.step(), np.ones_like(problem.prior) / 99, problem.solution()
    for _ in range(3):
        step.solve(problem.prior, problem.target, problem.eta, image, steps=100)
    assert np.linalg.norm(image.ravel() - expected) < 1e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize("eta", [1e4, 1e2, 1.0])
def test_each_conjugate_gradient_step_lowers_the_objective(eta):
    problem = Problem(32, MANY)
    problem.eta = eta
    step, objectives = problem.step(), []
    for steps in range(9):
        image = problem.prior * 1.5
        step.solve(problem.prior, problem.target, eta, image, steps)
        objectives.append(problem.objective(image))
    assert np.all(np.diff(objectives) < 0)
    assert image.sum() == pytest.approx(problem.target[0].real, abs=1e-3)


@pytest.mark.parametrize("count", [50, MANY])
def test_earlier_calls_change_no_bit(count):
    problem = Problem(24, count)
    used, image = problem.step(), problem.prior.copy()
    for eta in (10.0, 500.0, 500.0, 70.0):
        start = image.copy()
        values = used.solve(problem.prior, problem.target, eta, image)
        assert np.array_equal(problem.step().solve(problem.prior, problem.target, eta, start), values)
        assert np.array_equal(start, image)
        values[:] = 0


@pytest.mark.parametrize("count", [50, MANY])
def test_nan_reaches_the_image(count):
    problem = Problem(16, count)
    problem.target[7], image = np.nan, problem.prior.copy()
    assert np.isnan(problem.step().solve(problem.prior, problem.target, problem.eta, image)).any()
    assert np.isnan(image).any()


def test_identical_samples_with_huge_penalties_and_a_sample_with_none():
    frequency, rho = np.array([[0, 0], [0.1, 0.2], [0.1, 0.2], [-0.1, -0.2], [0.3, 0]]), np.array([*[1e20] * 4, 0])
    target, prior = np.array([1, 0.3j, 0.3j, -0.3j, 5]), np.zeros((16, 16), np.float32)
    step, image = make_image_step(frequency, rho, 16), prior.copy()
    values = step.solve(prior, target, 1.0, image)
    np.testing.assert_allclose(values[:4], target[:4], atol=1e-6)
    np.testing.assert_allclose(values, step.plan.forward(image), atol=1e-5)


@pytest.mark.parametrize(("size", "count"), [(128, 184), (64, 600), (128, MANY), (48, 3000)])
def test_memory_estimate_is_near_what_is_held(size, count):
    frequency = np.random.default_rng(0).uniform(-1 / 6, 1 / 6, (count, 2))
    prior, image = np.zeros((2, size, size), np.float32)

    def solved():
        step = make_image_step(frequency, np.ones(count), size, "dft")
        step.solve(prior, np.ones(count, complex), 1.0, image)
        return step

    solved()  # Imports and compiles.
    tracemalloc.start()
    step = solved()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert image_step_bytes(count, size, 1 / 6, step.plan.name) == pytest.approx(held, rel=0.1)
