import numpy as np
import pytest

from painter_cli.solver.image_step import DIRECT_LIMIT, make_image_step

MANY = DIRECT_LIMIT + 200


class Problem:
    """Samples with a flux row, near twins and penalties over six decades; solved densely in the image's space."""

    def __init__(self, size, count, band=0.2):
        rng = np.random.default_rng(count)
        self.size, self.eta = size, 3.0 * size**2
        self.frequency = rng.uniform(-band, band, (count, 2)) * [1, 0.7]
        self.frequency[1::4] = self.frequency[2::4][:1] + 1e-9 if count > 2 else 0.1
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
